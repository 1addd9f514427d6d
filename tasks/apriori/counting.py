"""Counting a level's candidates over all shards.

A level caches each shard's counts. They do not depend on β, so a run counts only the candidates
that no earlier run has counted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Items, Mask, Numbers, Ticks
from fuzzyrules.kernels.bitmaps import RowCounts
from fuzzyrules.kernels.items import used_items
from fuzzyrules.kernels.lookup import rows_of
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import LevelFacts
from fuzzyrules.schemas.names import dimension_of
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.apriori.files import (
    CANDIDATES,
    counts_file,
    omits_absent_pairs,
    read_itemsets,
    to_ticks,
)
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.apriori.shard_items import CountingJob, count_shard
from fuzzyrules.tasks.encode.stage import EncodedShard, copies_of
from fuzzyrules.tasks.session import Recipe, Session

COUNTS_PER_FILE = 1 << 23
MOST_FAILED_LOOKUPS = 100  # after so many entries in a row that do not help, counting is cheaper
UNKNOWN = -1

CountsByShard = dict[str, RowCounts]
"""Each shard's counts, by its identity."""


@dataclass
class LevelCounter:
    """The inputs for counting the search's next level, and a record of the work done."""

    session: Session
    search: Search
    recipe: Recipe
    shards: list[EncodedShard]
    recount: bool
    """Whether to ignore the cache."""
    counted: int = field(default=0, init=False)
    shards_counted: int = field(default=0, init=False)
    shards_by_file: list[list[str]] = field(default_factory=list, init=False)


