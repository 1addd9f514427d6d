"""Level 2 of a sparse table. Most of its candidates are in no row, and only the others are kept.

`ShardPairCounter` counts and caches each shard's pairs. With very many pairs, `PooledPairCounter`
counts all shards together and keeps only the pairs near β: counting again on a re-run is faster
than storing the millions that occur once or twice.

A pair's key is first × items + second, where the items are numbered among the frequent ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Integers, Items, Itemsets, Mask, Numbers, code_type
from fuzzyrules.kernels.baskets import Baskets, basket_steps, bitmap_steps
from fuzzyrules.kernels.items import summed, translate
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.facts import LevelFacts
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.apriori import advice, counting
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage, omits_absent_pairs, pairs_file
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.apriori.shard_items import ShardItems
from fuzzyrules.tasks.encode.stage import EncodedShard, copies_of
from fuzzyrules.tasks.itemsets import least_ticks
from fuzzyrules.tasks.session import Recipe, Session

SPARSE_FROM_ITEMS = 256
SPARSE_UP_TO_SHARE = 1 / 32
"""A table is sparse if its mean row holds at most this share of all items."""
POOLED_FROM_PAIRS = 1_000_000
POOLED_UP_TO_CELLS = 1 << 26
"""Pooled shards are all in memory at once, at some 20 bytes a cell."""

_STAGE = level_stage(2)


class Pairs(NamedTuple):
    keys: Integers
    counts: NDArray[np.integer]


def is_sparse(search: Search) -> bool:
    """Whether a table is sparse. That does not depend on β, so that re-runs share their counts."""
    items = len(search.all_items)
    if items < SPARSE_FROM_ITEMS or search.has_graded_items:
        return False
    first = search.levels[0]
    if not (cells := first.facts.get("cells")):  # older releases did not record it
        cells = first.scan(CANDIDATES).select(pl.sum("count")).collect().item()
    return bool(cells <= SPARSE_UP_TO_SHARE * items * search.rows)


def pair_count(groups: Numbers) -> int:
    """Return the pairs of items from different groups.

    >>> pair_count(np.array([0, 0, 1, 2]))
    5
    """
    return int(len(groups) ** 2 - (np.bincount(groups) ** 2).sum()) // 2


def pair_floor(search: Search, shards: list[EncodedShard], singles: Itemsets) -> int:
    """Return the least count of a stored pair of these items. It is 1 unless pairs are very many.

    Otherwise it is a power of two below β, so that runs with a similar β share their pairs.
    A β_2 far above β_1 does not raise it, as the pairs are needed to advise a better β_2.
    """
    items, vocabulary = singles.items[:, 0], search.vocabulary
    if (
        pair_count(vocabulary.groups[items]) < POOLED_FROM_PAIRS
        or singles.ticks.sum() > POOLED_UP_TO_CELLS * TICKS
        or any(shard.weight != 1 for shard in shards)
    ):
        return 1
    beta = search.settings.beta_of(2).support(search.rows)
    ticks = least_ticks(beta, int(vocabulary.divisors[items].min()))
    least = -(-min(ticks, int(singles.ticks.min())) // TICKS)
    return min(least, 1 << max(1, least.bit_length() - 2))


@dataclass(frozen=True)
class PairsJob:
    bitmaps_key: str
    names: list[str]
    groups: Numbers
    is_new: Mask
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
    if (pairs := baskets.pairs(job.groups, job.most)) is None or is_new.all():
        return pairs and Pairs(*pairs)
    keys, counts = pairs
    is_wanted = is_new[keys // size] | is_new[keys % size]
    return Pairs(keys[is_wanted], counts[is_wanted])


def baskets_of(store: Store, job: tuple[str, list[str]]) -> Baskets:
    """Return a shard's baskets, with just the named items."""
    return ShardItems(store, job[0]).baskets(job[1])


class _TooManyPairsError(Exception):
    pass


def _united(parts: list[Pairs], most: int) -> Pairs:
    total = parts[0] if len(parts) == 1 else Pairs(*summed(parts))
    if len(total.keys) > most:
        raise _TooManyPairsError
    return total


class CachedPairs(NamedTuple):
    entry: Entry[LevelFacts]
    uncounted_items: Mask
    """The frequent items whose pairs it lacks."""


