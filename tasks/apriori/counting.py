"""Counting a level's candidates over all shards. Only what no earlier run counted is counted."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Items, Units
from fuzzyrules.kernels.items import used_items
from fuzzyrules.store.entries import Draft
from fuzzyrules.tasks.apriori.count_cache import UNKNOWN, CountCache, Tallies
from fuzzyrules.tasks.apriori.shard_counting import CountingJob, count_shard
from fuzzyrules.tasks.encode.stage import EncodedShard, copies_of
from fuzzyrules.tasks.session import Recipe, Session

COUNTS_PER_FILE = 1 << 23


@dataclass(kw_only=True)
class Counter:
    session: Session
    recipe: Recipe
    cache: CountCache
    shards: list[EncodedShard]
    tnorm: str | None
    """None if no item is graded."""
    recount: bool
    """Whether to ignore the cache."""
    counted: int = field(default=0, init=False)
    shards_counted: int = field(default=0, init=False)
    shards_by_file: list[list[str]] = field(default_factory=list, init=False)

    def total(self, draft: Draft, items: Items) -> Units:
        """Count the candidates, and add each shard's counts to the draft."""
        copies = copies_of(self.shards)
        distinct = list({shard.identity: shard for shard in self.shards}.values())
        used = np.flatnonzero(used_items(items, len(self.cache.vocabulary))).tolist()
        total, was_counted = np.zeros(len(items), np.int64), np.zeros(len(items), bool)
        per_file = max(1, COUNTS_PER_FILE // max(1, len(items)))
        for number, start in enumerate(range(0, len(distinct), per_file)):
            shards = distinct[start : start + per_file]
            identities = [shard.identity for shard in shards]
            tallies = {} if self.recount else self.cache.find(items, set(identities))
            self._count_unknown(items, used, shards, tallies, was_counted)
            for identity, tally in tallies.items():
                total += tally if copies[identity] == 1 else tally * np.int64(copies[identity])
            if copies.total() > 1:  # one shard's counts are the totals
                self.cache.write(draft, number, shards, tallies)
            self.shards_by_file.append(identities)
        self.counted = int(np.count_nonzero(was_counted))
        total *= self.cache.units_per_count
        return total

    def _count_unknown(
        self,
        items: Items,
        used: list[int],
        shards: list[EncodedShard],
        tallies: Tallies,
        was_counted: NDArray[np.bool_],
    ) -> None:
        """Fill the gaps in `tallies`, and mark those candidates in `was_counted`."""
        jobs, gaps = [], []
        for shard in shards:
            known = tallies.get(shard.identity)
            gap = None if known is None else np.flatnonzero(known == UNKNOWN)
            if len(unknown := items if gap is None else items.take(gap, axis=0)):
                job = CountingJob(
                    bitmaps_key=shard.key,
                    items=unknown,
                    names=self.cache.vocabulary.names,
                    used=used,
                    tnorm=self.tnorm,
                    levels_left=self.session.settings.last_level - items.shape[1],
                )
                jobs.append(job)
                gaps.append((shard.identity, gap))
            elif known is None:
                tallies[shard.identity] = self.cache.as_tally(np.empty(0, np.int64))
        if jobs:
            self.session.before_real_work(self.recipe)
        results = self.session.map(self.cache.stage, count_shard, jobs, brief=True)
        for (identity, gap), counts in zip(gaps, results, strict=True):
            if gap is None:
                tallies[identity], was_counted[:] = counts, True
            else:
                tallies[identity][gap], was_counted[gap] = counts, True
            self.shards_counted += 1