@dataclass
class CandidateCounter(LevelCounter):
    _rows_by_entry: dict[str, Numbers] = field(default_factory=dict)

    def total(self, draft: Draft, items: Items) -> Ticks:
        """Count the candidates, and add each shard's counts to the draft."""
        copies, is_graded = copies_of(self.shards), self.search.has_graded_items
        distinct = list({shard.identity: shard for shard in self.shards}.values())
        used = np.flatnonzero(used_items(items, len(self.search.vocabulary))).tolist()
        total, was_counted = np.zeros(len(items), np.int64), np.zeros(len(items), bool)
        per_file = max(1, COUNTS_PER_FILE // max(1, len(items)))
        for number, start in enumerate(range(0, len(distinct), per_file)):
            shards = distinct[start : start + per_file]
            rows = {shard.identity: shard.rows for shard in shards}
            by_identity = {} if self.recount else self._cached(items, set(rows))
            self._count_unknown(items, used, shards, by_identity, was_counted)
            for identity, counts in by_identity.items():
                total += counts if copies[identity] == 1 else counts * np.int64(copies[identity])
            if copies.total() > 1:  # one shard's counts are the totals
                table = {
                    key: by_identity[key] / TICKS if is_graded else by_identity[key] for key in rows
                }
                draft.write(counts_file(number), pl.DataFrame(table), tables.shard_counts(rows))
            self.shards_by_file.append(list(rows))
        self.counted = int(np.count_nonzero(was_counted))
        total *= 1 if is_graded else TICKS
        return total

    def _count_unknown(
        self,
        items: Items,
        used: list[int],
        shards: list[EncodedShard],
        by_identity: CountsByShard,
        was_counted: Mask,
    ) -> None:
        """Fill the gaps in `by_identity`, and mark those candidates in `was_counted`."""
        search, jobs, gaps = self.search, [], []
        names, levels_left = search.vocabulary.names, search.settings.last_level - items.shape[1]
        for shard in shards:
            cached = by_identity.get(shard.identity)
            gap = None if cached is None else np.flatnonzero(cached == UNKNOWN)
            if len(unknown := items if gap is None else items.take(gap, axis=0)):
                jobs.append(CountingJob(shard.key, unknown, names, used, search.tnorm, levels_left))
                gaps.append((shard.identity, gap))
            elif cached is None:
                by_identity[shard.identity] = self._as_row_counts(np.empty(0, np.int64))
        if jobs:
            self.session.before_real_work(self.recipe)
        results = self.session.map(search.next_stage, count_shard, jobs, brief=True)
        for (identity, gap), counts in zip(gaps, results, strict=True):
            if gap is None:
                by_identity[identity], was_counted[:] = counts, True
            else:
                by_identity[identity][gap], was_counted[gap] = counts, True
            self.shards_counted += 1

    def _as_row_counts(self, ticks: Ticks) -> RowCounts:
        return ticks if self.search.has_graded_items else (ticks // TICKS).astype(np.int32)

    def _cached(self, items: Items, shards: set[str]) -> CountsByShard:
        """Return the stored counts of these shards, with UNKNOWN for a candidate never counted."""
        store, stage = self.session.store, self.search.next_stage
        by_identity: CountsByShard = {}
        incomplete, failed_lookups = shards.copy() if len(items) else set(), 0
        for key in store.keys(stage):
            if not incomplete or failed_lookups == MOST_FAILED_LOOKUPS:
                break
            record = store.peek(stage, key)
            if not record or omits_absent_pairs(record.facts):
                continue
            if incomplete.isdisjoint(chain(*record.facts["shards"])):
                continue
            failed_lookups += 1
            if entry := store.find(stage, key):
                for identity, row_counts in self._read(entry, items, incomplete.copy()):
                    before = by_identity.get(identity, UNKNOWN)
                    failed_lookups = 0 if (row_counts > before).any() else failed_lookups
                    by_identity[identity] = np.maximum(row_counts, before)
                    if by_identity[identity].min() != UNKNOWN:
                        incomplete.remove(identity)
        return by_identity

    def _read(
        self, entry: Entry[LevelFacts], items: Items, wanted: set[str]
    ) -> Iterator[tuple[str, RowCounts]]:
        """Yield an entry's counts on the wanted shards, in the order of `items`."""
        is_same = entry.facts["candidates_fingerprint"] == self.search.next_fingerprint
        rows = None if is_same else self._rows_in(entry, items)
        for number, shards in enumerate(entry.facts["shards"]):
            positions = [position for position, shard in enumerate(shards) if shard in wanted]
            if not positions:
                continue
            if counts_file(number) in entry.hashes:
                counts = entry.read(counts_file(number), positions)
            else:  # the counts of an only shard are the totals
                counts = entry.scan(CANDIDATES).select("count").collect()
            for position, column in zip(positions, counts, strict=True):
                if column.dtype == pl.Int32 and not self.search.has_graded_items:
                    row_counts: RowCounts = column.to_numpy()
                else:
                    row_counts = self._as_row_counts(to_ticks(column))
                if rows is not None:
                    if_absent = np.array([0, UNKNOWN], row_counts.dtype)  # for the rows -2 and -1
                    row_counts = np.append(row_counts, if_absent).take(rows)
                yield shards[position], row_counts

    def _rows_in(self, entry: Entry[LevelFacts], items: Items) -> Numbers:
        """Return each candidate's position in an entry that was made for other candidates.

        A candidate that the entry lacks gets -1, or -2 if its count there is known to be 0.
        """
        vocabulary = self.search.vocabulary
        if entry.key not in self._rows_by_entry:
            stored = read_itemsets(entry, vocabulary).items
            usable = np.flatnonzero(reduce(np.maximum, stored.T) < len(vocabulary))
            rows = rows_of(items, stored if len(usable) == len(stored) else stored[usable])
            rows = self._rows_by_entry[entry.key] = np.append(usable, -1).astype(np.int32)[rows]
            if items.shape[1] == 1:  # level 1 has every value of the dimensions that it mined
                names = entry.scan(CANDIDATES).select(pl.col("item_1").cast(pl.String)).collect()
                mined = list(set(map(dimension_of, names["item_1"])))
                was_mined = vocabulary.frame["dimension"].is_in(mined).to_numpy()
                rows[(rows < 0) & was_mined[items[:, 0]]] = -2
        return self._rows_by_entry[entry.key]
