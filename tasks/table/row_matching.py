"""Comparing whole rows by the hashes of their cells."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Mask
from fuzzyrules.tasks.table.reader import Hashes, ShardReader, mixed

CellHashes = Callable[[str], Hashes]
"""Given a column, returns the hashes of its cells in the rows that are looked for."""

_COLUMNS_TO_RULE_OUT = 4


def hash_sums(reader: ShardReader, columns: Sequence[str], ranges: Sequence[range]) -> list[int]:
    """Add up the `row_hashes` in each range. For all rows of one column, its counts suffice."""
    if len(columns) == 1 and reader.is_listed(columns[0]) and list(ranges) == [range(reader.rows)]:
        hashes, counts = reader.counted_hashes(columns[0])
        return [int((mixed(np.zeros_like(hashes), hashes) * counts.astype(np.uint64)).sum())]
    hashes = reader.row_hashes(columns)
    return [int(hashes[rows.start : rows.stop].sum()) for rows in ranges]


def may_have_rows(
    reader: ShardReader, columns: Sequence[str], cells: CellHashes, wanted: Mask
) -> Mask:
    """Rule out the wanted rows that have a cell which the shard lacks. No row is read."""
    for name in list(filter(reader.is_listed, columns))[:_COLUMNS_TO_RULE_OUT]:
        if wanted.any():
            wanted = wanted & np.isin(cells(name), reader.counted_hashes(name)[0])
    return wanted


def has_rows(reader: ShardReader, columns: Sequence[str], cells: CellHashes, wanted: Mask) -> Mask:
    """Mark the wanted rows that equal one of the shard's. Stop reading once none can."""
    theirs, ours = np.zeros(len(wanted), np.uint64), np.zeros(reader.rows, np.uint64)
    rows = np.arange(reader.rows)
    for name in columns:
        if wanted.any():
            theirs, ours = mixed(theirs, cells(name)), mixed(ours, reader.hashes(name)[rows])
            is_alike = pl.Series(ours).is_in(pl.Series(theirs[wanted]).implode()).to_numpy()
            ours, rows = ours[is_alike], rows[is_alike]
            wanted = wanted & np.isin(theirs, ours)
    return wanted
