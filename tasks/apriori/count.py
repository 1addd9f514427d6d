"""The paper's steps 4 and 5: counting candidates on one shard."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fuzzyrules.store.cache import Store
from fuzzyrules.tasks import encode
from fuzzyrules.tasks.apriori.bitmaps import Bitmaps, Counted, Tally
from fuzzyrules.tasks.apriori.inference import UNKNOWN
from fuzzyrules.tasks.itemsets import Items

MERGE_FROM_CANDIDATES = 10_000  # merging a shard's rows takes as long as counting about so many
LEVELS_GROW_BY = 4  # a guess at the candidates still to come
MERGE_FROM_WORDS = 256
MERGE_UP_TO_ITEMS = 256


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
    tnorm: str | None
    """None where no item is graded."""
    levels_left: int
    inferred: Tally | None


def _shortest_bitmaps(store: Store, job: Counting) -> Bitmaps:
    """With equal rows merged, where there are candidates enough for that to pay."""
    place, names = f"{job.bitmaps}/merged", [job.names[at] for at in job.used]
    known: Bitmaps | None = store.memo.get(place)
    if known and all(name in known.slots for name in names):
        return known
    is_first = job.items.shape[1] == 1  # the next level needs only the frequent items
    bitmaps = read_bitmaps(store, job.bitmaps, names, keep=not is_first)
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
    store.memo.take(f"{job.bitmaps}/blocked")
    store.memo.keep(place, bitmaps, bitmaps.size)
    return bitmaps


def count_expression(bitmaps: Bitmaps, job: Counting, before: Counted | None) -> pl.Expr:
    """The tally of each row's `items`, an array of positions in the job's names."""

    def count(itemsets: pl.Series) -> pl.Series:
        items = itemsets.to_numpy()
        items.flags.writeable = False  # one signature, so one compilation
        return pl.Series(bitmaps.count(items, job.names, job.tnorm, before))

    return pl.col("items").map_batches(count, return_dtype=pl.Int64 if job.tnorm else pl.Int32)


def count_shard(store: Store, job: Counting) -> Tally:
    if job.inferred is None:
        return _from_bitmaps(store, job)
    tally, gap = job.inferred.copy(), np.flatnonzero(job.inferred == UNKNOWN)
    if len(gap):
        tally[gap] = _from_bitmaps(store, replace(job, items=job.items.take(gap, axis=0)))
    return tally


def _from_bitmaps(store: Store, job: Counting) -> Tally:
    bitmaps, place = _shortest_bitmaps(store, job), f"{job.bitmaps}/counted"
    before: Counted | None = store.memo.take(place)
    if before and before.items.shape[1] != job.items.shape[1] - 1:  # the cache had a level between
        before = None
    plan = pl.LazyFrame({"items": job.items}).select(count_expression(bitmaps, job, before))
    tally = plan.collect(engine="in-memory").to_series().to_numpy()
    if bitmaps.distinct and job.levels_left and not job.tnorm:
        store.memo.keep(place, Counted(job.items, tally), job.items.nbytes + tally.nbytes)
    return tally
