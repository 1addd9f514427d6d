"""A shard's items in memory, and as the table bitmaps.parquet."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.arrays import Bytes, Packed
from fuzzyrules.kernels.item_rows import Lists
from fuzzyrules.sources.arrays import numbers_of

_ROW_BYTES = 4
_BYTES_PER_NAME = 150


@dataclass(frozen=True)
class Encoding:
    packed: dict[str, Packed]
    positions: dict[str, int]
    """The place in `lists` of each item that is not packed."""
    lists: Lists

    @property
    def size(self) -> int:
        cells = (cell for pair in self.packed.values() for cell in pair if cell is not None)
        return sum(map(len, cells)) + self.lists.size + _BYTES_PER_NAME * len(self.positions)

    def table(self) -> pl.DataFrame:
        packed = pl.DataFrame(
            {
                "item": pl.Series(list(self.packed), dtype=pl.String),
                "bits": _binary_column([bits for bits, _ in self.packed.values()]),
                "degrees": _binary_column([degrees for _, degrees in self.packed.values()]),
            }
        )
        if not self.positions:
            return packed
        arrays = (self.lists.starts * _ROW_BYTES, self.lists.members)
        buffers = [None, *(pa.array(array).buffers()[1] for array in arrays)]
        rows = pa.Array.from_buffers(pa.large_binary(), len(self.lists), buffers)
        listed = pl.DataFrame({"item": list(self.positions), "rows": pl.Series(rows)})
        return pl.concat([packed, listed], how="diagonal")

    @staticmethod
    def of(table: pl.DataFrame) -> "Encoding":
        is_listed = pl.col("rows").is_not_null() if "rows" in table else pl.lit(False)
        items, *columns = table.filter(~is_listed).select("item", "bits", "degrees")
        bits, degrees = (
            [np.frombuffer(cell.as_buffer(), np.uint8) if cell.is_valid else None for cell in cells]
            for cells in (own.to_arrow(compat_level=pl.CompatLevel.newest()) for own in columns)
        )
        packed = dict(zip(items, zip(bits, degrees, strict=True), strict=True))
        if not (listed := table.filter(is_listed)).height:
            return Encoding(packed, {}, Lists.of([]))
        rows = listed["rows"].rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        starts = numbers_of(rows, np.int64, extra=1) // _ROW_BYTES
        members = np.frombuffer(rows.buffers()[2], "<i4", starts[-1])
        return Encoding(packed, dict(zip(listed["item"], count())), Lists(starts, members))


def _binary_column(cells: list[Bytes | None]) -> pl.Series:
    # The bytes are copied, as pyarrow never lets go of a memoryview that it is given.
    return pl.Series([cell if cell is None else cell.tobytes() for cell in cells], dtype=pl.Binary)
