"""Counts that earlier runs made. A count depends on the shard and the itemset, never on β."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fuzzyrules.schemas import tables
from fuzzyrules.store.entries import Draft, Entry, Facts
from fuzzyrules.tasks.apriori.count import Counting, count_shard
from fuzzyrules.tasks.apriori.files import CANDIDATES, read_itemsets, to_units
from fuzzyrules.tasks.apriori.lookup import rows_of
from fuzzyrules.tasks.itemsets import UNITS, Numbers, Units, Vocabulary
from fuzzyrules.tasks.session import Recipe, Session

COUNTS_PER_FILE = 1 << 23
FRUITLESS_LOOKUPS = 100  # past so many unhelpful entries in a row, counting is the cheaper way
UNKNOWN = -1


@dataclass
class Ledger:
    """Totals one level's candidates over the shards, counting only what nobody has counted."""

    session: Session
    recipe: Recipe
    stage: str
    items: Numbers
    used: list[int]
    fingerprint: str
    vocabulary: Vocabulary
    shards: list[Facts]
    recount: bool
    counted: int = 0
    shards_counted: int = 0
    _rows_in: dict[str, Numbers | None] = field(default_factory=dict)

    def total(self, draft: Draft) -> tuple[Units, list[list[str]]]:
        """The totals, and which shards' counts each shard-counts file holds."""
        copies = Counter(shard["identity"] for shard in self.shards)
        distinct = list({shard["identity"]: shard for shard in self.shards}.values())
        group_size = max(1, COUNTS_PER_FILE // max(1, len(self.items)))
        groups = [distinct[at : at + group_size] for at in range(0, len(distinct), group_size)]
        total, was_counted = np.zeros(len(self.items), np.int64), np.zeros(len(self.items), bool)
        for number, group in enumerate(groups):
            units = {shard["identity"]: np.full(len(self.items), UNKNOWN) for shard in group}
            if not self.recount:
                self._recall(units)
            self._count(group, units, was_counted)
            for identity, its_units in units.items():
                total += its_units * copies[identity]
            if len(self.shards) > 1:
                counts = pl.DataFrame({identity: one / UNITS for identity, one in units.items()})
                rows = {shard["identity"]: shard["rows"] for shard in group}
                draft.write(counts_file(number), counts, tables.shard_counts(rows))
        self.counted = int(was_counted.sum())
        return total, [[shard["identity"] for shard in group] for group in groups]

    def _count(self, group: list[Facts], units: dict[str, Units], was_counted: np.ndarray) -> None:
        names, tnorm = self.vocabulary.names.to_list(), self.session.settings.tnorm
        jobs, gaps = [], []
        for shard in group:
            gap = units[shard["identity"]] == UNKNOWN
            if gap.any():
                items = self.items if gap.all() else self.items[gap]
                jobs.append(Counting(shard["key"], items, names, self.used, tnorm))
                gaps.append((shard["identity"], gap))
        if jobs:
            self.session.before_real_work(self.recipe)
        results = self.session.map(self.stage, count_shard, jobs, brief=True)
        for (identity, gap), counted in zip(gaps, results, strict=True):
            units[identity][gap] = counted
            was_counted |= gap
            self.shards_counted += 1

    def _recall(self, units: dict[str, Units]) -> None:
        store, fruitless = self.session.store, 0
        open_shards = set(units) if len(self.items) else set()
        for key in store.keys(self.stage):
            if not open_shards or fruitless == FRUITLESS_LOOKUPS:
                return
            record = store.peek(self.stage, key)
            if not record or open_shards.isdisjoint(sum(record.facts["shards"], [])):  # noqa: RUF017
                continue
            fruitless += 1
            if entry := store.find(self.stage, key):
                for identity, known in self._known(entry, open_shards.copy()):
                    gap = units[identity] == UNKNOWN
                    fruitless = 0 if (known[gap] != UNKNOWN).any() else fruitless
                    if np.maximum(units[identity], known, out=units[identity]).min() != UNKNOWN:
                        open_shards.remove(identity)

    def _known(self, entry: Entry, wanted: set[str]) -> Iterator[tuple[str, Units]]:
        """The entry's counts on some shards, in the order of this level's candidates."""
        if entry.key not in self._rows_in:
            self._rows_in[entry.key] = None
            if entry.facts["candidates_fingerprint"] != self.fingerprint:
                theirs = read_itemsets(entry, self.vocabulary, only_frequent=False).items
                self._rows_in[entry.key] = rows_of(self.items, theirs)
        rows = self._rows_in[entry.key]
        for number, group in enumerate(entry.facts["shards"]):
            if not (positions := [at for at, identity in enumerate(group) if identity in wanted]):
                continue
            if counts_file(number) in entry.hashes:
                counts = entry.read(counts_file(number), positions)
            else:  # one shard's counts are the totals
                counts = entry.read(CANDIDATES, [entry.facts["level"]])
            for at, column in zip(positions, counts, strict=True):
                known = to_units(column)
                yield group[at], known if rows is None else np.append(known, UNKNOWN).take(rows)


def counts_file(number: int) -> str:
    return f"shard-counts-{number}.parquet"
