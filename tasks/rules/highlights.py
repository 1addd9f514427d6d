"""The few rules for the summary screen: strong, well supported, short and unlike each other."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Floats, Mask, Numbers
from fuzzyrules.kernels.lattice import holding_any, padded
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.tasks.rules.productive import with_one_condition_fewer
from fuzzyrules.tasks.rules.table import Mined
from fuzzyrules.tasks.rules.trivial import Structure

SHOWN = 10
_POOL = 5_000
_LEAST_LIFT = 1.1  # out of reach for a side that holds in over 91% of the rows
_LEAST_DEVIATIONS = 4  # among thousands of rules, chance alone gives some 3
_LEAST_GAIN = 0.05  # the share of a rule's misses that each item of its antecedent must remove
_PER_ANTECEDENT_ITEM, _PER_CONSEQUENT_ITEM = 0.75, 0.5
_PER_SHOWN_ITEM, _PER_SHOWN_GROUP = 0.6, 0.8
_SYNONYM = 0.1
_ROWS_TO_BE_SURE = 30
_NEWS = 0.1  # the gap in confidence that sets a rule apart from a more or less general one
_FEW_VALUES = -0.4  # outcomes tend to have few values, so merit goes with this power of their n(D)


def highlights(mined: Mined, rules: Rules, table: pl.DataFrame, structure: Structure) -> list[int]:
    """Pick up to ten rules by position, the best first. `table` has the rules' numbers."""
    varied = _fit_to_show(mined, rules, structure)
    merit = _merit(mined, rules, table)
    if not len(pool := varied[_best(merit[varied], _POOL)]):
        return []
    rules, merit = rules.take(pool), merit[pool]
    items = mined.itemsets(rules.whole)
    telling = (table["lift"].gather(pool) >= _LEAST_LIFT).to_numpy() & _is_lean(mined, rules, items)
    solid = telling & _is_beyond_chance(mined, rules)
    available = next(tier for tier in (solid, telling, np.ones_like(telling)) if tier.any())
    groups = np.where(items < 0, -1, mined.vocabulary.groups[items])
    counts = mined.counts[rules.nodes]
    # Sides that hold in the same rows are mostly one fact twice, like a code and its label.
    merit[(counts == counts[:, :1]).all(axis=1)] *= _SYNONYM
    cardinalities = np.append(mined.vocabulary.frame["cardinality"], 1)
    # Yes/no columns that never disagree were mostly made so, as the dummies of one category are.
    is_sure = (counts[:, 0] == counts[:, 1]) & (counts[:, 0] >= _ROWS_TO_BE_SURE)
    are_flags = ((cardinalities[items] == 2) | (items < 0)).all(axis=1)
    merit[is_sure & are_flags] *= _SYNONYM
    outcomes = mined.itemsets(rules.consequent)
    merit *= cardinalities[outcomes].max(axis=1) ** _FEW_VALUES
    confidence = counts[:, 0] / counts[:, 1]
    sizes, picked = (items >= 0).sum(axis=1), list[int]()
    while available.any() and len(picked) < SHOWN:
        best = int(np.where(available, merit, -np.inf).argmax())
        picked.append(int(pool[best]))
        shared = np.isin(items, items[best, : sizes[best]]).sum(axis=1)
        alike = np.isin(groups, groups[best, : sizes[best]]).sum(axis=1)
        # The same items turned round, or with some added or left out, tell the same story.
        has_same_outcome = (outcomes == outcomes[best]).all(axis=1)
        is_news = has_same_outcome & (abs(confidence - confidence[best]) >= _NEWS)
        available &= is_news | (shared < np.minimum(sizes, sizes[best]))
        merit[(counts == counts[best]).all(axis=1)] *= _SYNONYM
        merit *= _PER_SHOWN_ITEM**shared * _PER_SHOWN_GROUP ** (alike * alike)
    return picked


def first_rules(mined: Mined, rules: Rules, structure: Structure) -> list[int]:
    """Pick the first ten rules in the order that the user asked for, with no mirror images."""
    first: dict[frozenset[int], int] = {}
    for position in _fit_to_show(mined, rules, structure)[: 2 * SHOWN].tolist():
        first.setdefault(frozenset(rules.nodes[position, 1:].tolist()), position)
    return list(first.values())[:SHOWN]


def _fit_to_show(mined: Mined, rules: Rules, structure: Structure) -> NDArray[np.intp]:
    """Return the positions of the rules that restate no dependency, and have no constant item."""
    lattice = mined.lattice
    singles = np.array(lattice.nodes_of(1))
    constants = lattice.last_item[singles[lattice.ticks[singles] == lattice.ticks[0]]]
    return np.flatnonzero(
        ~structure.restating(rules) & ~holding_any(lattice, constants)[rules.whole]
    )


def _merit(mined: Mined, rules: Rules, table: pl.DataFrame) -> Floats:
    """Klösgen's measure, √coverage × the rise in confidence, marked down for doubt and length."""
    confidence, share = pl.col("row_confidence"), pl.col("consequent_count") / mined.rows
    strength = pl.col("count").sqrt() * (confidence - share).clip(0) * confidence
    merit = table.select(strength).to_series().to_numpy(writable=True)
    sizes, lengths = mined.lattice.sizes(), np.arange(mined.lattice.depth + 1)
    merit *= (_PER_ANTECEDENT_ITEM**lengths).take(sizes).take(rules.antecedent)
    merit *= (_PER_CONSEQUENT_ITEM**lengths).take(sizes).take(rules.consequent)
    return merit


def _is_beyond_chance(mined: Mined, rules: Rules) -> Mask:
    both, antecedent, consequent = mined.counts[rules.nodes].T
    share = consequent / mined.rows
    deviation = np.sqrt(antecedent * share * (1 - share))
    return np.asarray(both > antecedent * share + _LEAST_DEVIATIONS * deviation)


def _best(merit: Floats, most: int) -> NDArray[np.intp]:
    """Return the positions of the highest merits. Ties go to the first, on every machine."""
    if len(merit) <= most:
        return np.arange(len(merit))
    least = np.partition(merit, -most)[-most]
    return np.concatenate([np.flatnonzero(merit > least), np.flatnonzero(merit == least)])[:most]


def _is_lean(mined: Mined, rules: Rules, items: Numbers) -> Mask:
    """Whether each antecedent item raises the confidence, and each consequent item is raised."""
    lattice, counts = mined.lattice, mined.counts
    simpler = with_one_condition_fewer(mined, rules)
    misses = (1 - counts[rules.whole] / counts[rules.antecedent])[simpler.rule]
    misses_without = 1 - counts[simpler.whole] / counts[simpler.antecedent]
    lean = np.ones(len(rules), np.bool_)
    lean[simpler.rule[misses >= misses_without * (1 - _LEAST_GAIN)]] = False
    shorter_right = padded(lattice, rules.consequent, lattice.without)
    right = mined.itemsets(rules.consequent)
    is_right = (items[:, :, None] == right[:, None, :]).any(axis=2) & (items >= 0)
    rule = np.nonzero(is_right)[0]
    shorter_whole = padded(lattice, rules.whole, lattice.without)[is_right]
    usual = counts[rules.consequent][rule] / counts[shorter_right[shorter_right >= 0]]
    lean[rule[counts[rules.whole][rule] / counts[shorter_whole] < usual * _LEAST_LIFT]] = False
    return lean
