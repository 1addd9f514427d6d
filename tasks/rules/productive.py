"""--productive: a rule must beat each rule with one condition fewer, by more than chance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.kernels.lattice import Nodes, padded
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.table import Mined

_RULES_AT_ONCE = 1 << 18


class Simpler(NamedTuple):
    """Every way to take one item out of some rules' antecedents, rule by rule."""

    rule: NDArray[np.intp]
    whole: Nodes
    antecedent: Nodes


def with_one_condition_fewer(mined: Mined, rules: Rules) -> Simpler:
    lattice = mined.lattice
    items, given = mined.itemsets(rules.whole), mined.itemsets(rules.antecedent)
    is_given = (items[:, :, None] == given[:, None, :]).any(axis=2) & (items >= 0)
    # Both masks pick the antecedents' items, in the same order.
    return Simpler(
        np.nonzero(is_given)[0],
        padded(lattice, rules.whole, lattice.without)[is_given],
        padded(lattice, rules.antecedent, lattice.without)[given >= 0],
    )


def layered_factors(tested: Sequence[int]) -> Floats:
    """Return each level's factor for its p-values, given the rules tested from level 2 on.

    Each level gets an equal share of the risk (Webb's layered critical values), so that the many
    long rules do not raise the bar for the few short ones.

    >>> layered_factors([10, 500, 0]).tolist()
    [0.0, 0.0, 20.0, 1000.0, 0.0]
    """
    return np.array([0, 0, *tested], np.float64) * sum(map(bool, tested))


def p_productive(
    evidence: Evidence, rules: Rules, tested: Sequence[int], correction: str
) -> Floats:
    """Return the p-value of each rule's weakest condition, corrected for the search."""
    mined, worst = evidence.mined, np.empty(len(rules))
    for start in range(0, len(rules), _RULES_AT_ONCE):
        some = Rules(rules.nodes[start : start + _RULES_AT_ONCE])
        simpler = with_one_condition_fewer(mined, some)
        firsts = np.flatnonzero(np.diff(simpler.rule, prepend=-1))
        tables = np.vstack([some.nodes[simpler.rule, :2].T, simpler.whole, simpler.antecedent])
        p = evidence.p_values(tables, only_rises=True)
        worst[start : start + len(some)] = np.maximum.reduceat(p, firsts)
    if correction == "none":
        return worst
    return np.minimum(worst * layered_factors(tested)[mined.lattice.sizes()[rules.whole]], 1)
