"""Counting sparse data basket by basket, in time proportional to its filled cells."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from fuzzyrules.kernels.arrays import Integers, Items, Numbers
from fuzzyrules.kernels.compiled import Kernel, inlined, popcount
from fuzzyrules.kernels.item_rows import Lists
from fuzzyrules.kernels.threads import in_threads, over_ranges, piece_count

WORDS_PER_STEP = 4
"""How many bitmap words can be counted in the time of one step through a basket."""
_STEPS_PER_CELL = 6  # to reach a basket, before its items are looked at
_BLOCK_WORDS = 16
_FETCHED = 64 * _BLOCK_WORDS
_PAIRS_AT_ONCE = 1 << 20
_SAMPLED_CANDIDATES = 1000
_ONE, _SIX, _LOW_BITS = map(np.uint64, (1, 6, 63))  # Numba makes a float of signed with unsigned


@inlined
def _fetch(
    rows: Numbers,
    offsets: Integers,
    cells: Numbers,
    begins: Integers,
    ends: Integers,
    lasts: Numbers,
) -> None:
    """Look up some scattered baskets in tight loops, so that their cache misses overlap."""
    for place in range(len(rows)):
        row = np.uint32(rows[place])
        begins[place], ends[place] = offsets[row], offsets[row + 1]
    for place in range(len(rows)):
        lasts[place] = cells[np.uint64(ends[place] - 1)]


@Kernel
def _count_pairs(
    starts: Integers, rows: Numbers, offsets: Integers, cells: Numbers, groups: Numbers,
    first: int, stop: int, least: int, keys: Integers, counts: Numbers,
) -> tuple[int, int]:  # fmt: skip
    """Count the later items in the baskets of each item from `first` on, until `keys` is full.

    Return the item to continue from, and how many pairs were written.
    """
    size, written = len(groups), 0
    times, is_met = np.zeros(size + 64, np.int32), np.zeros(size // 64 + 1, np.bool_)
    begins, ends = np.empty(_FETCHED, np.int64), np.empty(_FETCHED, np.int64)
    lasts, reached = np.empty(_FETCHED, np.int32), np.zeros(len(is_met), np.uint64)
    for item in range(first, stop):
        if written + size - item > len(keys):
            return item, written
        for block in range(starts[item], starts[item + 1], _FETCHED):
            fetched = rows[block : min(block + _FETCHED, starts[item + 1])]
            _fetch(fetched, offsets, cells, begins, ends, lasts)
            for place in range(len(fetched)):
                position, later = ends[place] - 1, lasts[place]
                while later != item:
                    slot = np.uint64(later)
                    times[slot] += 1
                    is_met[slot >> _SIX] = True
                    reached[slot >> _SIX] |= np.uint64(times[slot] == least) << (slot & _LOW_BITS)
                    position -= 1
                    later = cells[np.uint64(position)]
        for span in range(item >> 6, len(is_met)):
            if is_met[span]:
                bits, is_met[span], reached[span] = reached[span], False, 0
                while bits:
                    other = (span << 6) + popcount(~bits & (bits - _ONE))
                    keys[written], counts[written] = item * size + other, times[other]
                    written += groups[other] != groups[item]
                    bits &= bits - _ONE
                times[span << 6 : (span + 1) << 6] = 0
    return stop, written


@Kernel
def _count_by_rarest(
    starts: Integers, rows: Numbers, offsets: Integers, cells: Numbers, items: Numbers,
    rarest: Numbers, counts: Numbers,
) -> None:  # fmt: skip
    """Count the itemsets that share their rarest item, on bitmaps of just the rows that hold it."""
    slots, slotted = np.zeros(len(starts), np.uint32), np.empty(len(starts), np.int32)
    bits = np.empty((min(len(starts), items.size + 1), _BLOCK_WORDS), np.uint64)
    begins, ends = np.empty(_FETCHED, np.int64), np.empty(_FETCHED, np.int64)
    first, lasts = 0, np.empty(_FETCHED, np.int32)
    while first < len(items):
        stop, used = first, 1  # slot 0 takes the items that no itemset here has
        while stop < len(items) and rarest[stop] == rarest[first]:
            for position in range(items.shape[1]):
                item = items[stop, position]
                if not slots[item]:
                    slots[item], slotted[used] = used, item
                    used += 1
            stop += 1
        begin, end = starts[rarest[first]], starts[rarest[first] + 1]
        for block in range(begin, end, _FETCHED):
            size = min(_FETCHED, end - block)
            _fetch(rows[block : block + size], offsets, cells, begins, ends, lasts)
            words = (size + 63) >> 6
            for slot in range(used):
                for word in range(words):
                    bits[slot, word] = 0
            for place in range(size):
                bit = np.uint64(1) << np.uint64(place & 63)
                for cell in range(np.uint64(begins[place]), np.uint64(ends[place])):
                    bits[slots[np.uint32(cells[cell])], np.uint32(place >> 6)] |= bit
            for itemset in range(first, stop):
                total = 0
                for word in range(words):
                    held = bits[slots[items[itemset, 0]], word]
                    for position in range(1, items.shape[1]):
                        held &= bits[slots[items[itemset, position]], word]
                    total += popcount(held)
                counts[itemset] += total
        for slot in range(1, used):
            slots[slotted[slot]] = 0
        first = stop


@dataclass(frozen=True)
class Baskets:
    """The rows of each item, and the items of each row."""

    by_item: Lists
    row_count: int

    @cached_property
    def by_row(self) -> Lists:
        return self.by_item.transposed(self.row_count)

    @staticmethod
    def pooled(parts: list["Baskets"]) -> "Baskets":
        """Concatenate the baskets of shards that number their items alike."""
        if len(parts) == 1:
            return parts[0]
        by_row = Lists.chained([part.by_row for part in parts])
        return Baskets(by_row.transposed(len(parts[0].by_item)), len(by_row))

    def holding_any(self, items: Numbers) -> "Baskets":
        """Return the baskets that hold one of these items."""
        is_kept = np.zeros(self.row_count, bool)
        for item in items:
            is_kept[self.by_item[item]] = True
        lists = map(self.by_item.__getitem__, range(len(self.by_item)))
        return Baskets(Lists.of([rows[is_kept[rows]] for rows in lists]), self.row_count)

    def pairs(self, groups: Numbers, most: int, least: int = 1) -> tuple[Integers, Numbers] | None:
        """Count the pairs that `least` baskets hold, or return None if there are over `most`.

        Pair (a, b) has the key a × items + b. Items of one group are never paired.

        >>> baskets = Baskets(Lists.of([np.int32([0, 1]), np.int32([2]), np.int32([0, 1])]), 3)
        >>> [column.tolist() for column in baskets.pairs(np.int32([0, 1, 2]), most=9)]
        [[2], [2]]
        """
        steps, size = basket_steps(self.by_item.sizes, self.row_count), len(groups)
        kernel, arrays, totals = _count_pairs.sized(steps), self._arrays, list[int]()
        pieces = np.linspace(0, len(self.by_item.numbers), piece_count(steps // 8) + 1)
        edges = [*self.by_item.starts.searchsorted(pieces[:-1]).tolist(), size]

        def count(piece: int) -> list[tuple[Integers, Numbers]]:
            item, stop, batches = edges[piece], edges[piece + 1], []
            while item < stop and sum(totals) <= most:
                room = size + _PAIRS_AT_ONCE
                keys, counts = np.empty(room, np.int64), np.empty(room, np.int32)
                item, total = kernel(*arrays, groups, item, stop, least, keys, counts)
                batches.append((keys[:total], counts[:total]))
                totals.append(total)
            return batches

        parts = [(np.empty(0, np.int64), np.empty(0, np.int32))]
        parts += chain(*in_threads(count, range(len(edges) - 1), steps))
        if sum(totals) > most:
            return None
        return np.concatenate([keys for keys, _ in parts]), np.concatenate([n for _, n in parts])

    def count(self, items: Items) -> Numbers:
        """Count the baskets that hold each itemset."""
        sizes, arrays = self.by_item.sizes, self._arrays
        by_rarity = sizes.argsort(kind="stable").astype(np.int32)
        ranks = by_rarity.argsort().astype(np.min_scalar_type(len(sizes)))  # which sorts faster
        least = np.minimum.reduce([ranks.take(column) for column in items.T])
        order = least.argsort(kind="stable")
        items = items.take(order, axis=0).astype(np.int32, copy=False)
        rarest = by_rarity.take(least.take(order))
        steps = basket_steps(sizes, self.row_count, items)
        kernel, counts = _count_by_rarest.sized(steps), np.zeros(len(items), np.int32)
        over_ranges(
            lambda a, b: kernel(*arrays, items[a:b], rarest[a:b], counts[a:b]), len(items), steps
        )
        in_given_order = np.empty_like(counts)
        in_given_order[order] = counts
        return in_given_order

    @property
    def _arrays(self) -> tuple[Integers, Numbers, Integers, Numbers]:
        return self.by_item.starts, self.by_item.numbers, self.by_row.starts, self.by_row.numbers


def basket_steps(sizes: Integers, rows: int, items: Items | None = None) -> int:
    """Estimate the work of counting itemsets, or else all pairs, from each item's `sizes`."""
    cells = int(sizes.sum())
    steps = cells * (_STEPS_PER_CELL + cells // (2 * rows))
    if items is None or not len(items):
        return steps
    sample = items[:: 1 + len(items) // _SAMPLED_CANDIDATES]
    rarest = sizes[sample].min(axis=1)
    if len(sample) == len(items):  # only the baskets of these rarest items are visited
        steps = steps * int(np.unique(rarest).sum()) // max(1, cells)
    return steps + int(items.size * (1 + rarest.mean() / 64))


def bitmap_steps(items: int, rows: int, candidates: int) -> int:
    """Estimate the work of making bitmaps and counting on them, in the same steps."""
    words = -(-rows // 64)
    return 3 * items * words + candidates * (1 + words // WORDS_PER_STEP)
