"""Closed and maximal itemsets."""

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Itemsets
from fuzzyrules.kernels.lattice import lattice_of


def kept(frequent: list[Itemsets], which: str) -> list[NDArray[np.bool_]]:
    """Mark the itemsets of each level that are "closed" or "maximal", or "all" of them.

    Closed: no frequent superset has the same count. Maximal: no superset is frequent.
    One more item is enough to look at, as whatever lies between two frequent itemsets is frequent.
    """
    if which == "all":
        return [np.ones(len(level), np.bool_) for level in frequent]
    lattice = lattice_of(frequent, rows=0)
    keep = np.ones(len(lattice.ticks), np.bool_)
    for level in frequent[1:]:
        for subsets in lattice.without_of(level.level).T:
            covered = slice(None) if which == "maximal" else lattice.ticks[subsets] == level.ticks
            keep[subsets[covered]] = False
    return np.split(keep, lattice.first_of_level[1:-1])[1:]
