"""A shard's items in memory, and as the table bitmaps.parquet."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Bytes, Degrees, Numbers, Packed, Words
from fuzzyrules.kernels.counting import TNORMS
from fuzzyrules.kernels.item_rows import Lists, bits_of
from fuzzyrules.kernels.matching import Held
from fuzzyrules.sources.arrays import numbers_of

_ROW_BYTES = 4
_BYTES_PER_NAME = 150


@dataclass(frozen=True)
class Encoding:
    """The rows of one shard that hold each item: as bits, as degrees, or as a list of rows."""

    packed: dict[str, Packed]
    positions: dict[str, int]
    """The position in `lists` of each item that is not packed."""
    lists: Lists

    @property
    def size(self) -> int:
        cells = (cell for pair in self.packed.values() for cell in pair if cell is not None)
        return sum(map(len, cells)) + self.lists.size + _BYTES_PER_NAME * len(self.positions)

    def held(self, names: Mapping[int, str], items: int, rows: range, tnorm: str) -> Held:
        """Lay some rows out for matching rules. They must start at a multiple of 64.

        `items` is the number of all items, and `names` has the wanted ones by their numbers.
        """
        start, stop, words = rows.start, rows.stop, -(-len(rows) // 64)
        bits, slots = np.zeros((words, items), np.uint64), np.full(items, -1, np.int32)
        graded = list[Degrees]()
        for number, name in names.items():
            crisp, degrees = self.packed.get(name, (None, None))
            if crisp is not None:
                bits[:, number] = _padded_words(crisp[start // 8 : -(-stop // 8)])
            elif degrees is not None:
                slots[number] = len(graded)
                graded.append(np.pad(degrees.view("<u2")[start:stop], (0, -len(rows) % 64)))
                bits[:, number] = as_words(graded[-1] > 0)
            elif name in self.positions:
                bits[:, number] = bits_of(self._listed(name, rows), 64 * words).view("<u8")
        stacked = np.array(graded, np.uint16).reshape(-1, 64 * words)
        return Held(bits, bits, slots, stacked, TNORMS.index(tnorm))

    def degrees(self, names: list[str], rows: range) -> Degrees:
        """Return [item, row] in ticks. The rows must start at a multiple of 8."""
        start, stop, ticks = rows.start, rows.stop, np.zeros((len(names), len(rows)), np.uint16)
        for line, name in zip(ticks, names, strict=True):
            bits, degrees = self.packed.get(name, (None, None))
            if bits is not None:
                line[:] = np.unpackbits(bits[start // 8 :], count=len(rows), bitorder="little")
                line *= TICKS
            elif degrees is not None:
                line[:] = degrees.view("<u2")[start:stop]
            elif name in self.positions:
                line[self._listed(name, rows)] = TICKS
        return ticks

    def _listed(self, name: str, rows: range) -> Numbers:
        """Return the rows in a range that hold a listed item, counted from the range's start."""
        holders = self.lists[self.positions[name]]
        return holders[slice(*holders.searchsorted([rows.start, rows.stop]))] - rows.start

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
        arrays = (self.lists.starts * _ROW_BYTES, self.lists.numbers)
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
            for cells in (c.to_arrow(compat_level=pl.CompatLevel.newest()) for c in columns)
        )
        packed = dict(zip(items, zip(bits, degrees, strict=True), strict=True))
        if not (listed := table.filter(is_listed)).height:
            return Encoding(packed, {}, Lists.of([]))
        rows = listed["rows"].rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        starts = numbers_of(rows, np.int64, extra=1) // _ROW_BYTES
        numbers = np.frombuffer(rows.buffers()[2], "<i4", starts[-1])
        return Encoding(packed, dict(zip(listed["item"], count())), Lists(starts, numbers))


def as_words(mask: NDArray[np.bool_]) -> Words:
    """Pack a mask, 64 rows to a word."""
    return _padded_words(np.packbits(mask, bitorder="little"))


def _padded_words(bits: Bytes) -> Words:
    return np.pad(bits, (0, -len(bits) % 8)).view("<u8")


def _binary_column(cells: list[Bytes | None]) -> pl.Series:
    # The bytes are copied, as pyarrow never lets go of a memoryview that it is given.
    return pl.Series([cell if cell is None else cell.tobytes() for cell in cells], dtype=pl.Binary)
