"""Sparse data as lists of numbers: the rows that hold each item, or the items of each row."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Bytes, Codes, Integers, Numbers
from fuzzyrules.kernels.compiled import Kernel

SKIPPED = -1


@Kernel
def _group_rows(
    starts: Integers, codes: Codes, number_of: Numbers, target_of: Numbers, is_counting: bool,
    cursors: Integers, out: Numbers,
) -> None:  # fmt: skip
    """List each row once under each of its values, or in the last list if it has none.

    It runs twice: with `is_counting` to find the lists' lengths in `cursors`, then to fill them.
    """
    last_added = np.full(len(cursors), -1, np.int32)
    for source in range(len(number_of)):
        number, is_listed = number_of[source], False
        if number == SKIPPED:
            continue
        for position in range(np.uint64(starts[source]), np.uint64(starts[source + 1])):
            target = target_of[np.uint32(codes[position])]
            if target != SKIPPED and last_added[np.uint32(target)] != number:
                last_added[np.uint32(target)], is_listed = number, True
                if not is_counting:
                    out[np.uint64(cursors[np.uint32(target)])] = number
                cursors[np.uint32(target)] += 1
        if not is_listed:
            if not is_counting:
                out[cursors[-1]] = number
            cursors[-1] += 1


@Kernel
def _transpose(
    starts: Integers, numbers: Numbers, cursors: Numbers, out: Numbers, is_counting: bool
) -> None:
    for source in range(len(starts) - 1):
        for position in range(np.uint64(starts[source]), np.uint64(starts[source + 1])):
            number = np.uint32(numbers[position])
            if not is_counting:
                out[np.uint32(cursors[number])] = source
            cursors[number] += 1


@Kernel
def _set_bits(rows: Numbers, bits: Bytes) -> None:
    for row in rows:
        bits[np.uint32(row) >> 3] |= 1 << (row & 7)


@dataclass(frozen=True)
class Lists:
    """List i is numbers[starts[i]:starts[i + 1]], in rising order."""

    starts: Integers
    numbers: Numbers

    @staticmethod
    def of(lists: list[Numbers]) -> "Lists":
        starts = np.cumsum([0, *map(len, lists)])
        return Lists(starts, np.concatenate([np.empty(0, np.int32), *lists]))

    @staticmethod
    def chained(parts: list["Lists"]) -> "Lists":
        if len(parts) == 1:
            return parts[0]
        starts = np.concatenate([[0], *(part.sizes for part in parts)]).cumsum()
        return Lists(starts, Lists.of([part.numbers for part in parts]).numbers)

    def head(self, lists: int) -> "Lists":
        return Lists(self.starts[: lists + 1], self.numbers[: self.starts[lists]])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, number: int) -> Numbers:
        return self.numbers[self.starts[number] : self.starts[number + 1]]

    @property
    def sizes(self) -> Integers:
        return np.diff(self.starts)

    @property
    def size(self) -> int:
        return self.starts.nbytes + self.numbers.nbytes

    def transposed(self, size: int) -> "Lists":
        """Return, for each number below `size`, the lists that hold it.

        >>> Lists.of([np.int32([0, 2]), np.int32([2])]).transposed(3)[2].tolist()
        [0, 1]
        """
        kernel, holders = _transpose.sized(len(self.numbers)), np.empty_like(self.numbers)
        kernel(self.starts, self.numbers, sizes := np.zeros(size, np.int32), holders, True)
        starts = np.append(0, sizes.cumsum())
        kernel(self.starts, self.numbers, starts[:-1].astype(np.int32), holders, False)
        return Lists(starts, holders)


def rows_by_value(
    offsets: Integers, codes: Codes, value_of: Numbers, kept: NDArray[np.bool_] | slice
) -> Lists:
    """Return the rows that hold each value, and then those that hold none.

    Row i has the codes from offsets[i] up to offsets[i + 1]. `value_of` gives each code's value,
    or SKIPPED. The rows that are not `kept` are left out, and take no number.

    >>> rows = rows_by_value(np.array([0, 2, 3, 4]), np.uint8([0, 1, 2, 1]),
    ...                      np.int32([0, 0, SKIPPED]), slice(None))
    >>> rows[0].tolist(), rows[1].tolist()
    ([0, 2], [1])
    """
    number_of = np.full(len(offsets) - 1, SKIPPED, np.int32)
    number_of[kept] = np.arange(len(number_of[kept]), dtype=np.int32)
    kernel, sizes = _group_rows.sized(len(codes)), np.zeros(value_of.max(initial=-1) + 2, np.int64)
    kernel(offsets, codes, number_of, value_of, True, sizes, np.empty(0, np.int32))
    starts = np.append(0, sizes.cumsum())
    holders = np.empty(starts[-1], np.int32)
    kernel(offsets, codes, number_of, value_of, False, starts[:-1].copy(), holders)
    return Lists(starts, holders)


def bits_of(rows: Numbers, row_count: int) -> Bytes:
    bits = np.zeros(-(-row_count // 8), np.uint8)
    rows = rows.view()
    rows.flags.writeable = False  # one signature, so one compilation
    _set_bits.sized(len(rows))(rows, bits)
    return bits


def rows_of_bits(bits: Bytes) -> Numbers:
    return np.flatnonzero(np.unpackbits(bits, bitorder="little").view(bool)).astype(np.int32)
