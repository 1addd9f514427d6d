"""A rule is redundant when one with its consequent and part of its antecedent is as confident."""

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers, Ticks
from fuzzyrules.kernels.compiled import Kernel, inlined
from fuzzyrules.kernels.lattice import Lattice, Nodes, Offsets
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.kernels.threads import over_ranges
from fuzzyrules.kernels.thresholds import near_difference
from fuzzyrules.schemas.settings import DEEPEST_LEVEL

_STACK = DEEPEST_LEVEL + 1


@inlined
def _beats(rule: int, other: int, both: Ticks, given: Ticks) -> bool:
    """Whether a rule has the higher row confidence. -1 is no rule, and loses to any."""
    if rule < 0 or other < 0 or rule == other:
        return rule > other
    mine, theirs = both[rule] / given[rule], both[other] / given[other]
    if mine != theirs:
        return bool(mine > theirs)
    return near_difference(both[rule], given[other], 1, both[other], given[rule], 1) > 0


@Kernel
def _find_simpler(
    lattice: Lattice, groups: Offsets, antecedents: Nodes, both: Ticks, given: Ticks, out: Numbers
) -> None:
    """Find simpler rules. Each group shares a consequent, and is sorted by antecedent.

    best[node] is the group's most confident rule with an antecedent inside that node. The walk
    goes through subsets that have no rule too, since a still smaller one may.
    """
    starts, without = lattice.starts, lattice.without
    best = np.full(len(lattice.ticks), -1, np.int32)
    settled_for = np.full(len(lattice.ticks), -1, np.int32)
    path, next_link = np.zeros(_STACK, np.int64), np.zeros(_STACK, np.int64)
    for group in range(len(groups) - 1):
        settled_for[0] = group
        for rule in range(groups[group], groups[group + 1]):
            root, depth = antecedents[rule], 0
            path[0], next_link[0], best[root] = root, starts[root], -1
            while depth >= 0:
                node = path[depth]
                if next_link[depth] == starts[node + 1]:
                    settled_for[node] = group
                    depth -= 1
                    continue
                subset = without[next_link[depth]]
                if settled_for[subset] == group:
                    if _beats(best[subset], best[node], both, given):
                        best[node] = best[subset]
                    next_link[depth] += 1
                else:
                    depth += 1
                    path[depth], next_link[depth], best[subset] = subset, starts[subset], -1
            if _beats(rule, best[root], both, given):
                best[root] = rule
            else:
                out[rule] = best[root]


def simpler_rules(lattice: Lattice, rules: Rules) -> Numbers:
    """For each rule, find a rule that makes it redundant and is not redundant itself, or -1."""
    keys = rules.consequent.astype(np.int64) << 32 | rules.antecedent
    order = pl.Series(keys).arg_sort().to_numpy()
    grouped = rules.take(order)
    groups = np.flatnonzero(np.diff(grouped.consequent, prepend=-1, append=-2))
    antecedents = grouped.antecedent
    both, given = lattice.ticks[grouped.whole], lattice.ticks[antecedents]
    better, steps = np.full(len(rules), -1, np.int32), len(rules) * lattice.depth
    find = _find_simpler.sized(steps)
    over_ranges(
        lambda a, b: find(lattice, groups[a : b + 1], antecedents, both, given, better),
        len(groups) - 1,
        steps,
    )
    simpler = np.empty_like(better)
    simpler[order] = np.where(better < 0, -1, order[better].astype(np.int32))
    return simpler
