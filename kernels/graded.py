"""Counting itemsets with degrees.

Under every t-norm a row adds nothing if one degree is 0. So itemsets that share their rarest item
are counted on just the rows that hold it. Those rows are narrowed again by the next rarest item.
"""

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Degrees, Integers, Items, Numbers, Ticks, Words
from fuzzyrules.kernels.blocks import aligned
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.counting import count_graded
from fuzzyrules.kernels.items import used_items
from fuzzyrules.kernels.threads import in_threads, over_ranges

BLOCK_ROWS = 2048
NARROW_FROM_STEPS = 5_000_000  # with fewer, selecting the rows costs more than it saves
STEPS_TO_GATHER = 16  # to fetch one degree of a scattered row
_ROWS_AT_ONCE = 32 * BLOCK_ROWS
_NO_BITMAPS = np.empty((1, 0, 1), np.uint64)


@Kernel
def _gather(blocks: Words, graded: Degrees, slots: Integers, rows: Integers, out: Degrees) -> None:
    """Copy these slots' degrees in these rows to `out`, as [block, slot, row]."""
    crisp, width = blocks.shape[1], out.shape[2]
    for block in range(len(out)):
        chosen = rows[block * width : (block + 1) * width]
        bit_blocks, words = np.divmod((chosen >> 6).astype(np.uint32), np.uint32(blocks.shape[2]))
        degree_blocks, places = np.divmod(chosen.astype(np.uint32), np.uint32(graded.shape[2]))
        for position, slot in enumerate(slots):
            for row in range(len(chosen) if slot < crisp else 0):
                word = blocks[bit_blocks[row], slot, words[row]] >> np.uint64(chosen[row] & 63)
                out[block, position, row] = TICKS * (word & np.uint64(1))
            for row in range(0 if slot < crisp else len(chosen)):
                out[block, position, row] = graded[degree_blocks[row], slot - crisp, places[row]]


def sum_degrees(items: Items, slots: Numbers, blocks: Words, graded: Degrees, tnorm: int) -> Ticks:
    """Return each itemset's count. Slots past those of `blocks` are the items of `graded`."""
    ticks, row_count = np.zeros(len(items), np.int64), graded[:, 0].size
    is_left, crisp = np.ones(len(items), bool), blocks.shape[1]

    def count_narrowed(slot: int) -> None:
        members = np.flatnonzero(rarest == slot)
        group = items[members]
        used = np.unique(slots[used_items(group, len(slots))]).astype(np.int64)
        if spared[slot] * len(group) < STEPS_TO_GATHER * len(used) * sizes[slot]:
            return
        if slot < crisp:
            held = np.unpackbits(blocks[:, slot].ravel().view(np.uint8), bitorder="little")
        rows = np.flatnonzero((held if slot < crisp else graded[:, slot - crisp]) > 0)
        places, is_left[members] = used.searchsorted(slots).astype(np.int32), False
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chosen = rows[start : start + _ROWS_AT_ONCE]
            parts = -(-len(chosen) // BLOCK_ROWS)
            narrow = aligned((parts, len(used), -(-len(chosen) // (64 * parts)) * 64), np.uint16)
            narrow.fill(0)
            _gather.sized(narrow.size)(blocks, graded, used, chosen, narrow)
            ticks[members] += sum_degrees(group, places, _NO_BITMAPS, narrow, tnorm)

    if len(items) > max(4 * NARROW_FROM_STEPS / row_count, STEPS_TO_GATHER * graded.shape[1]):
        sizes = np.append(np.bitwise_count(blocks).sum((0, 2), np.int64), (graded > 0).sum((0, 2)))
        by_rarity = sizes.argsort(kind="stable")
        ranks = by_rarity.argsort().take(slots, mode="clip")
        rarest = by_rarity[np.minimum.reduce([ranks[column] for column in items.T])]
        spared = row_count - (sizes + 64) * 9 // 8  # less the padding, so that the recursion ends
        saved = np.bincount(rarest, minlength=len(sizes)) * spared
        worthwhile = np.flatnonzero(saved > NARROW_FROM_STEPS).tolist()
        in_threads(count_narrowed, worthwhile, saved.sum() // 32)

    left, totals = items[is_left], ticks[is_left]
    kernel = count_graded.sized(steps := len(left) * row_count)
    over_ranges(
        lambda a, b: kernel(left[a:b], slots, blocks, graded, tnorm, totals[a:b]),
        len(left),
        steps // 32,
    )
    ticks[is_left] = totals
    return ticks
