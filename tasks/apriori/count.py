"""The paper's steps 4 and 5: counting candidates on one shard."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.store.cache import Store
from fuzzyrules.tasks import encode
from fuzzyrules.tasks.apriori.blocks import aligned, block_width, blocked
from fuzzyrules.tasks.apriori.kernels import TNORMS, Degrees, Words, count_crisp, count_graded
from fuzzyrules.tasks.apriori.merging import merged
from fuzzyrules.tasks.itemsets import Items, Numbers, Units
from fuzzyrules.tasks.threads import over_ranges

GRADED_BLOCK_WORDS = 32
MERGE_FROM_CANDIDATES = 10_000  # merging a shard's rows takes as long as counting about so many
LEVELS_GROW_BY = 4  # a guess at the candidates still to come
MERGE_FROM_WORDS = 256
MERGE_UP_TO_ITEMS = 256


@dataclass(frozen=True)
class Bitmaps:
    """A shard laid out for the kernels. Slot 0 is empty, and serves the items that it lacks."""

    slots: dict[str, int]
    blocks: Words
    exponents: Words
    """[block, word]: a bit of that word stands for 2 ** exponent rows."""
    graded: Degrees

    @staticmethod
    def of(packed: dict[str, encode.Packed], rows: int) -> "Bitmaps":
        words = -(-rows // 64)
        width = block_width(words)
        crisp = [(item, bits) for item, (bits, _) in packed.items() if bits is not None]
        graded = [(item, held) for item, (_, held) in packed.items() if held is not None]
        blocks = blocked([np.empty(0, np.uint8), *(bits for _, bits in crisp)], words, width, "<u8")
        graded_width = 64 * min(width, GRADED_BLOCK_WORDS)
        return Bitmaps(
            {item: slot for slot, (item, _) in enumerate(crisp + graded, 1)},
            blocks,
            np.zeros_like(blocks[:, 0]),
            blocked([held for _, held in graded], rows, graded_width, "<u2"),
        )

    @property
    def size(self) -> int:
        return self.blocks.nbytes + self.graded.nbytes

    def with_rows_merged(self, names: list[str]) -> "Bitmaps":
        """Good for itemsets of these crisp items alone."""
        slots = np.array([self.slots.get(name, 0) for name in names], np.int32)
        numbers = {name: slot for slot, name in enumerate(names)}
        return Bitmaps(numbers, *merged(self.blocks, slots), self.graded)

    def count(self, items: Items, names: list[str], tnorm: str) -> Units:
        slots = np.array([self.slots.get(name, 0) for name in names], np.int32)
        if not self.graded.size:
            return self._count_crisp(items, slots)
        is_graded = (slots >= self.blocks.shape[1])[items].any(axis=1)
        units = np.empty(len(items), np.int64)
        units[~is_graded] = self._count_crisp(items[~is_graded], slots)
        units[is_graded] = self._count_graded(items[is_graded], slots, TNORMS.index(tnorm))
        return units

    def _count_crisp(self, items: Items, slots: Numbers) -> Units:
        units = np.zeros(len(items), np.int64)
        steps = len(items) * self.blocks[:, 0].size
        kernel = count_crisp.sized(steps)

        def count(start: int, stop: int) -> None:
            prefixes = aligned((items.shape[1], self.blocks.shape[2]), np.uint64)
            rows = slice(start, stop)
            kernel(items[rows], slots, self.blocks, self.exponents, prefixes, units[rows])

        over_ranges(count, len(items), steps // 8)
        return units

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


def read_bitmaps(store: Store, key: str, names: list[str], keep: bool = True) -> Bitmaps:
    """Those of these items at least. Within a run, no level needs more than the one before."""
    kept: tuple[set[str], Bitmaps] | None = store.memo.get(f"{key}/blocked")
    if kept and kept[0].issuperset(names):
        return kept[1]
    entry = store.get(encode.STAGE, key)
    packed = encode.read_packed(store, entry)
    bitmaps = Bitmaps.of({one: packed[one] for one in names if one in packed}, entry.facts["rows"])
    if keep:
        store.memo.take(key)
        store.memo.keep(f"{key}/blocked", (set(names), bitmaps), bitmaps.size)
    return bitmaps


@dataclass(frozen=True)
class Counting:
    """All that travels to whoever counts a shard."""

    bitmaps: str
    items: Items
    names: list[str]
    used: list[int]
    """The positions in `names` that the items can have."""
    tnorm: str
    is_last: bool


def _shortest_bitmaps(store: Store, job: Counting) -> Bitmaps:
    """With equal rows merged, where there are candidates enough for that to pay."""
    place, names = f"{job.bitmaps}/merged", [job.names[at] for at in job.used]
    known: Bitmaps | None = store.memo.get(place)
    if known and all(name in known.slots for name in names):
        return known
    is_first = job.items.shape[1] == 1  # the next level needs only the frequent items
    bitmaps = read_bitmaps(store, job.bitmaps, names, keep=not is_first)
    if (
        bitmaps.graded.size
        or len(job.items) * (1 if job.is_last else LEVELS_GROW_BY) < MERGE_FROM_CANDIDATES
        or bitmaps.exponents.size < MERGE_FROM_WORDS
        or len(names) > MERGE_UP_TO_ITEMS
    ):
        return bitmaps
    bitmaps = bitmaps.with_rows_merged(names)
    store.memo.take(place)
    store.memo.take(f"{job.bitmaps}/blocked")
    store.memo.keep(place, bitmaps, bitmaps.size)
    return bitmaps


def count_expression(bitmaps: Bitmaps, names: list[str], tnorm: str) -> pl.Expr:
    """The units of each row's `items`, an array of positions in `names`."""

    def count(itemsets: pl.Series) -> pl.Series:
        items = itemsets.to_numpy()
        items.flags.writeable = False  # one signature, so one compilation
        return pl.Series(bitmaps.count(items, names, tnorm))

    return pl.col("items").map_batches(count, return_dtype=pl.Int64)


def count_shard(store: Store, job: Counting) -> Units:
    count = count_expression(_shortest_bitmaps(store, job), job.names, job.tnorm)
    plan = pl.LazyFrame({"items": job.items}).select(count)
    return plan.collect(engine="in-memory").to_series().to_numpy()
