"""Counting candidates on one encoded shard: on its bitmaps, or basket by basket."""

from dataclasses import dataclass, replace

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Integers, Items, Numbers, Packed
from fuzzyrules.kernels.baskets import Baskets, basket_steps, bitmap_steps
from fuzzyrules.kernels.bitmaps import Bitmaps, Counted, RowCounts
from fuzzyrules.kernels.item_rows import Lists, bits_of, rows_of_bits
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.store.cache import Store
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.encode.stage import ENCODE, ENCODINGS, read_encoding

MAX_SHARD_BITMAP_BYTES = 1 << 30
MERGE_FROM_CANDIDATES = 10_000  # with fewer, merging a shard's rows costs more than it saves
LEVELS_GROW_BY = 4  # a guess at the candidates still to come
MERGE_FROM_WORDS = 256
MERGE_UP_TO_ITEMS = 256
_MERGED = MemoKind[Bitmaps](lambda bitmaps: bitmaps.size)
_LAST_LEVEL = MemoKind[Counted](lambda counted: counted.items.nbytes + counted.rows.nbytes)
_BLOCKED = MemoKind[tuple[set[str], Bitmaps]](lambda named: named[1].size)
_BASKETS = MemoKind[tuple[list[str], Baskets]](
    lambda named: 2 * named[1].by_item.size + 8 * named[1].row_count
)


@dataclass(frozen=True)
class ShardItems:
    store: Store
    key: str

    @property
    def row_count(self) -> int:
        return self.store.get(ENCODE, self.key).facts["rows"]

    @property
    def is_sparse(self) -> bool:
        """Whether some items come as lists of rows."""
        return self.store.get(ENCODE, self.key).facts.get("sparse", False)

    def encoding(self) -> Encoding:
        return read_encoding(self.store, self.store.get(ENCODE, self.key))

    def bitmaps(self, names: list[str], keep: bool = True) -> Bitmaps:
        """Return the bitmaps of at least these items. Those of one level also serve the next."""
        memo, rows = self.store.memo, self.row_count
        kept = memo.find(_BLOCKED, self.key)
        if kept and kept[0].issuperset(names):
            return kept[1]
        _check_size(len(names), rows)
        encoding, packed = self.encoding(), dict[str, Packed]()
        for name in names:
            if name in encoding.packed:
                packed[name] = encoding.packed[name]
            elif name in encoding.positions:
                packed[name] = bits_of(encoding.lists[encoding.positions[name]], rows), None
        bitmaps = Bitmaps.of(packed, rows)
        if keep:
            if not self.is_sparse:
                memo.pop(ENCODINGS, self.key)
            memo.put(_BLOCKED, self.key, (set(names), bitmaps))
        return bitmaps

    def sizes(self, names: list[str]) -> Integers:
        """Return how many rows hold each item. A graded one counts as held by none."""
        encoding = self.encoding()
        absent = len(encoding.lists)
        positions = [encoding.positions.get(name, absent) for name in names]
        sizes: Integers = np.append(encoding.lists.sizes, 0).take(positions)
        for number, name in enumerate(names if encoding.packed else ()):
            if (bits := encoding.packed.get(name, (None, None))[0]) is not None:
                sizes[number] = np.bitwise_count(bits).sum()
        return sizes

    def baskets(self, names: list[str]) -> Baskets:
        """Return the baskets with just these crisp items, numbered in this order."""
        kept = self.store.memo.find(_BASKETS, self.key)
        if kept and kept[0] == names:
            return kept[1]
        encoding = self.encoding()

        def rows_of(name: str) -> Numbers:
            if name in encoding.positions:
                return encoding.lists[encoding.positions[name]]
            bits, _ = encoding.packed.get(name, (None, None))
            return np.empty(0, np.int32) if bits is None else rows_of_bits(bits)

        baskets = Baskets(Lists.of(list(map(rows_of, names))), self.row_count)
        self.store.memo.put(_BASKETS, self.key, (names, baskets))
        return baskets


def _check_size(items: int, rows: int) -> None:
    if items * rows > 8 * MAX_SHARD_BITMAP_BYTES:
        raise LimitError(
            f"Bitmaps for {items:,} items over {rows:,} rows would pass "
            f"{MAX_SHARD_BITMAP_BYTES >> 30} GiB; use "
            f"--shard-rows {8 * MAX_SHARD_BITMAP_BYTES // items}."
        )


@dataclass(frozen=True)
class CountingJob:
    """All that a thread or a Dask worker needs to count one shard."""

    bitmaps_key: str
    items: Items
    names: list[str]
    used: list[int]
    """The item numbers that occur in `items`, as positions in `names`."""
    tnorm: str | None
    """None where no item is graded."""
    levels_left: int


def _shortest_bitmaps(store: Store, job: CountingJob) -> Bitmaps:
    """Return the bitmaps, with equal rows merged if there are enough candidates for that to pay."""
    names = [job.names[item] for item in job.used]
    known = store.memo.find(_MERGED, job.bitmaps_key)
    if known and all(name in known.slots for name in names):
        return known
    is_first = job.items.shape[1] == 1  # the next level needs only the frequent items
    bitmaps = ShardItems(store, job.bitmaps_key).bitmaps(names, keep=not is_first)
    if (
        is_first
        or bitmaps.graded.size
        or len(job.items) * LEVELS_GROW_BY ** min(job.levels_left, 2) < MERGE_FROM_CANDIDATES
        or bitmaps.exponents.size < MERGE_FROM_WORDS
        or len(names) > MERGE_UP_TO_ITEMS
    ):
        return bitmaps
    bitmaps = bitmaps.with_rows_merged(names)
    store.memo.pop(_BLOCKED, job.bitmaps_key)
    store.memo.put(_MERGED, job.bitmaps_key, bitmaps)
    return bitmaps


def count_shard(store: Store, job: CountingJob) -> RowCounts:
    shard = ShardItems(store, job.bitmaps_key)
    if shard.is_sparse and job.items.shape[1] == 1:
        return _single_items(shard, job)
    if shard.is_sparse and not job.tnorm:
        by_basket = basket_steps(shard.sizes(job.names), shard.row_count, job.items)
        if by_basket < bitmap_steps(len(job.used), shard.row_count, len(job.items)):
            return shard.baskets(job.names).count(job.items)
    return _from_bitmaps(store, job)


def _single_items(shard: ShardItems, job: CountingJob) -> RowCounts:
    """Count level 1, for which the items that are lists of rows need no bitmaps."""
    items = job.items[:, 0]
    rows = shard.sizes(job.names).take(items)
    if not job.tnorm:
        return rows.astype(np.int32)
    ticks, packed = rows * TICKS, shard.encoding().packed
    used = [item for item in job.used if job.names[item] in packed]
    is_packed = np.isin(items, used)
    packed_job = replace(job, items=job.items[is_packed], used=used)
    ticks[is_packed] = _from_bitmaps(shard.store, packed_job)
    return ticks


def _from_bitmaps(store: Store, job: CountingJob) -> RowCounts:
    bitmaps = _shortest_bitmaps(store, job)
    before = store.memo.pop(_LAST_LEVEL, job.bitmaps_key)
    if before and before.items.shape[1] != job.items.shape[1] - 1:  # a level between was cached
        before = None
    row_counts = bitmaps.count(job.items, job.names, job.tnorm, before)
    if bitmaps.distinct and job.levels_left and not job.tnorm:
        store.memo.put(_LAST_LEVEL, job.bitmaps_key, Counted(job.items, row_counts))
    return row_counts
