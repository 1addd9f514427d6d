"""The counting kernels.

Rows come in blocks that fit the processor's cache: `blocks[b, slot]` is one item's part of block b.
Candidates are sorted, so each reuses the prefix that it shares with the one before.
"""

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Degrees, Items, Numbers, Ticks, Words
from fuzzyrules.kernels.compiled import Kernel, inlined, popcount

TNORMS = ("min", "product", "lukasiewicz")


@inlined
def _shared_prefix(items: Items, row: int) -> int:
    shared = 0
    while row and shared < items.shape[1] - 1 and items[row, shared] == items[row - 1, shared]:
        shared += 1
    return shared


@Kernel
def count_crisp(
    items: Items, slots: Numbers, blocks: Words, exponents: Words, prefixes: Words, rows: Numbers
) -> None:
    """Add the rows that hold each itemset: AND and popcount. `prefixes` is room to work in."""
    last, width = items.shape[1] - 1, blocks.shape[2]
    prefixes[0] = ~np.uint64(0)
    for block in range(len(blocks)):
        row = 0
        while row < len(items):
            for depth in range(_shared_prefix(items, row), last):
                slot = slots[items[row, depth]]
                for word in range(width):
                    prefixes[depth + 1, word] = prefixes[depth, word] & blocks[block, slot, word]
            end = row + 1
            while end < len(items) and _shared_prefix(items, end) == last:
                end += 1
            while row + 4 <= end:  # four that share a prefix load it once
                a, b = slots[items[row, last]], slots[items[row + 1, last]]
                c, d = slots[items[row + 2, last]], slots[items[row + 3, last]]
                of_a = of_b = of_c = of_d = 0
                for word in range(width):
                    prefix, exponent = prefixes[last, word], int(np.int64(exponents[block, word]))
                    of_a += popcount(prefix & blocks[block, a, word]) << exponent
                    of_b += popcount(prefix & blocks[block, b, word]) << exponent
                    of_c += popcount(prefix & blocks[block, c, word]) << exponent
                    of_d += popcount(prefix & blocks[block, d, word]) << exponent
                for total in (of_a, of_b, of_c, of_d):
                    rows[row] += total
                    row += 1
            while row < end:
                slot, total = slots[items[row, last]], 0
                for word in range(width):
                    held = popcount(prefixes[last, word] & blocks[block, slot, word])
                    total += held << int(np.int64(exponents[block, word]))
                rows[row] += total
                row += 1


@inlined
def _combine(tnorm: int, left: Degrees, right: Degrees, result: Degrees) -> None:
    if tnorm == 0:
        for row in range(len(result)):
            result[row] = min(left[row], right[row])
    elif tnorm == 1:
        for row in range(len(result)):
            product = np.uint32(
                np.uint32(left[row]) * np.uint32(right[row]) + np.uint32(TICKS // 2)
            )
            result[row] = product // np.uint32(TICKS)
    else:
        for row in range(len(result)):
            result[row] = max(np.uint16(left[row] + right[row]), np.uint16(TICKS)) - np.uint16(
                TICKS
            )


@Kernel
def count_graded(
    items: Items, slots: Numbers, blocks: Words, graded: Degrees, tnorm: int, ticks: Ticks
) -> None:
    """Add each itemset's degrees. Slots past those of `blocks` are the items of `graded`."""
    level, crisp, width = items.shape[1], blocks.shape[1], graded.shape[2]
    words = width // 64
    degrees = np.empty((crisp + graded.shape[1], width), np.uint16)
    spread_for = np.full(crisp, -1, np.int64)
    prefixes = np.full((level + 1, width), TICKS, np.uint16)
    for block in range(len(graded)):
        for slot in range(graded.shape[1]):  # a slice's assignment takes 3 s to compile
            for bit in range(width):
                degrees[crisp + slot, bit] = graded[block, slot, bit]
        wide_block, first = divmod(block * words, blocks.shape[2])
        for row in range(len(items)):
            for depth in range(_shared_prefix(items, row), level):
                slot = slots[items[row, depth]]
                if slot < crisp and spread_for[slot] != block:
                    spread_for[slot] = block
                    for bit in range(width):
                        word = blocks[wide_block, slot, first + (bit >> 6)]
                        degrees[slot, bit] = TICKS * ((word >> np.uint64(bit & 63)) & np.uint64(1))
                _combine(tnorm, prefixes[depth], degrees[slot], prefixes[depth + 1])
            total = np.uint32(0)
            for bit in range(width):
                total = np.uint32(total + prefixes[level, bit])
            ticks[row] += total