@dataclass
class PairCounter(counting.LevelCounter, ABC):
    """Counts the pairs of `singles`, the frequent items, that at least `floor` rows hold."""

    singles: Itemsets
    floor: int

    @staticmethod
    def of(
        session: Session,
        search: Search,
        recipe: Recipe,
        shards: list[EncodedShard],
        recount: bool,
        singles: Itemsets,
    ) -> "PairCounter":
        floor = pair_floor(search, shards, singles)
        kind = PooledPairCounter if floor > 1 else ShardPairCounter
        return kind(session, search, recipe, shards, recount, singles, floor)

    @cached_property
    def items(self) -> Items:
        return self.singles.items[:, 0]

    @cached_property
    def names(self) -> pl.Series:
        return self.search.vocabulary.frame["item"].gather(self.items)

    @cached_property
    def groups(self) -> Numbers:
        return self.search.vocabulary.groups[self.items]

    def totals(self, draft: Draft) -> pl.LazyFrame:
        """Return item_1, item_2 and ticks, and add each shard's pairs to the draft."""
        try:
            total = self._total(self.search.room, draft)
        except _TooManyPairsError:
            raise self.refusal() from None
        return self._as_columns(total.keys).with_columns(ticks=total.counts).lazy()

    def refusal(self) -> LimitError:
        return advice.too_many_candidates(self.search, self._size)

    def _size(self, chosen: Mask, most: int) -> int:
        """Return how many pairs of some frequent items would be kept, or else `most` + 1."""
        singles = self.singles.take(chosen)
        fewer = self.of(self.session, self.search, self.recipe, self.shards, self.recount, singles)
        try:
            return len(fewer._total(most, None).keys)
        except _TooManyPairsError:
            return most + 1

    @abstractmethod
    def _total(self, most: int, draft: Draft | None) -> Pairs:
        """Return the pairs of all shards with their ticks. Raise if there are over `most`."""

    def _stored(self) -> Iterator[tuple[str, LevelFacts]]:
        """Yield the key and facts of the cached entries of a sparse level 2, up to a limit."""
        store = self.session.store
        for key in islice(store.keys(_STAGE), 0 if self.recount else counting.MOST_FAILED_LOOKUPS):
            if (record := store.peek(_STAGE, key)) and omits_absent_pairs(record.facts):
                yield key, record.facts

    def _keyed(self, table: pl.DataFrame, *others: str) -> pl.DataFrame:
        """Return the `key` and `count` of the stored pairs whose items are still frequent."""
        item = pl.col("item_1", "item_2").cast(pl.Enum(self.names), strict=False).to_physical()
        table = table.select(item.cast(pl.Int64), pl.col("count").cast(pl.Int32), *others)
        key = pl.col("item_1") * len(self.items) + pl.col("item_2")
        return table.drop_nulls().select("count", *others, key=key)

    def _as_columns(self, keys: Integers) -> pl.DataFrame:
        size, enum = len(self.items), self.search.vocabulary.enum
        first = keys // size
        numbers = {"item_1": first, "item_2": keys - first * size}
        items = {name: translate(column, self.items) for name, column in numbers.items()}
        return pl.DataFrame(items).select(pl.all().cat.to(enum))


class PooledPairCounter(PairCounter):
    def _total(self, most: int, draft: Draft | None) -> Pairs:
        pairs = self._near_beta(most)
        return Pairs(pairs.keys, pairs.counts * np.int64(TICKS))

    def _near_beta(self, most: int) -> Pairs:
        """Return the pairs that reach the floor, from an entry of the same rows if one has them."""
        store = self.session.store
        for key, facts in self._stored():
            if (
                facts.get("pooled") == self.recipe.inputs["rows"]
                and facts["floor"] <= self.floor
                and self.names.is_in(facts["paired_items"]).all()
                and (entry := store.find(_STAGE, key))
            ):
                pairs = self._keyed(entry.read(CANDIDATES).filter(pl.col("count") >= self.floor))
                return _united([Pairs(pairs["key"].to_numpy(), pairs["count"].to_numpy())], most)
        self.session.before_real_work(self.recipe)
        names = self.names.to_list()
        jobs = [(shard.key, names) for shard in self.shards]
        baskets = Baskets.pooled(list(self.session.map(_STAGE, baskets_of, jobs, brief=True)))
        self.counted, self.shards_counted = pair_count(self.groups), len(jobs)
        if (counted := baskets.pairs(self.groups, most, self.floor)) is None:
            raise _TooManyPairsError
        return Pairs(*counted)


