"""Level 2 of a sparse table. Most of its candidates are in no row, and only the others are kept.

A pair is known by its key: first × items + second, where both count the frequent items.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import UNITS, Items, Numbers, Units, code_type
from fuzzyrules.kernels.baskets import basket_steps, bitmap_steps
from fuzzyrules.kernels.items import summed, translate
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import LevelFacts
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.apriori import counting
from fuzzyrules.tasks.apriori.advice import too_many_candidates
from fuzzyrules.tasks.apriori.count_cache import MOST_FAILED_LOOKUPS
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage, omits_absent_pairs, pairs_file
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.apriori.shard_items import ShardItems
from fuzzyrules.tasks.encode.stage import EncodedShard, copies_of
from fuzzyrules.tasks.session import Recipe, Session

SPARSE_FROM_ITEMS = 256
SPARSE_UP_TO_SHARE = 1 / 32
"""A table is sparse if its mean row holds at most this share of all items."""

_STAGE = level_stage(2)
Flags = NDArray[np.bool_]


class Pairs(NamedTuple):
    keys: Units
    counts: NDArray[np.integer]


def is_sparse(search: Search) -> bool:
    """Whether a table is sparse. That does not depend on β, so that re-runs share their counts."""
    items = len(search.all_items)
    if items < SPARSE_FROM_ITEMS or search.has_graded_items:
        return False
    first = search.levels[0]
    cells = (
        first.facts.get("cells") or first.scan(CANDIDATES).select(pl.sum("count")).collect().item()
    )
    return bool(cells <= SPARSE_UP_TO_SHARE * items * search.rows)


def pair_count(groups: Numbers) -> int:
    """Return the pairs of items from different groups.

    >>> pair_count(np.array([0, 0, 1, 2]))
    5
    """
    return int(len(groups) ** 2 - (np.bincount(groups) ** 2).sum()) // 2


@dataclass(frozen=True)
class PairsJob:
    bitmaps_key: str
    names: list[str]
    groups: Numbers
    is_new: Flags
    """Only the pairs that have one of these items are wanted."""
    most: int


def count_pairs(store: Store, job: PairsJob) -> Pairs | None:
    """Return a shard's pairs in rising order, or None if there are too many."""
    shard, size, is_new = ShardItems(store, job.bitmaps_key), len(job.names), job.is_new
    by_basket = basket_steps(shard.sizes(job.names), shard.row_count)
    if bitmap_steps(size, shard.row_count, size * size // 2) < by_basket:
        is_wanted = (job.groups[:, None] < job.groups) & (is_new[:, None] | is_new)
        items = np.argwhere(is_wanted).astype(code_type(size), order="C")
        counts = shard.bitmaps(job.names).count(items, job.names, None)
        return Pairs(np.flatnonzero(is_wanted)[counts > 0], counts[counts > 0])
    baskets = shard.baskets(job.names)
    if not is_new.all():
        baskets = baskets.holding_any(np.flatnonzero(is_new).astype(np.int32))
    if (found := baskets.pairs(job.groups, job.most)) is None or is_new.all():
        return found and Pairs(*found)
    first, second = np.divmod(found[0], size)
    is_wanted = is_new[first] | is_new[second]
    return Pairs(found[0][is_wanted], found[1][is_wanted])


@dataclass(kw_only=True)
class PairCounter:
    """Finds the pairs of all shards. Only those that no earlier run counted are counted."""

    session: Session
    recipe: Recipe
    search: Search
    shards: list[EncodedShard]
    recount: bool
    room: int
    counted: int = field(default=0, init=False)
    shards_counted: int = field(default=0, init=False)
    shards_by_file: list[list[str]] = field(default_factory=list, init=False)

    @cached_property
    def items(self) -> Items:
        return self.search.frequent_of(self.search.levels[0]).items[:, 0]

    @cached_property
    def names(self) -> pl.Series:
        return self.search.vocabulary.frame["item"].gather(self.items)

    @cached_property
    def groups(self) -> Numbers:
        return self.search.vocabulary.groups[self.items]

    def totals(self, draft: Draft) -> pl.LazyFrame:
        """Return item_1, item_2 and units, and add each shard's pairs to the draft."""
        copies = copies_of(self.shards)
        parts, unwritten = list[Pairs](), dict[str, Pairs]()
        for identity, pairs in self._of_shards():
            parts.append(Pairs(pairs.keys, pairs.counts * np.int64(UNITS * copies[identity])))
            if sum(len(part.keys) for part in parts) > 2 * len(parts[0].keys):
                parts = [self._united(parts)]
            unwritten[identity] = pairs
            if sum(len(own.keys) for own in unwritten.values()) > counting.COUNTS_PER_FILE:
                self._write(draft, unwritten)
        if unwritten:
            self._write(draft, unwritten)
        total = self._united(parts)
        return self._as_columns(total.keys).with_columns(units=total.counts).lazy()

    def _united(self, parts: list[Pairs]) -> Pairs:
        total = parts[0] if len(parts) == 1 else Pairs(*summed(parts))
        if len(total.keys) > self.room:
            raise too_many_candidates(self.search, self.room)
        return total

    def _of_shards(self) -> Iterator[tuple[str, Pairs]]:
        """Yield each shard's pairs."""
        shards = {shard.identity: shard for shard in self.shards}
        known = {} if self.recount else self._best_entries(set(shards))
        all_new = np.ones(len(self.items), bool)
        names = self.names.to_list()
        new = {
            identity: known[identity][1] if identity in known else all_new for identity in shards
        }
        jobs = [
            PairsJob(shards[identity].key, names, self.groups, is_new, self.room)
            for identity, is_new in new.items()
            if is_new.any()
        ]
        if jobs:
            self.session.before_real_work(self.recipe)
            is_old = ~np.logical_or.reduce([job.is_new for job in jobs])
            self.counted = pair_count(self.groups) - pair_count(self.groups[is_old])
            self.shards_counted = len(jobs)
        counted = self.session.map(_STAGE, count_pairs, jobs, brief=True)
        read = lru_cache(maxsize=1)(self._read)
        for identity, is_new in new.items():
            parts = []
            if identity in known:
                parts.append(self._stored(known[identity][0], identity, read))
            if is_new.any():
                if (found := next(counted)) is None:
                    raise too_many_candidates(self.search, self.room)
                parts.append(found)
            if parts:
                yield identity, self._united(parts)

    @staticmethod
    def _stored(
        entry: Entry[LevelFacts], identity: str, read: Callable[[str, int], dict[str, Pairs]]
    ) -> Pairs:
        files = (number for number, own in enumerate(entry.facts["shards"]) if identity in own)
        return read(entry.key, next(files))[identity]

    def _best_entries(self, shards: set[str]) -> dict[str, tuple[Entry[LevelFacts], Flags]]:
        """Find for each shard the entry that paired most of the items, and those that it lacks."""
        store, incomplete = self.session.store, shards.copy()
        best: dict[str, tuple[Entry[LevelFacts], Flags]] = {}
        for key in islice(store.keys(_STAGE), MOST_FAILED_LOOKUPS):
            if not incomplete:
                break
            record = store.peek(_STAGE, key)
            if not record or not omits_absent_pairs(record.facts):
                continue
            is_new = ~self.names.is_in(record.facts["paired_items"]).to_numpy()
            helped = [
                shard
                for shard in incomplete.intersection(chain(*record.facts["shards"]))
                if is_new.sum() < (best[shard][1].sum() if shard in best else len(is_new))
            ]
            if helped and (entry := store.find(_STAGE, key)):
                best |= dict.fromkeys(helped, (entry, is_new))
                incomplete.difference_update(() if is_new.any() else helped)
        return best

    def _read(self, key: str, number: int) -> dict[str, Pairs]:
        """Return the pairs of one file's shards, as far as their items are still frequent."""
        entry = self.session.store.get(_STAGE, key)
        shards = entry.facts["shards"][number]
        if pairs_file(number) in entry.hashes:
            table = entry.read(pairs_file(number))
        else:  # the pairs of an only shard are the totals
            table = entry.read(CANDIDATES).with_columns(shard=pl.lit(shards[0]))
        item = pl.col("item_1", "item_2").cast(pl.Enum(self.names), strict=False).to_physical()
        table = table.select(item.cast(pl.Int64), pl.col("count").cast(pl.Int32), "shard")
        key_of_pair = pl.col("item_1") * len(self.items) + pl.col("item_2")
        table = table.drop_nulls().select("shard", "count", key=key_of_pair)
        found = table.partition_by("shard", as_dict=True)
        tables_of_shards = (found.get((shard,), table.clear()) for shard in shards)
        pairs = (Pairs(own["key"].to_numpy(), own["count"].to_numpy()) for own in tables_of_shards)
        return dict(zip(shards, pairs, strict=True))

    def _write(self, draft: Draft, pairs: dict[str, Pairs]) -> None:
        """Write some shards' pairs as one file, and empty `pairs`."""
        if copies_of(self.shards).total() > 1:  # one shard's pairs are the totals
            table = pl.concat(
                self._as_columns(own.keys).with_columns(
                    shard=pl.lit(identity), count=own.counts.astype(np.int32)
                )
                for identity, own in pairs.items()
            )
            schema = tables.shard_pairs(max(shard.rows for shard in self.shards))
            draft.write(pairs_file(len(self.shards_by_file)), table, schema)
        self.shards_by_file.append(list(pairs))
        pairs.clear()

    def _as_columns(self, keys: Units) -> pl.DataFrame:
        size, enum = len(self.items), self.search.vocabulary.enum
        first = keys // size
        numbers = {"item_1": first, "item_2": keys - first * size}
        items = {name: translate(own, self.items) for name, own in numbers.items()}
        return pl.DataFrame(items).select(pl.all().cat.to(enum))
