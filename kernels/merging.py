"""Rows that hold the same frequent items are counted once, with a weight.

Weights are powers of two, one for a whole word of a bitmap. A row with eleven copies is stored
three times, in words with the weights 1, 2 and 8.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers, Words
from fuzzyrules.kernels.blocks import aligned, block_width
from fuzzyrules.kernels.compiled import Kernel, popcount

BITS = 64
_NO_BIT = 2


@Kernel
def _transpose(squares: Words) -> None:
    """Transpose each square of bits, squares[block, :, word], by swapping ever smaller corners."""
    for block in range(len(squares)):
        half, mask = 32, np.uint64(0xFFFFFFFF)
        while half:
            shift = np.uint64(half)
            for upper in range(BITS):
                if not upper & half:
                    top, bottom = squares[block, upper], squares[block, upper + half]
                    for word in range(len(top)):
                        moved = ((top[word] >> shift) ^ bottom[word]) & mask
                        top[word] ^= moved << shift
                        bottom[word] ^= moved
            half >>= 1
            mask ^= mask << np.uint64(half)


@Kernel
def _merge_sorted(
    rows: Words, copies: Numbers, dropped: int, refused: int, merged: Words, totals: Numbers
) -> int:
    """Drop the lowest bits, and the rows whose next bit is `refused`. Merge equal neighbours.

    Empty `copies` means one of each row. The loop is branchless, as its tests are unpredictable.
    """
    size, total, previous = 0, 0, np.uint64(0)
    for position in range(len(rows)):
        row = rows[position] >> np.uint64(dropped)
        is_kept = row & np.uint64(1) != np.uint64(refused)
        is_new = is_kept & ((row != previous) | (size == 0))
        size += is_new
        total = total * (not is_new) + (copies[position] if len(copies) else 1) * is_kept
        previous = row if is_kept else previous
        merged[np.uint64(size)], totals[np.uint64(size)] = previous, total
    return size


@Kernel
def _count_planes(copies: Numbers, sizes: Numbers) -> None:
    """Count, for each weight, the rows that are stored with it."""
    for exponent in range(len(sizes)):
        size = np.int32(0)
        for position in range(len(copies)):
            size = np.int32(size + (copies[position] >> exponent & 1))
        sizes[exponent] = size


@Kernel
def _place(rows: Words, copies: Numbers, places: Numbers, squares: Words) -> None:
    """Put each row into the words of its weights. `places` has each weight's first free bit."""
    words, width = np.zeros(squares.size, np.uint64), squares.shape[2]
    for position in range(len(rows)):
        left = np.uint64(copies[position])
        while left:
            lower = left - np.uint64(1)
            exponent = popcount(lower & ~left)
            words[np.uint64(places[exponent])] = rows[position]
            places[exponent] += 1
            left &= lower
    for block in range(len(squares)):
        for word in range(width):
            for bit in range(BITS):
                squares[block, bit, word] = words[(block * width + word) * BITS + bit]


@dataclass(frozen=True)
class Distinct:
    """Distinct rows, with a bit for each slot in one or more words, and the copies of each.

    Rows of one word are sorted, so those that share their later slots are neighbours.
    """

    words: list[Words]
    copies: Numbers
    first_slot: int = 0
    """The slot of the lowest bit."""

    @staticmethod
    def of(blocks: Words, slots: Numbers) -> "Distinct":
        words = [
            _as_rows(blocks, slots[start : start + BITS]) for start in range(0, len(slots), BITS)
        ]
        if len(words) == 1:  # sorting is five times as fast as Polars' hashing
            words[0].sort()
            return Distinct(words, np.empty(0, np.int32))._merged(0, _NO_BIT)
        groups = pl.DataFrame(words, orient="col").group_by(pl.all()).len()
        *words, copies = (column.to_numpy(writable=True) for column in groups)
        return Distinct(words, copies.astype(np.int32))

    def where(self, slot: int, is_held: bool) -> "Distinct":
        """Keep the rows with or without an item. The result serves that item and later ones."""
        if len(self.words) == 1:
            return self._merged(slot, int(not is_held))
        rows = np.flatnonzero(self.words[slot // BITS] >> slot % BITS & 1 == is_held)
        return Distinct([word.take(rows) for word in self.words], self.copies.take(rows))

    def _merged(self, dropped: int, refused: int) -> "Distinct":
        (rows,) = self.words
        merged, totals = np.empty(len(rows) + 1, np.uint64), np.empty(len(rows) + 1, np.int32)
        size = _merge_sorted.sized(len(rows))(rows, self.copies, dropped, refused, merged, totals)
        kept = slice(1, size + 1)
        return Distinct([merged[kept].copy()], totals[kept].copy(), dropped)

    @property
    def size(self) -> int:
        return self.copies.nbytes + sum(word.nbytes for word in self.words)

    def as_bitmaps(self) -> tuple[Words, Words]:
        """Return the blocks, and for each of their words the exponent of its weight."""
        steps = len(self.copies)
        sizes = np.zeros(max(1, int(self.copies.max(initial=0)).bit_length()), np.int32)
        _count_planes.sized(steps)(self.copies, sizes)
        sizes = sizes // BITS + 1
        ends = sizes.cumsum(dtype=np.int32)
        width = block_width(words := int(ends[-1]))
        exponents = aligned((-(-words // width), width), np.uint64)
        exponents.fill(0)
        exponents.reshape(-1)[:words] = np.arange(len(sizes)).repeat(sizes)
        parts = [aligned((len(exponents), BITS, width), np.uint64) for _ in self.words]
        for rows, squares in zip(self.words, parts, strict=True):
            _place.sized(steps)(rows, self.copies, (ends - sizes) * BITS, squares)
            _transpose.sized(squares.size)(squares)
        if len(parts) == 1:
            return parts[0], exponents
        blocks = aligned((len(exponents), BITS * len(parts), width), np.uint64)
        return np.concatenate(parts, axis=1, out=blocks), exponents


def _as_rows(blocks: Words, slots: Numbers) -> Words:
    """Return a word for each row, in no useful order, with a bit for each slot."""
    squares = np.empty((len(blocks), BITS, blocks.shape[2]), np.uint64)
    transpose = _transpose.sized(squares.size)
    for block, square in zip(blocks, squares, strict=True):  # each while it is in the cache
        square[len(slots) :] = 0
        block.take(slots, axis=0, out=square[: len(slots)], mode="clip")
        transpose(square[None])
    return squares.reshape(-1)
