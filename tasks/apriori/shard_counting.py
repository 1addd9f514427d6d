"""Counting candidates on the bitmaps of one shard."""

from dataclasses import dataclass, replace

import numpy as np

from fuzzyrules.kernels.arrays import Items
from fuzzyrules.kernels.bitmaps import Bitmaps, Counted, Tally
from fuzzyrules.kernels.inference import UNKNOWN
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks import encode

MERGE_FROM_CANDIDATES = 10_000  # merging a shard's rows takes as long as counting about so many
LEVELS_GROW_BY = 4  # a guess at the candidates still to come
MERGE_FROM_WORDS = 256
MERGE_UP_TO_ITEMS = 256


def read_bitmaps(store: Store, key: str, names: list[str], keep: bool = True) -> Bitmaps:
    """Return the bitmaps of at least these items. No level needs more than the one before."""
    kept: tuple[set[str], Bitmaps] | None = store.memo.get(f"{key}/blocked")
    if kept and kept[0].issuperset(names):
        return kept[1]
    entry = store.get(encode.ENCODE, key)
    packed = encode.read_packed(store, entry)
    bitmaps = Bitmaps.of(
        {name: packed[name] for name in names if name in packed}, entry.facts["rows"]
    )
    if keep:
        store.memo.take(key)
        store.memo.keep(f"{key}/blocked", (set(names), bitmaps), bitmaps.size)
    return bitmaps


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
    inferred: Tally | None


def _shortest_bitmaps(store: Store, job: CountingJob) -> Bitmaps:
    """Return the bitmaps, with equal rows merged if there are enough candidates for that to pay."""
    place, names = f"{job.bitmaps_key}/merged", [job.names[item] for item in job.used]
    known: Bitmaps | None = store.memo.get(place)
    if known and all(name in known.slots for name in names):
        return known
    is_first = job.items.shape[1] == 1  # the next level needs only the frequent items
    bitmaps = read_bitmaps(store, job.bitmaps_key, names, keep=not is_first)
    if (
        is_first
        or bitmaps.graded.size
        or len(job.items) * LEVELS_GROW_BY ** min(job.levels_left, 2) < MERGE_FROM_CANDIDATES
        or bitmaps.exponents.size < MERGE_FROM_WORDS
        or len(names) > MERGE_UP_TO_ITEMS
    ):
        return bitmaps
    bitmaps = bitmaps.with_rows_merged(names)
    store.memo.take(place)
    store.memo.take(f"{job.bitmaps_key}/blocked")
    store.memo.keep(place, bitmaps, bitmaps.size)
    return bitmaps


def count_shard(store: Store, job: CountingJob) -> Tally:
    if job.inferred is None:
        return _from_bitmaps(store, job)
    tally, gap = job.inferred.copy(), np.flatnonzero(job.inferred == UNKNOWN)
    if len(gap):
        tally[gap] = _from_bitmaps(store, replace(job, items=job.items.take(gap, axis=0)))
    return tally


def _from_bitmaps(store: Store, job: CountingJob) -> Tally:
    bitmaps, place = _shortest_bitmaps(store, job), f"{job.bitmaps_key}/counted"
    before: Counted | None = store.memo.take(place)
    if before and before.items.shape[1] != job.items.shape[1] - 1:  # the cache had a level between
        before = None
    items = job.items.view()
    items.flags.writeable = False  # one signature, so one compilation
    tally = bitmaps.count(items, job.names, job.tnorm, before)
    if bitmaps.distinct and job.levels_left and not job.tnorm:
        store.memo.keep(place, Counted(job.items, tally), job.items.nbytes + tally.nbytes)
    return tally
