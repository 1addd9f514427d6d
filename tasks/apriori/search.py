"""The levels mined so far, read from the store only when something needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.apriori.files import read_itemsets
from fuzzyrules.tasks.apriori.inference import Spares
from fuzzyrules.tasks.apriori.join import Join, Linked, has_candidates
from fuzzyrules.tasks.itemsets import Itemsets, Units, Vocabulary
from fuzzyrules.tasks.qualify import read_vocabulary
from fuzzyrules.tasks.threads import in_threads
from fuzzyrules.tasks.validate.cells import Table


@dataclass
class Search:
    store: Store
    settings: Settings
    table: Table
    qualified: Entry
    levels: list[Entry] = field(default_factory=list)
    spares: dict[str, Spares] = field(default_factory=dict)
    """Of the frequent itemsets of the levels that this run has mined."""
    _frequent: dict[str, Itemsets] = field(default_factory=dict)
    _joins: dict[str, Join] = field(default_factory=dict)

    @cached_property
    def rows(self) -> int:
        return self.table.rows

    @property
    def columns(self) -> list[str]:
        return self.table.columns

    @property
    def multi_valued(self) -> list[str]:
        return self.table.multi_valued

    @property
    def has_graded_items(self) -> bool:
        return any("labels" in one for one in self.qualified.facts["labellings"].values())

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return read_vocabulary(self.store, self.qualified, self.settings)

    @property
    def fingerprint(self) -> str:
        """Of the rows and of every frequent itemset, whatever β led to them."""
        shards = sorted(one for group in self.levels[0].facts["shards"] for one in group)
        copies = sorted(shard.key for shard in self.table.shards)
        found = [level.facts["fingerprint"] for level in self.levels if level.facts["frequent"]]
        return fingerprints.of_content([shards, copies, found])

    @property
    def candidates_fingerprint(self) -> str:
        return fingerprints.of_content([one.facts["candidates_fingerprint"] for one in self.levels])

    @property
    def frequent(self) -> list[Itemsets]:
        """Level 1 first, without an empty last level."""
        filled = [level for level in self.levels if level.facts["frequent"]]
        unread = sum(level.key not in self._frequent for level in filled)
        return in_threads(self.frequent_of, filled, steps=unread << 16)

    def frequent_of(self, level: Entry) -> Itemsets:
        if level.key not in self._frequent:
            self._frequent[level.key] = read_itemsets(level, self.vocabulary, only_frequent=True)
        return self._frequent[level.key]

    def candidates(self) -> Iterator[Itemsets]:
        for level in self.levels:
            yield read_itemsets(level, self.vocabulary, only_frequent=False)

    def remember(self, key: str, frequent: Linked, units: Units) -> bool:
        """Returns whether these itemsets give the next level any candidate."""
        self._frequent[key], self._joins = Itemsets(frequent.items, units), {}
        if not len(frequent.subsets):
            return has_candidates(frequent.items, self.vocabulary.groups)
        self._joins[key] = Join(frequent, self.vocabulary.groups)
        return self._joins[key].size(most=0) > 0

    def last_join(self) -> Join:
        last = self.levels[-1]
        if last.key not in self._joins:
            linked = Linked.of(self.frequent_of(last).items)
            self._joins = {last.key: Join(linked, self.vocabulary.groups)}
        return self._joins[last.key]

    def stopped_because(self) -> str | None:
        """The paper's steps 7 and 8. None while there is another level to mine."""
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
