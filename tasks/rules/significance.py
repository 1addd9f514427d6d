"""Correcting p-values for the number of rules tested."""

import math

import numpy as np

from fuzzyrules.kernels.arrays import Floats, Itemsets, Numbers
from fuzzyrules.kernels.splits import ANTECEDENT, CONSEQUENT, Sides
from fuzzyrules.schemas.settings import DEEPEST_LEVEL, Settings
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.rules.sides import sides_of

ROUNDING = 1e-12
"""A p-value is a rounded sum. Within this relative distance, it counts as equal to the level."""


def adjusted(p: Floats, tested: int, correction: str) -> Floats:
    """Correct p-values for `tested` tests. Those not in `p` count as p = 1.

    >>> adjusted(np.array([0.02, 0.01]), 4, "holm").tolist()
    [0.06, 0.04]
    """
    if correction == "none":
        return p
    order, smaller = np.argsort(p), np.arange(len(p), dtype=np.float64)
    if correction == "holm":
        rising = np.maximum.accumulate(p[order] * (float(tested) - smaller))
    else:
        rising = np.minimum.accumulate((p[order] * (float(tested) / (smaller + 1)))[::-1])[::-1]
    out = np.empty_like(p)
    out[order] = np.minimum(rising, 1)
    return out


def rules_tested(search: Search, settings: Settings) -> list[int]:
    """Count the rules that each level's candidates could have given, from level 2 on."""
    sides = sides_of(settings, search.columns, search.vocabulary)
    longest = settings.max_consequent or DEEPEST_LEVEL
    tested = [_count_splits(level, sides, longest) for level in search.candidates()]
    if search.has_sparse_pairs:
        items = search.frequent_of(search.levels[0]).items[:, 0]
        tested.insert(0, count_pair_splits(sides[items], search.vocabulary.groups[items]))
    return tested


def _count_splits(candidates: Itemsets, sides: Sides, max_consequent: int) -> int:
    size, of_items, total = candidates.level, sides[candidates.items], 0
    of_items = of_items[of_items.all(axis=1)]
    bound = (of_items == CONSEQUENT).sum(axis=1)
    free = (of_items == ANTECEDENT | CONSEQUENT).sum(axis=1)
    kinds = np.bincount(bound * (size + 1) + free)
    for kind in np.flatnonzero(kinds).tolist():
        must, may = divmod(kind, size + 1)
        lengths = range(max(must, 1), min(max_consequent, size - 1) + 1)
        total += int(kinds[kind]) * sum(math.comb(may, length - must) for length in lengths)
    return total


def count_pair_splits(sides: Sides, groups: Numbers) -> int:
    """Count the rules that all pairs of some items could have given. A group's items never pair.

    >>> count_pair_splits(np.full(3, ANTECEDENT | CONSEQUENT), np.array([0, 0, 1]))
    4
    """
    size = groups.max(initial=0) + 1
    given, then = (
        np.bincount(groups[sides & side > 0], minlength=size) for side in (ANTECEDENT, CONSEQUENT)
    )
    return int(given.sum() * then.sum() - given @ then)