class ShardPairCounter(PairCounter):
    def _total(self, most: int, draft: Draft | None) -> Pairs:
        copies = copies_of(self.shards)
        parts, unwritten = list[Pairs](), dict[str, Pairs]()
        for identity, pairs in self._of_shards(most):
            parts.append(Pairs(pairs.keys, pairs.counts * np.int64(TICKS * copies[identity])))
            if sum(len(part.keys) for part in parts) > 2 * len(parts[0].keys):
                parts = [_united(parts, most)]
            if draft:
                unwritten[identity] = pairs
                if sum(len(part.keys) for part in unwritten.values()) > counting.COUNTS_PER_FILE:
                    self._write(draft, unwritten)
        if draft and unwritten:
            self._write(draft, unwritten)
        return _united(parts, most)

    def _of_shards(self, most: int) -> Iterator[tuple[str, Pairs]]:
        """Yield each shard's pairs: those that are cached, and those that had to be counted."""
        keys = {shard.identity: shard.key for shard in self.shards}
        cached = self._find_cached(set(keys))
        uncounted = dict.fromkeys(keys, np.ones(len(self.items), bool))
        uncounted |= {identity: pairs.uncounted_items for identity, pairs in cached.items()}
        names = self.names.to_list()
        jobs = [
            PairsJob(keys[identity], names, self.groups, is_new, most)
            for identity, is_new in uncounted.items()
            if is_new.any()
        ]
        if jobs:
            self.session.before_real_work(self.recipe)
            is_old = ~np.logical_or.reduce([job.is_new for job in jobs])
            self.counted = pair_count(self.groups) - pair_count(self.groups[is_old])
            self.shards_counted = len(jobs)
        counted = self.session.map(_STAGE, count_pairs, jobs, brief=True)
        read = lru_cache(maxsize=1)(self._read)
        for identity, is_new in uncounted.items():
            parts = []
            if identity in cached:
                entry = cached[identity].entry
                is_in_file = [identity in shards for shards in entry.facts["shards"]]
                parts.append(read(entry.key, is_in_file.index(True))[identity])
            if is_new.any():
                if (pairs := next(counted)) is None:
                    raise _TooManyPairsError
                parts.append(pairs)
            if parts:
                yield identity, _united(parts, most)

    def _find_cached(self, shards: set[str]) -> dict[str, CachedPairs]:
        """Find for each shard the entry that has paired most of the frequent items."""
        store, best = self.session.store, dict[str, CachedPairs]()
        fewest_lacking = dict.fromkeys(shards, len(self.items))
        for key, facts in self._stored():
            if not any(fewest_lacking.values()):
                break
            is_new = ~self.names.is_in(facts["paired_items"]).to_numpy()
            lacking, its_shards = int(is_new.sum()), chain(*facts["shards"])
            helped = [shard for shard in its_shards if lacking < fewest_lacking.get(shard, 0)]
            if helped and (entry := store.find(_STAGE, key)):
                best |= dict.fromkeys(helped, CachedPairs(entry, is_new))
                fewest_lacking |= dict.fromkeys(helped, lacking)
        return best

    def _read(self, key: str, number: int) -> dict[str, Pairs]:
        """Return the pairs of one file's shards, if both their items are still frequent."""
        entry = self.session.store.get(_STAGE, key)
        shards = entry.facts["shards"][number]
        if pairs_file(number) in entry.hashes:
            table = entry.read(pairs_file(number))
        else:  # the pairs of an only shard are the totals
            table = entry.read(CANDIDATES).with_columns(shard=pl.lit(shards[0]))
        table = self._keyed(table, "shard")
        by_shard = table.partition_by("shard", as_dict=True)
        parts = (by_shard.get((shard,), table.clear()) for shard in shards)
        pairs = (Pairs(part["key"].to_numpy(), part["count"].to_numpy()) for part in parts)
        return dict(zip(shards, pairs, strict=True))

    def _write(self, draft: Draft, pairs: dict[str, Pairs]) -> None:
        """Write some shards' pairs as one file, and empty `pairs`."""
        if copies_of(self.shards).total() > 1:  # one shard's pairs are the totals
            table = pl.concat(
                self._as_columns(part.keys).with_columns(
                    shard=pl.lit(identity), count=part.counts.astype(np.int32)
                )
                for identity, part in pairs.items()
            )
            schema = tables.shard_pairs(max(shard.rows for shard in self.shards))
            draft.write(pairs_file(len(self.shards_by_file)), table, schema)
        self.shards_by_file.append(list(pairs))
        pairs.clear()
