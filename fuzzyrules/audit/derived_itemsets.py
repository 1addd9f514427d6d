"""Deriving a run's candidates and published itemsets again, from the definitions."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.audit.frequent import Findings, Frequent, Level, Mask, Sample, is_in
from fuzzyrules.store.runs import COMPLETE
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.publish.stage import ITEMSETS, PUBLISH

Matrix = NDArray[np.uint32]


def wrong_candidates(frequent: Frequent, sample: Sample) -> Iterator[str]:
    """Find candidates that a level lacks or should not have, and a search that stopped early."""
    run, levels = frequent.items.run, frequent.levels
    for number, level in enumerate(levels, 1):
        file = f"{run.entry(level_stage(number)).address}/{CANDIDATES}"
        lacking, stored = Findings(file, "it lacks candidates"), np.sort(level.keys)
        for derived in _derived(frequent, number, sample):
            _add(lacking, frequent, derived[~is_in(frequent.keys_of(derived), stored)])
        surplus = Findings(file, "these are repeated, or have a subset that is not frequent")
        _add(surplus, frequent, level.items[1:][level.keys[1:] == level.keys[:-1]])
        for rows in sample.batches(np.full(len(level.keys), number if number > 1 else 0)):
            itemsets = level.items[rows]
            _add(surplus, frequent, itemsets[~_has_frequent_subsets(frequent, itemsets)])
        yield from lacking.problems() + surplus.problems()
    if run.manifest["status"] == COMPLETE and len(levels) < run.settings.last_level:
        fault = f"it stopped at level {len(levels)}, but the next has candidates"
        unmined = Findings(f"{run.entry(level_stage(len(levels))).address}/{CANDIDATES}", fault)
        for derived in _derived(frequent, len(levels) + 1, sample):
            _add(unmined, frequent, derived)
        yield from unmined.problems()


def _derived(frequent: Frequent, number: int, sample: Sample) -> Iterator[Matrix]:
    """Yield candidates of a level: itemsets of different dimensions with only frequent subsets."""
    frame = frequent.items.frame
    if number == 1:
        yield np.arange(frame.height, dtype=np.uint32)[:, None]
        return
    before = frequent.levels[number - 2]
    items = before.items[before.is_frequent]
    dimension = np.append(frame["dimension"].rank("dense").to_numpy(), 0)
    may_repeat = np.append(frame["multi_valued"].to_numpy(), False)
    # Each itemset can take the last item of a later one that differs from it in nothing else.
    ends = np.append(
        np.flatnonzero((items[1:, :-1] != items[:-1, :-1]).any(axis=1)) + 1, len(items)
    )
    partners = np.repeat(ends, np.diff(ends, prepend=0)) - np.arange(len(items)) - 1
    for rows in sample.batches(partners):
        left = np.repeat(rows, partners[rows])
        starts = np.repeat(partners[rows].cumsum() - partners[rows], partners[rows])
        last, added = items[left, -1], items[left + 1 + np.arange(len(left)) - starts, -1]
        allowed = (dimension[last] != dimension[added]) | may_repeat[added]
        joined = np.column_stack([items[left], added])[allowed]
        yield joined[_has_frequent_subsets(frequent, joined)]


def _has_frequent_subsets(frequent: Frequent, itemsets: Matrix) -> Mask:
    keys, holds = frequent.keys_of(itemsets), np.ones(len(itemsets), bool)
    for column in itemsets.T:
        holds &= frequent.holds(keys - frequent.item_keys[column])
    return holds


def wrong_itemsets(frequent: Frequent) -> Iterator[str]:
    """Compare itemsets.parquet with the frequent itemsets: all, or the closed or maximal ones."""
    entry, levels = frequent.items.run.entry(PUBLISH), frequent.levels
    (keys,) = frequent.published_keys(entry, ITEMSETS, "items")
    file, published, due_count = f"{entry.address}/{ITEMSETS}", np.sort(keys), 0
    lacking = Findings(file, "it lacks itemsets")
    for level, above in zip(levels, [*levels[1:], None], strict=True):
        is_due = level.is_frequent & ~_is_covered(frequent, level, above)
        _add(lacking, frequent, level.items[is_due & ~is_in(level.keys, published)])
        due_count += int(is_due.sum())
    yield from lacking.problems()
    if len(published) > due_count:
        yield f"{file}: it has {len(published):,} itemsets, but the levels give {due_count:,}"


def _is_covered(frequent: Frequent, level: Level, above: Level | None) -> Mask:
    """Mark the itemsets that a superset keeps from being closed or maximal, if that is asked."""
    which, covered = frequent.items.run.settings.itemsets, np.zeros(len(level.keys), bool)
    if which == "all" or above is None:
        return covered
    keys, units = above.keys[above.is_frequent], above.units[above.is_frequent]
    for column in above.items[above.is_frequent].T:
        subsets = keys - frequent.item_keys[column]
        if which == "closed":
            subsets = subsets[frequent.units[frequent.positions(subsets)] == units]
        covered |= is_in(level.keys, np.sort(subsets))
    return covered


def _add(findings: Findings, frequent: Frequent, itemsets: Matrix) -> None:
    findings.add(len(itemsets), map(frequent.items.in_words, itemsets))
