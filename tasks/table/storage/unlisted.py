"""Columns whose values a shard does not list: lists, and those with very many values.

Listing the values of an id or a measurement would cost more than all the rest of a run. The reader
takes such a column from the rows, and converts it to text only where it must.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.sources.column_text import is_list, is_plain_text, list_members
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.tasks.table.storage.coding import (
    Chunks,
    Column,
    check_cell_sizes,
    plain_texts,
    text_of_cells,
    text_values,
)

MOST_LISTED_VALUES = 4096


@dataclass(frozen=True)
class ListColumn:
    """Row i of a list column holds the members from offsets[i] up to offsets[i + 1]."""

    members: Column
    offsets: Integers

    @staticmethod
    def of(chunks: Chunks, part: str, name: str) -> "ListColumn":
        sizes = [pc.list_value_length(chunk).fill_null(0).to_numpy() for chunk in chunks]
        offsets = np.concatenate([[0], *sizes]).cumsum()
        members, count = list(map(list_members, chunks)), int(offsets[-1])
        return ListColumn(text_values(members, count, part, name, is_sorted=True), offsets)

    @property
    def size(self) -> int:
        return self.members.codes.nbytes + self.offsets.nbytes + 32 * len(self.members.values)

    def as_enums(self) -> pl.Series:
        """Return the lists with Enums for members, which Polars writes four times as fast."""
        values, codes = self.members.values, self.members.codes
        members = pa.array(codes, mask=codes == len(values) if self.members.has_missing else None)
        lists = pa.LargeListArray.from_arrays(self.offsets, members)
        starts = range(0, len(lists), parquet.GROUP_ROWS)
        named = pl.element().cat.to(pl.Enum(values))
        groups = (pl.Series(lists.slice(start, parquet.GROUP_ROWS)) for start in starts)
        return pl.concat([group.list.eval(named) for group in groups], rechunk=False)


@dataclass(frozen=True)
class Unlisted:
    content: str
    """A hash of its cells."""
    lists: ListColumn | None = None

    @staticmethod
    def of(chunks: Chunks, part: str, name: str) -> "Unlisted":
        if is_list(chunks[0].type):
            lists = ListColumn.of(chunks, part, name)
            names = fingerprints.of_content(None, lists.members.values.hash().to_numpy())
            content = fingerprints.of_content(names, lists.members.codes, lists.offsets)
            return Unlisted(content, lists)
        if is_plain_text(chunks[0].type):
            for chunk in chunks:
                check_cell_sizes(chunk, part, name)
        cells = cells_of(chunks)
        return Unlisted(fingerprints.of_content(str(cells.dtype), cells.hash().to_numpy()))


def is_unlisted(chunks: Chunks) -> bool:
    """Whether a column holds lists, or a sample from all over it has too many values."""
    kind, rows = chunks[0].type, sum(map(len, chunks))
    if is_list(kind):
        return True
    if rows <= MOST_LISTED_VALUES or not (is_plain_text(kind) or _compares_without_text(kind)):
        return False
    sizes = [len(c.dictionary if pa.types.is_dictionary(c.type) else c) for c in chunks]
    if sum(sizes) <= MOST_LISTED_VALUES:
        return False
    step = max(1, rows // (4 * MOST_LISTED_VALUES))
    as_series = plain_texts if is_plain_text(kind) else typed_series
    return as_series([_every(step, chunk) for chunk in chunks]).n_unique() > MOST_LISTED_VALUES


def _every(step: int, chunk: pa.Array) -> pa.Array:
    if step == 1:
        return chunk
    takeable = chunk.cast(pa.large_string()) if chunk.type == pa.string_view() else chunk
    return takeable.take(np.arange(0, len(chunk), step))


def _compares_without_text(kind: pa.DataType) -> bool:
    """Whether two values of this type are spelled alike only if they are equal."""
    is_float = kind in (pa.float32(), pa.float64())
    return is_float or pa.types.is_integer(kind) or pa.types.is_timestamp(kind)


def cells_of(chunks: Chunks) -> pl.Series:
    """Return numbers and timestamps as they are, and all else as the text of its items."""
    return typed_series(chunks) if _compares_without_text(chunks[0].type) else text_of_cells(chunks)


def typed_series(chunks: Chunks) -> pl.Series:
    """Return the cells with their type, and with null for NaN."""
    cells = pl.Series(pa.chunked_array(chunks))
    return cells.fill_nan(None) if cells.dtype.is_float() else cells
