"""Closed and maximal itemsets.

Closed: no frequent superset has the same count. Maximal: no superset is frequent.
"""

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Itemsets
from fuzzyrules.kernels.closures import closures
from fuzzyrules.kernels.lattice import items_of, lattice_of
from fuzzyrules.tasks.apriori.files import CANDIDATES
from fuzzyrules.tasks.apriori.search import Search


def condensed(search: Search) -> list[Itemsets]:
    """Return the closed or the maximal itemsets, level by level."""
    only_maximal = search.settings.itemsets == "maximal"
    if search.joins_only_free and search.frequent:
        return _closures(search, only_maximal)
    return filtered(search.frequent, only_maximal)


def filtered(frequent: list[Itemsets], only_maximal: bool) -> list[Itemsets]:
    """Pick from all frequent itemsets. It is enough to check the supersets of one more item."""
    lattice = lattice_of(frequent, rows=0)
    keep = np.ones(len(lattice.ticks), np.bool_)
    for level in frequent[1:]:
        for subsets in lattice.without_of(level.level).T:
            covered = slice(None) if only_maximal else lattice.ticks[subsets] == level.ticks
            keep[subsets[covered]] = False
    marks = np.split(keep, lattice.first_of_level[1:-1])[1:]
    return [level.take(mark) for level, mark in zip(frequent, marks, strict=True)]


def _closures(search: Search, only_maximal: bool) -> list[Itemsets]:
    """Add to each free itemset the items that all its rows hold. Several may give one closure."""
    frequent, size = search.frequent, len(search.vocabulary)
    marks = [np.ones(1 + len(frequent[0]), np.bool_)]
    for level in search.levels[1 : len(frequent)]:
        is_free = level.scan(CANDIDATES).filter("frequent").select("free").collect()
        marks.append(is_free.to_series().to_numpy())
    lattice = lattice_of(frequent, rows=0)
    nodes, owners, added = closures(lattice, np.concatenate(marks), only_maximal)
    items, offsets = items_of(lattice, nodes)
    owners = np.append(nodes.repeat(np.diff(offsets)), owners).astype(np.int64)
    keys = np.sort(owners * size + np.append(items, added))
    items, lengths = (keys % size).astype(search.vocabulary.item_type), np.bincount(owners)[nodes]
    starts, levels = lengths.cumsum() - lengths, []
    for length in np.unique(lengths).tolist():
        chosen = np.flatnonzero(lengths == length)
        table = pl.from_numpy(items[starts[chosen, None] + np.arange(length)], orient="row")
        table = table.with_columns(ticks=lattice.ticks[nodes[chosen]]).unique().sort(pl.all())
        levels.append(Itemsets(table.drop("ticks").to_numpy(order="c"), table["ticks"].to_numpy()))
    return levels
