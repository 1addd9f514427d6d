"""Counts that a run does not store, from the rows, by products of sparse matrices.

These are the rare pairs of a sparse table, and the supersets of an itemset that is not free. All
items here are crisp.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl
import scipy  # it loads `sparse` on first use, which most runs never come to

from fuzzyrules.audit.items import Items
from fuzzyrules.audit.rows import mined_rows
from fuzzyrules.schemas.tables import item_columns

_CELLS_AT_ONCE = 1 << 23
_PAIR = item_columns(2)


def _holdings(items: Items) -> Iterator[tuple["scipy.sparse.csr_array", int]]:
    """Yield each shard's matrix of rows × items, with the frequent ones set, and its weight."""
    wanted = items.frame.with_row_index("item_1").join(_singles(items), on="item_1")
    for rows in mined_rows(items.run, "counting"):
        held = [pl.DataFrame(schema={"row": pl.UInt32, "item_1": pl.UInt32})]
        for (dimension,), values in wanted.group_by("dimension"):
            held.append(rows.holders(str(dimension)).join(values, on="value")["row", "item_1"])
        cells, shape = pl.concat(held).to_numpy().T, (len(rows.positions), len(items.all))
        ones = np.ones(cells.shape[1], np.int32)
        yield scipy.sparse.csr_array((ones, cells), shape), rows.shard.weight


def _singles(items: Items) -> pl.DataFrame:
    return items.level(1).filter("frequent").select("item_1")


def _cells(
    matrix: "scipy.sparse.sparray", names: list[str], first: int, weight: int
) -> pl.DataFrame:
    """List a block of counts that begins at the row `first`."""
    cells = matrix.tocoo()
    places = (pl.Series(axis, dtype=pl.UInt32) for axis in (cells.row + first, cells.col))
    return pl.DataFrame(list(places), names).with_columns(count=cells.data * np.int64(weight))


def _added_up(parts: list[pl.DataFrame]) -> list[pl.DataFrame]:
    return [pl.concat(parts).group_by(pl.exclude("count")).sum()]


def pair_counts(items: Items, least: int) -> pl.DataFrame:
    """Return item_1, item_2 and `count` for the candidates of level 2 that `least` rows hold."""
    shards, parts = _holdings(items), list[pl.DataFrame]()
    if least > 1:  # a floor is only set where no row has a weight
        shards = iter([(scipy.sparse.vstack([held for held, _ in shards], format="csr"), 1)])
    for held, weight in shards:
        by_item = held.T.tocsr()
        work = (by_item @ np.diff(held.indptr).astype(np.int64)).cumsum() // _CELLS_AT_ONCE
        edges = [0, *(np.flatnonzero(np.diff(work)) + 1), len(work)]
        for first, stop in pairwise(edges):
            block = _cells(by_item[first:stop] @ held, _PAIR, first, weight)
            parts.append(block.filter(pl.col("count") >= least).filter(items.may_join(*_PAIR)))
        parts = _added_up(parts)
    return parts[0]


def with_rare_pairs(items: Items, most: int | None) -> pl.DataFrame:
    """Read a sparse level 2 like `Items.candidates`, and add the pairs that it does not store.

    Those come last, and the ones in no row at the very end. It may stop after `most` of them.
    """
    tables = [items.level(2)]
    if items.floor(2) > 1:
        rare = pair_counts(items, 1).filter(pl.col("count") < items.floor(2)).sort(_PAIR)
        rare = rare.with_columns(pl.col("count").cast(pl.Float64), frequent=False)
        divisors = items.divisor_of(pl.concat_list(_PAIR))
        tables.append(rare.with_columns(support=pl.col("count") / divisors))
    known, singles = pl.concat(table[_PAIR] for table in tables), _singles(items)
    for firsts in singles.iter_slices(1 + _CELLS_AT_ONCE // 4 // max(1, singles.height)):
        if most is not None and sum(table.height for table in tables[1:]) >= most:
            break
        pairs = firsts.join(singles.rename({"item_1": "item_2"}), how="cross")
        absent = pairs.filter(items.may_join(*_PAIR)).join(known, on=_PAIR, how="anti")
        tables.append(absent.sort(_PAIR).with_columns(count=0.0, support=0.0, frequent=False))
    table = pl.concat(tables, how="diagonal")
    return table.select(pl.concat_list(_PAIR).alias("items"), "count", "support", "frequent")


def extensions(items: Items, itemsets: pl.Series) -> pl.DataFrame:
    """Count some lists of item numbers with each frequent item, their own included.

    Return the `itemset`'s position, the `item` and the `count`, where that reaches β.
    """
    lengths, flat = itemsets.list.len().to_numpy(), itemsets.explode(empty_as_null=False)
    asked = scipy.sparse.csr_array(
        (np.ones(len(flat), np.int32), flat.to_numpy(), np.append(0, lengths.cumsum())),
        (len(itemsets), len(items.all)),
    )
    schema = {"itemset": pl.UInt32, "item": pl.UInt32, "count": pl.Int64}
    parts = [pl.DataFrame(schema=schema)]
    for held, weight in _holdings(items):
        by_item, step = held.T.tocsr(), max(1, _CELLS_AT_ONCE // held.shape[0])
        for first in range(0, len(itemsets), step):
            shared = asked[first : first + step] @ by_item
            needed = lengths[first : first + step].repeat(np.diff(shared.indptr))
            shared.data[:] = shared.data == needed
            shared.eliminate_zeros()
            parts.append(_cells(shared @ held, ["itemset", "item"], first, weight))
        parts = _added_up(parts)
    beta = items.run.settings.beta_of(1).support(items.run.manifest["rows"])
    return parts[0].filter(pl.col("count") >= -(-beta // 1))
