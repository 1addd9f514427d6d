"""A shard laid out for the kernels, and counting on it."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.tasks.apriori.blocks import Words, aligned, block_width, blocked
from fuzzyrules.tasks.apriori.kernels import TNORMS, Degrees, count_crisp, count_graded
from fuzzyrules.tasks.apriori.merging import BITS, Distinct
from fuzzyrules.tasks.encode import Packed
from fuzzyrules.tasks.itemsets import UNITS, Items, Numbers, Units
from fuzzyrules.tasks.threads import in_threads, over_ranges

GRADED_BLOCK_WORDS = 32
NARROW_FROM_CANDIDATES = 2_500  # narrowing the rows takes as long as it saves on about so many

Tally = NDArray[np.integer]
"""A shard's count of each candidate: whole rows in 32 bits, or with degrees units in 64."""


@dataclass(frozen=True)
class Bitmaps:
    """Slot 0 is empty, and serves the items that the shard lacks."""

    slots: dict[str, int]
    blocks: Words
    exponents: Words
    """[block, word]: a bit of that word stands for 2 ** exponent rows."""
    graded: Degrees
    distinct: Distinct | None = None
    """The rows, where they are merged. Every item then has a slot, in the items' order."""

    @staticmethod
    def of(packed: dict[str, Packed], rows: int) -> "Bitmaps":
        words = -(-rows // 64)
        width = block_width(words)
        crisp = [(item, bits) for item, (bits, _) in packed.items() if bits is not None]
        graded = [(item, held) for item, (_, held) in packed.items() if held is not None]
        blocks = blocked([np.empty(0, np.uint8), *(bits for _, bits in crisp)], words, width, "<u8")
        graded_width = 64 * min(width, GRADED_BLOCK_WORDS)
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
        """Good for itemsets of these crisp items alone."""
        distinct = Distinct.of(self.blocks, self._slots_of(names))
        numbers = {name: slot for slot, name in enumerate(names)}
        return Bitmaps(numbers, *distinct.as_bitmaps(), self.graded, distinct)

    def count(self, items: Items, names: list[str], tnorm: str | None) -> Tally:
        """`tnorm` is None where no item of the run is graded."""
        slots = self._slots_of(names)
        if tnorm is None:
            return self._count_crisp(items, slots)
        is_graded = (slots >= self.blocks.shape[1])[items].any(axis=1)
        units = np.empty(len(items), np.int64)
        units[~is_graded] = self._count_crisp(items[~is_graded], slots) * np.int64(UNITS)
        if is_graded.any():
            units[is_graded] = self._count_graded(items[is_graded], slots, TNORMS.index(tnorm))
        return units

    def _slots_of(self, names: list[str]) -> Numbers:
        return np.array([self.slots.get(name, 0) for name in names], np.int32)

    def _count_crisp(self, items: Items, slots: Numbers) -> Numbers:
        rows, steps = np.zeros(len(items), np.int32), len(items) * self.exponents.size
        kernel, distinct = count_crisp.sized(steps), self.distinct

        def count(start: int, stop: int, narrow: bool = False) -> None:
            blocks, exponents, first = self.blocks, self.exponents, 0
            if distinct and narrow and stop - start >= NARROW_FROM_CANDIDATES:
                first = int(slots[items[start, 0]])
                blocks, exponents = distinct.beginning_with(first).as_bitmaps()
            room = aligned((items.shape[1], blocks.shape[2]), np.uint64)
            kernel(items[start:stop], slots - first, blocks, exponents, room, rows[start:stop])

        if distinct and distinct.slots <= BITS and len(items) >= 8 * NARROW_FROM_CANDIDATES:
            in_threads(lambda edges: count(*edges, True), _by_first_item(items), steps // 8)
        else:
            over_ranges(count, len(items), steps // 8)
        return rows

    def _count_graded(self, items: Items, slots: Numbers, tnorm: int) -> Units:
        units = np.zeros(len(items), np.int64)
        steps = len(items) * self.graded[:, 0].size
        kernel = count_graded.sized(steps)
        over_ranges(
            lambda a, b: kernel(items[a:b], slots, self.blocks, self.graded, tnorm, units[a:b]),
            len(items),
            steps // 32,
        )
        return units


def _by_first_item(items: Items) -> list[tuple[int, int]]:
    firsts, edges = items[:, 0], [0]
    while edges[-1] < len(items):
        edges.append(bisect_right(firsts, firsts[edges[-1]], edges[-1]))
    return list(pairwise(edges))
