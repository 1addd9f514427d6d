"""Rows that hold the same frequent items are counted once, with a weight.

Weights are powers of two, one for a whole word of a bitmap. Eleven equal rows stand three times: in
a word that counts once, in one that counts twice, and in one that counts eight times.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.tasks.apriori.blocks import aligned, block_width
from fuzzyrules.tasks.apriori.kernels import Words
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.itemsets import Numbers

BITS = 64


@Kernel
def _transpose(squares: Words) -> None:
    """squares[block, :, word] is a square of bits. Swap its halves' corners, then its quarters'."""
    for block in range(len(squares)):
        half, mask = 32, np.uint64(0xFFFFFFFF)
        while half:
            shift = np.uint64(half)
            for upper in range(BITS):
                if not upper & half:
                    one, other = squares[block, upper], squares[block, upper + half]
                    for word in range(len(one)):
                        moved = ((one[word] >> shift) ^ other[word]) & mask
                        one[word] ^= moved << shift
                        other[word] ^= moved
            half >>= 1
            mask ^= mask << np.uint64(half)


def merged(blocks: Words, slots: Numbers) -> tuple[Words, Words]:
    """Shorter bitmaps for these slots, and for each word the exponent of its weight."""
    firsts = range(0, len(slots), BITS)
    distinct, copies = _distinct([_signatures(blocks, slots[at : at + BITS]) for at in firsts])
    planes = [np.flatnonzero(copies >> at & 1) for at in range(int(copies.max()).bit_length())]
    sizes = [-(-len(plane) // BITS) for plane in planes]
    width = block_width(sum(sizes))
    shape = (-(-sum(sizes) // width), width)
    exponents = aligned(shape, np.uint64)
    exponents.fill(0)
    exponents.reshape(-1)[: sum(sizes)] = np.arange(len(sizes)).repeat(sizes)
    result = aligned((shape[0], len(slots), width), np.uint64)
    for first, found in zip(firsts, distinct, strict=True):
        rows = np.zeros(exponents.size * BITS, np.uint64)
        for plane, start in zip(planes, np.cumsum([0, *sizes]) * BITS, strict=False):
            rows[start : start + len(plane)] = found.take(plane)
        squares = rows.reshape(*shape, BITS).transpose(0, 2, 1).copy()
        _transpose.sized(squares.size)(squares)
        part = result[:, first : first + BITS]
        part[:] = squares[:, : part.shape[1]]
    return result, exponents


def _distinct(signatures: list[Words]) -> tuple[list[Words], NDArray[np.integer]]:
    if len(signatures) == 1:  # sorting is five times as fast as Polars' hashing
        found, copies = np.unique(signatures[0], return_counts=True)
        return [found], copies
    groups = pl.DataFrame(signatures, orient="col").group_by(pl.all()).len()
    *parts, copies = (column.to_numpy() for column in groups)
    return parts, copies


def _signatures(blocks: Words, slots: Numbers) -> Words:
    """For each row, in no useful order, a bit for each slot."""
    squares = np.zeros((len(blocks), BITS, blocks.shape[2]), np.uint64)
    for at, slot in enumerate(slots):
        squares[:, at] = blocks[:, slot]
    _transpose.sized(squares.size)(squares)
    return squares.reshape(-1)
