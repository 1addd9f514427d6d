"""The counting kernels.

Rows come in blocks that fit the processor's cache: `blocks[b, slot]` is one item's part of block b.
Candidates are sorted, so each reuses the prefix that it shares with the one before.
"""

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Degrees, Items, Numbers, Ticks, Words
from fuzzyrules.kernels.compiled import Kernel, inlined, popcount

TNORMS = ("min", "product", "lukasiewicz")
_ROWS_IN_CACHE = 2048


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
def _upper_half(left: np.uint16, right: np.uint16) -> np.uint16:
    return np.uint16(np.uint32(np.uint32(left) * np.uint32(right)) >> np.uint32(16))


@inlined
def _product(left: np.uint16, right: np.uint16) -> np.uint16:
    """Return (left × right + 5,000) // 10,000 in 16 bits, which is twice as fast as dividing.

    `scaled` is right × 2¹⁶ / 10,000. The estimate is at most 1 too low, and its remainder tells.
    """
    scaled = np.uint16(np.uint16(np.uint16(6) * right) + _upper_half(right, np.uint16(36_280)))
    estimate = _upper_half(left, scaled)
    remainder = np.uint16(np.uint16(left * right) - np.uint16(estimate * np.uint16(TICKS)))
    return np.uint16(estimate + np.uint16(remainder >= np.uint16(TICKS // 2)))


@inlined
def _combine(tnorm: int, left: Degrees, right: Degrees, result: Degrees) -> None:
    if tnorm == 0:
        for row in range(len(result)):
            result[row] = min(left[row], right[row])
    elif tnorm == 1:
        for row in range(len(result)):
            result[row] = _product(left[row], right[row])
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


@Kernel
def sum_graded(
    itemsets: Numbers,
    degrees: Degrees,
    tnorm: int,
    values: Numbers,
    with_moments: bool,
    sums: Ticks,
) -> None:
    """Add each itemset's Σd and Σd² if `with_moments`, and Σd·v for each line v of `values`.

    Itemsets are padded with -1. `degrees` is [item, row].
    """
    prefixes = np.full((itemsets.shape[1] + 1, _ROWS_IN_CACHE), TICKS, np.uint16)
    for start in range(0, degrees.shape[1], _ROWS_IN_CACHE):
        size = min(_ROWS_IN_CACHE, degrees.shape[1] - start)
        for itemset in range(len(itemsets)):
            depth = _shared_prefix(itemsets, itemset)
            while depth and itemsets[itemset, depth - 1] < 0:
                depth -= 1
            while depth < itemsets.shape[1] and itemsets[itemset, depth] >= 0:
                of_item = degrees[itemsets[itemset, depth]][start:]
                _combine(tnorm, prefixes[depth], of_item, prefixes[depth + 1][:size])
                depth += 1
            held, total, squares = prefixes[depth], np.uint32(0), np.int64(0)
            for row in range(size if with_moments else 0):
                total = np.uint32(total + held[row])
                squares += np.int64(held[row]) * np.int64(held[row])
            sums[itemset, 0] += total
            sums[itemset, 1] += squares
            for line in range(len(values)):
                factors, products = values[line][start:], np.int64(0)
                for row in range(size):
                    products += np.int64(held[row]) * np.int64(factors[row])
                sums[itemset, 2 + line] += products
