"""The arrays that kernels take and return."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

TICKS = 10_000
"""Ticks in one row. Degrees have four decimals, so every count is a whole number of ticks."""

Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Numbers = NDArray[np.int32]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Ticks = NDArray[np.int64]
"""Counts in ticks."""
Degrees = NDArray[np.uint16]
"""Each row's degree in an item, in ticks."""
Codes = NDArray[np.integer]
"""Each cell's position among its column's distinct values."""
Items = NDArray[np.integer]
"""Item numbers, in the narrowest type that their vocabulary allows."""
Packed = tuple[Bytes | None, Bytes | None]
"""An item's bits, or else its degrees."""


def code_type(size: int) -> type[np.integer]:
    """Return the narrowest type that can number `size` values, with one number to spare."""
    return np.uint8 if size < 1 << 8 else np.uint16 if size < 1 << 16 else np.uint32


@dataclass(frozen=True)
class Itemsets:
    """Itemsets of one level: a C-ordered matrix of sorted item numbers, in lexical order."""

    items: Items
    ticks: Ticks

    def __len__(self) -> int:
        return len(self.items)

    @property
    def level(self) -> int:
        return int(self.items.shape[1])

    def take(self, is_kept: Mask) -> "Itemsets":
        return Itemsets(self.items.compress(is_kept, axis=0), self.ticks[is_kept])
