"""Counting the rows that rules share, shard by shard."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fuzzyrules.kernels.arrays import Integers, Numbers
from fuzzyrules.kernels.bitmaps import Bitmaps
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.apriori.shard_items import ShardItems
from fuzzyrules.tasks.encode.stage import EncodedShard, copies_of
from fuzzyrules.tasks.session import Session


@dataclass(frozen=True)
class OverlapJob:
    bitmaps_key: str
    names: list[str]
    items: Numbers
    """A row of positions in `names` for each itemset."""

    def bitmaps(self, store: Store) -> Bitmaps:
        return ShardItems(store, self.bitmaps_key).bitmaps(self.names)


@dataclass(frozen=True)
class Overlaps:
    """Counts itemsets of crisp items. They come as rows of item numbers, padded with -1."""

    session: Session
    shards: list[EncodedShard]
    names: list[str]

    def holding_each(self, itemsets: Numbers) -> Integers:
        return self._total(_holding_each, itemsets)

    def holding_any(self, itemsets: Numbers) -> int:
        return int(self._total(_holding_any, itemsets)[0])

    def _total(self, count: Callable[[Store, OverlapJob], Any], itemsets: Numbers) -> Integers:
        filled = np.where(itemsets < 0, itemsets[:, :1], itemsets)  # a repeat changes no count
        used, items = np.unique(filled, return_inverse=True)
        job = partial(
            OverlapJob, names=[self.names[item] for item in used], items=items.astype(np.int32)
        )
        copies = copies_of(self.shards)
        keys = {shard.identity: shard.key for shard in self.shards}
        counts = self.session.map("rules", count, list(map(job, keys.values())), brief=True)
        weighed = (rows * np.int64(copies[shard]) for shard, rows in zip(keys, counts, strict=True))
        return np.asarray(sum(weighed))


def _holding_each(store: Store, job: OverlapJob) -> Any:
    return job.bitmaps(store).count(job.items, job.names, None)


def _holding_any(store: Store, job: OverlapJob) -> Integers:
    bitmaps = job.bitmaps(store)
    slots, held = np.array([bitmaps.slots.get(name, 0) for name in job.names]), np.uint64(0)
    for itemset in job.items:
        held = held | np.bitwise_and.reduce(bitmaps.blocks[:, slots[itemset]], axis=1)
    return np.array([np.bitwise_count(held).sum()], np.int64)
