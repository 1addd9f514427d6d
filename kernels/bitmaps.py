"""A shard laid out for the kernels, and counting on it."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Degrees, Items, Numbers, Packed, Words
from fuzzyrules.kernels.blocks import aligned, block_width, blocked
from fuzzyrules.kernels.counting import TNORMS, count_crisp
from fuzzyrules.kernels.graded import BLOCK_ROWS, sum_degrees
from fuzzyrules.kernels.lookup import rows_of, slots_of
from fuzzyrules.kernels.merging import BITS, Distinct
from fuzzyrules.kernels.threads import in_threads, over_ranges

NARROW_FROM_CANDIDATES = 1_500  # with fewer, selecting the rows costs more than it saves
SUBTRACT_FROM_BITS = 0.55 * BITS  # set bits in a mean word of the first item
SUBTRACT_FROM_WORDS = 256  # with fewer, counting is faster than looking up the last level
_MOST_WORDS_IN_ONE_CALL = 500_000_000  # Ctrl-C must wait for a call to end

RowCounts = NDArray[np.integer]
"""A shard's count of each candidate: whole rows in 32 bits, or with degrees ticks in 64."""


@dataclass(frozen=True)
class Counted:
    """A shard's counts on the level before."""

    items: Items
    rows: RowCounts

    @cached_property
    def _index(self) -> Numbers:
        return slots_of(self.items)

    def rows_holding(self, wanted: Items) -> RowCounts | None:
        """Look up the counts of itemsets. Return None unless all were counted."""
        positions = rows_of(wanted, self.items, self._index)
        return self.rows.take(positions) if positions.min() >= 0 else None


@dataclass(frozen=True)
class Bitmaps:
    """A shard's items, each in a slot. Slot 0 is empty, for the items that the shard lacks."""

    slots: dict[str, int]
    blocks: Words
    exponents: Words
    """[block, word]: a bit of that word stands for 2 ** exponent rows."""
    graded: Degrees
    distinct: Distinct | None = None
    """The distinct rows, if equal rows are merged. Slots then follow the items' order."""

    @staticmethod
    def of(packed: dict[str, Packed], rows: int) -> "Bitmaps":
        words = -(-rows // 64)
        width = block_width(words)
        crisp = [(item, bits) for item, (bits, _) in packed.items() if bits is not None]
        graded = [(item, held) for item, (_, held) in packed.items() if held is not None]
        blocks = blocked([np.empty(0, np.uint8), *(bits for _, bits in crisp)], words, width, "<u8")
        graded_width = min(64 * width, BLOCK_ROWS)
        exponents = aligned((len(blocks), width), np.uint64)
        exponents.fill(0)
        return Bitmaps(
            {item: slot for slot, (item, _) in enumerate(crisp + graded, 1)},
            blocks,
            exponents,
            blocked([held for _, held in graded], rows, graded_width, "<u2"),
        )

    @property
    def size(self) -> int:
        return (
            self.blocks.nbytes + self.graded.nbytes + (self.distinct.size if self.distinct else 0)
        )

    def with_rows_merged(self, names: list[str]) -> "Bitmaps":
        """Merge equal rows. The result serves only itemsets of these crisp items."""
        distinct = Distinct.of(self.blocks, self._slots_of(names))
        numbers = {name: slot for slot, name in enumerate(names)}
        return Bitmaps(numbers, *distinct.as_bitmaps(), self.graded, distinct)

    def count(
        self, items: Items, names: list[str], tnorm: str | None, before: Counted | None = None
    ) -> RowCounts:
        """Count each itemset. `tnorm` is None where no item of the run is graded."""
        slots = self._slots_of(names)
        if tnorm is None:
            return self._count_crisp(items, slots, before)
        is_graded = (slots >= self.blocks.shape[1])[items].any(axis=1)
        ticks = np.empty(len(items), np.int64)
        ticks[~is_graded] = self._count_crisp(items[~is_graded], slots) * np.int64(TICKS)
        if is_graded.any():
            ticks[is_graded] = sum_degrees(
                items[is_graded], slots, self.blocks, self.graded, TNORMS.index(tnorm)
            )
        return ticks

    def _slots_of(self, names: list[str]) -> Numbers:
        return np.array([self.slots.get(name, 0) for name in names], np.int32)

    def _count_crisp(self, items: Items, slots: Numbers, before: Counted | None = None) -> Numbers:
        rows, steps = np.zeros(len(items), np.int32), len(items) * self.exponents.size

        def count(start: int, stop: int, narrow: bool = False) -> None:
            batch = items[start:stop]
            if narrow and len(batch) >= NARROW_FROM_CANDIDATES:
                rows[start:stop] = self._count_narrowed(batch, slots, before)
            else:
                rows[start:stop] = _rows_holding(batch, slots, self.blocks, self.exponents)

        if self.distinct and len(items) >= 8 * NARROW_FROM_CANDIDATES:
            in_threads(lambda edges: count(*edges, True), _by_first_item(items), steps // 8)
        else:
            over_ranges(count, len(items), steps // 8)
        return rows

    def _count_narrowed(self, items: Items, slots: Numbers, before: Counted | None) -> RowCounts:
        """Count itemsets that share their first item, on just the rows that hold it.

        If most rows hold it, count the rest of each itemset on the rows that lack it instead, and
        subtract that from the count of the rest on the level before.
        """
        assert self.distinct
        first, of_rests = int(slots[items[0, 0]]), None
        is_common = np.bitwise_count(self.blocks[:, first]).mean() > SUBTRACT_FROM_BITS
        if before and is_common and self.exponents.size >= SUBTRACT_FROM_WORDS:
            rests = np.ascontiguousarray(items[:, 1:])
            rests.flags.writeable = False  # one signature, so one compilation
            of_rests = before.rows_holding(rests)
        rows = self.distinct.where(first, is_held=of_rests is None)
        slots, bitmaps = slots - rows.first_slot, rows.as_bitmaps()
        if of_rests is None:
            return _rows_holding(items, slots, *bitmaps)
        return of_rests - _rows_holding(rests, slots, *bitmaps)


def _rows_holding(items: Items, slots: Numbers, blocks: Words, exponents: Words) -> Numbers:
    items, rows = items.view(), np.zeros(len(items), np.int32)
    items.flags.writeable = False  # one signature, so one compilation
    kernel = count_crisp.sized(steps := len(items) * exponents.size)

    def count(start: int, stop: int) -> None:
        room = aligned((items.shape[1], blocks.shape[2]), np.uint64)
        kernel(items[start:stop], slots, blocks, exponents, room, rows[start:stop])

    if steps > _MOST_WORDS_IN_ONE_CALL:
        over_ranges(count, len(items), steps // 8)
    else:
        count(0, len(items))
    return rows


def _by_first_item(items: Items) -> list[tuple[int, int]]:
    firsts, edges = items[:, 0], [0]
    while edges[-1] < len(items):
        edges.append(bisect_right(firsts, firsts[edges[-1]], edges[-1]))
    return list(pairwise(edges))
