"""Counting candidates on one shard: on its bitmaps, or basket by basket."""

from dataclasses import dataclass, replace

import numpy as np

from fuzzyrules.kernels.arrays import UNITS, Items
from fuzzyrules.kernels.baskets import basket_steps, bitmap_steps
from fuzzyrules.kernels.bitmaps import Bitmaps, Counted, Tally
from fuzzyrules.store.cache import Store
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.apriori.shard_items import BLOCKED, ShardItems

MERGE_FROM_CANDIDATES = 10_000  # merging a shard's rows takes as long as counting about so many
LEVELS_GROW_BY = 4  # a guess at the candidates still to come
MERGE_FROM_WORDS = 256
MERGE_UP_TO_ITEMS = 256
_MERGED = MemoKind[Bitmaps](lambda bitmaps: bitmaps.size)
_LAST_LEVEL = MemoKind[Counted](lambda counted: counted.items.nbytes + counted.rows.nbytes)


@dataclass(frozen=True)
class CountingJob:
    """All that a thread or a Dask worker needs to count one shard."""

    bitmaps_key: str
    items: Items
    names: list[str]
    used: list[int]
    """The positions in `names` that the items can have."""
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
    store.memo.pop(BLOCKED, job.bitmaps_key)
    store.memo.put(_MERGED, job.bitmaps_key, bitmaps)
    return bitmaps


def count_shard(store: Store, job: CountingJob) -> Tally:
    shard = ShardItems(store, job.bitmaps_key)
    if shard.is_sparse and job.items.shape[1] == 1:
        return _single_items(shard, job)
    if shard.is_sparse and not job.tnorm:
        by_basket = basket_steps(shard.sizes(job.names), shard.row_count, job.items)
        if by_basket < bitmap_steps(len(job.used), shard.row_count, len(job.items)):
            return shard.baskets(job.names).count(job.items)
    return _from_bitmaps(store, job)


def _single_items(shard: ShardItems, job: CountingJob) -> Tally:
    """Count level 1, for which the items that are lists of rows need no bitmaps."""
    items = job.items[:, 0]
    rows = shard.sizes(job.names).take(items)
    if not job.tnorm:
        return rows.astype(np.int32)
    units, packed = rows * UNITS, shard.encoding().packed
    used = [item for item in job.used if job.names[item] in packed]
    is_packed = np.isin(items, used)
    units[is_packed] = _from_bitmaps(
        shard.store, replace(job, items=job.items[is_packed], used=used)
    )
    return units


def _from_bitmaps(store: Store, job: CountingJob) -> Tally:
    bitmaps = _shortest_bitmaps(store, job)
    before = store.memo.pop(_LAST_LEVEL, job.bitmaps_key)
    if before and before.items.shape[1] != job.items.shape[1] - 1:  # the cache had a level between
        before = None
    tally = bitmaps.count(job.items, job.names, job.tnorm, before)
    if bitmaps.distinct and job.levels_left and not job.tnorm:
        store.memo.put(_LAST_LEVEL, job.bitmaps_key, Counted(job.items, tally))
    return tally
