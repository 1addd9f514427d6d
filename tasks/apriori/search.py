"""The levels mined so far, read from the store only when something needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fuzzyrules.kernels.arrays import Itemsets
from fuzzyrules.kernels.join import Join, Linked, has_candidates
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.facts import LevelFacts, QualifyFacts
from fuzzyrules.schemas.settings import DEEPEST_LEVEL, Settings
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.apriori.files import (
    level_stage,
    omits_absent_pairs,
    read_itemsets,
    stored_candidates,
)
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.qualify.stage import read_vocabulary
from fuzzyrules.tasks.table.model import Table

NARROWED_FROM_ITEMS = 256


def weighed(identity: str, weight: int, rows: str | None = None) -> str:
    """Identify a shard together with its weight, and with the `rows` that have that weight."""
    return identity if weight == 1 else f"{identity} {rows} × {weight}"


@dataclass
class Search:
    store: Store
    settings: Settings
    table: Table
    qualified: Entry[QualifyFacts]
    levels: list[Entry[LevelFacts]] = field(default_factory=list)
    _frequent: dict[str, Itemsets] = field(default_factory=dict)
    _free: dict[str, Itemsets] = field(default_factory=dict)
    _joins: dict[str, Join] = field(default_factory=dict)

    @cached_property
    def rows(self) -> int:
        return self.table.rows

    @property
    def next_level(self) -> int:
        return len(self.levels) + 1

    @property
    def next_stage(self) -> Stage[LevelFacts]:
        return level_stage(self.next_level)

    @property
    def next_fingerprint(self) -> str:
        """A hash of what decides the next level's candidates."""
        if not self.levels:
            return fingerprints.of_content(self.qualified.facts["items"])
        return fingerprints.of_content([self.levels[-1].facts["fingerprint"], self.multi_valued])

    @property
    def room(self) -> int:
        """How many more candidates `max_candidates` allows."""
        so_far = sum(stored_candidates(level.facts) for level in self.levels)
        return self.settings.max_candidates - so_far

    @property
    def columns(self) -> list[str]:
        return self.table.columns

    @property
    def multi_valued(self) -> list[str]:
        return self.table.multi_valued

    @cached_property
    def has_graded_items(self) -> bool:
        labellings = self.qualified.facts["labellings"].values()
        return any("labels" in labelling for labelling in labellings)

    @cached_property
    def joins_only_free(self) -> bool:
        """Whether a level need only join the free itemsets, those with no subset of the same count.

        The closed and maximal itemsets can be derived from those on two conditions: frequency
        depends on the count alone, and an itemset may take any item that all its rows hold.
        """
        if len(self.levels) > 1:  # an older release joined all of them
            return "free" in self.levels[1].facts
        settings, labellings = self.settings, self.qualified.facts["labellings"].values()
        may_overlap = any(one.keys() & {"labels", "intervals", "sets"} for one in labellings)
        return (
            settings.itemsets != "all"
            and not settings.rules
            and settings.weighting == "none"
            and len({beta.support(self.rows) for beta in settings.betas}) == 1
            and not may_overlap
            and settings.last_level >= min(DEEPEST_LEVEL, len(np.unique(self.all_items.groups)))
        )

    @property
    def tnorm(self) -> str | None:
        """None if no item is graded."""
        return self.settings.tnorm if self.has_graded_items else None

    @cached_property
    def all_items(self) -> Vocabulary:
        return read_vocabulary(self.store, self.qualified, self.settings)

    @property
    def vocabulary(self) -> Vocabulary:
        """The items that levels refer to by number: all, or if they are many the frequent ones."""
        is_narrowed = self.levels and len(self.all_items) >= NARROWED_FROM_ITEMS
        return self._frequent_items if is_narrowed else self.all_items

    @cached_property
    def _frequent_items(self) -> Vocabulary:
        first = self.levels[0]
        frequent = self._frequent.get(first.key)
        if frequent is None:
            frequent = read_itemsets(first, self.all_items, "frequent")
        narrowed = self.all_items.only(frequent.items[:, 0])
        numbers = np.arange(len(narrowed), dtype=narrowed.item_type).reshape(-1, 1)
        self._frequent[first.key] = Itemsets(numbers, frequent.ticks)
        return narrowed

    @property
    def fingerprint(self) -> str:
        """A hash of the rows and of every frequent itemset, independent of the β that gave them."""
        itemsets = [level.facts["fingerprint"] for level in self.levels if level.facts["frequent"]]
        shards = sorted(shard for group in self.levels[0].facts["shards"] for shard in group)
        copies = sorted(
            weighed(self.table.reader(self.store, shard).content, shard.weight, shard.check)
            for shard in self.table.shards
        )
        return fingerprints.of_content([shards, copies, itemsets])

    @property
    def candidates_fingerprint(self) -> str:
        return fingerprints.of_content(
            [level.facts["candidates_fingerprint"] for level in self.levels]
        )

    @property
    def frequent(self) -> list[Itemsets]:
        """The frequent itemsets of each level that has any, from level 1 on."""
        filled = [level for level in self.levels if level.facts["frequent"]]
        self.frequent_of(self.levels[0])  # this fixes the numbering before the threads need it
        unread = sum(level.key not in self._frequent for level in filled)
        return in_threads(self.frequent_of, filled, steps=unread << 16)

    def frequent_of(self, level: Entry[LevelFacts]) -> Itemsets:
        vocabulary = self.vocabulary  # first, as finding it may renumber level 1
        if level.key not in self._frequent:
            self._frequent[level.key] = read_itemsets(level, vocabulary, "frequent")
        return self._frequent[level.key]

    def joined_of(self, level: Entry[LevelFacts]) -> Itemsets:
        """Return the itemsets of a level that the next one joins."""
        if "free" not in level.facts:
            return self.frequent_of(level)
        if level.key not in self._free:
            self._free = {level.key: read_itemsets(level, self.vocabulary, "frequent", "free")}
        return self._free[level.key]

    def candidates(self) -> Iterator[Itemsets]:
        """Yield the candidates of each level after the first that stores them all."""
        for level in self.levels[1:]:
            if not omits_absent_pairs(level.facts):
                yield read_itemsets(level, self.vocabulary)

    @property
    def has_sparse_pairs(self) -> bool:
        """Whether level 2 leaves out the candidates that are in no row, or in few."""
        return any(omits_absent_pairs(level.facts) for level in self.levels)

    def remember(
        self, key: str, frequent: Itemsets, joined: Itemsets, linked: Linked | None
    ) -> bool:
        """Keep a new level in memory, and return whether it gives the next level any candidate."""
        self._frequent[key], self._free, self._joins = frequent, {key: joined}, {}
        if linked is None or not len(linked.subsets):
            return has_candidates(joined.items, self.vocabulary.groups)
        self._joins[key] = Join(linked, self.vocabulary.groups)
        return self._joins[key].size(most=0) > 0

    def compiled_join(self) -> Join:
        """Return the compiled self-join of the last level."""
        last = self.levels[-1]
        if last.key not in self._joins:
            linked = Linked.of(self.joined_of(last).items)
            self._joins = {last.key: Join(linked, self.vocabulary.groups)}
        return self._joins[last.key]

    def stopped_because(self) -> str | None:
        """Tell why the search is over (the paper's steps 7 and 8), or return None if it is not."""
        if not self.levels:
            return None
        settings, level, last = self.settings, len(self.levels), self.levels[-1].facts
        if not last["candidates"]:
            return "no column qualifies"
        if not last["frequent"]:
            return f"no candidate of level {level} is frequent"
        if not last["has_next"]:
            return f"level {level + 1} has no candidates"
        if level < settings.last_level:
            return None
        if settings.max_level:
            return f"max_level is {level}"
        if settings.beta is None and level < settings.lambda_:
            return f"a first look ends at level {level}"
        return f"λ = {settings.lambda_} makes level {level} the last"
