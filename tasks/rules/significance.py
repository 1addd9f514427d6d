"""Correcting p-values for the number of rules tested."""

import math
from collections.abc import Iterable

import numpy as np

from fuzzyrules.kernels.arrays import Floats, Itemsets, Numbers
from fuzzyrules.kernels.splits import ANTECEDENT, CONSEQUENT, Sides

ROUNDING = 1e-12
"""A p-value is a rounded sum. One this near to the level, relatively, is taken to equal it."""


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


def count_splits(candidates: Iterable[Itemsets], sides: Sides, max_consequent: int) -> int:
    """Count the rules that the candidates could have given, whatever their counts."""
    total = 0
    for level in candidates:
        size, of_items = level.level, sides[level.items]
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
