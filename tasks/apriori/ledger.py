"""Counts that earlier runs made. A count depends on the shard and the itemset, never on β."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import polars as pl

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.coded import CodedTable
from fuzzyrules.store.entries import Draft, Entry, Facts
from fuzzyrules.tasks.apriori.bitmaps import Tally
from fuzzyrules.tasks.apriori.count import Counting, count_shard
from fuzzyrules.tasks.apriori.files import CANDIDATES, read_itemsets, to_units
from fuzzyrules.tasks.apriori.inference import UNKNOWN
from fuzzyrules.tasks.apriori.lookup import rows_of
from fuzzyrules.tasks.coded import write_coded
from fuzzyrules.tasks.itemsets import UNITS, Items, Numbers, Units, Vocabulary
from fuzzyrules.tasks.session import Recipe, Session

COUNTS_PER_FILE = 1 << 23
FRUITLESS_LOOKUPS = 100  # past so many unhelpful entries in a row, counting is the cheaper way

Tallies = dict[str, Tally]


@dataclass
class Ledger:
    """Totals one level's candidates over the shards, counting only what nobody has counted."""

    session: Session
    recipe: Recipe
    stage: str
    items: Items
    used: list[int]
    fingerprint: str
    vocabulary: Vocabulary
    shards: list[Facts]
    graded: bool
    recount: bool
    inferred: Tally | None
    """Of the only shard."""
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
            tallies = {} if self.recount else self._recall({shard["identity"] for shard in group})
            self._count(group, tallies, was_counted)
            for identity, tally in tallies.items():
                for _ in range(copies[identity]):
                    total += tally
            if len(self.shards) > 1:
                self._write(draft, counts_file(number), group, tallies)
        self.counted = int(np.count_nonzero(was_counted))
        total *= self._worth
        return total, [[shard["identity"] for shard in group] for group in groups]

    @property
    def _worth(self) -> int:
        """A tally's unit: whole rows take half the room of degrees."""
        return 1 if self.graded else UNITS

    def _tally(self, units: Units) -> Tally:
        return units if self.graded else (units // UNITS).astype(np.int32)

    def _write(self, draft: Draft, name: str, group: list[Facts], tallies: Tallies) -> None:
        rows = {shard["identity"]: shard["rows"] for shard in group}
        counts = {one: tallies[one] / UNITS if self.graded else tallies[one] for one in rows}
        table = CodedTable({}, pl.DataFrame(counts))
        write_coded(draft, name, table, tables.shard_counts(rows), compress=self.graded)

    def _count(self, group: list[Facts], tallies: Tallies, was_counted: np.ndarray) -> None:
        settings, names = self.session.settings, self.vocabulary.listed
        tnorm = settings.tnorm if self.graded else None
        levels_left = settings.last_level - self.items.shape[1]
        jobs, gaps = [], []
        for shard in group:
            known = tallies.get(identity := shard["identity"])
            gap = None if known is None else np.flatnonzero(known == UNKNOWN)
            if len(items := self.items if gap is None else self.items.take(gap, axis=0)):
                inferred = self.inferred if gap is None else None
                jobs.append(
                    Counting(shard["key"], items, names, self.used, tnorm, levels_left, inferred)
                )
                gaps.append((identity, gap))
            elif known is None:
                tallies[identity] = self._tally(np.empty(0, np.int64))
        if jobs:
            self.session.before_real_work(self.recipe)
        results = self.session.map(self.stage, count_shard, jobs, brief=True)
        for (identity, gap), counted in zip(gaps, results, strict=True):
            if gap is None:
                tallies[identity], was_counted[:] = counted, True
            else:
                tallies[identity][gap], was_counted[gap] = counted, True
            self.shards_counted += 1

    def _recall(self, shards: set[str]) -> Tallies:
        store, fruitless = self.session.store, 0
        tallies: Tallies = {}
        open_shards = shards.copy() if len(self.items) else set()
        for key in store.keys(self.stage):
            if not open_shards or fruitless == FRUITLESS_LOOKUPS:
                break
            record = store.peek(self.stage, key)
            if not record or open_shards.isdisjoint(chain(*record.facts["shards"])):
                continue
            fruitless += 1
            if entry := store.find(self.stage, key):
                for identity, known in self._known(entry, open_shards.copy()):
                    before = tallies.get(identity, UNKNOWN)
                    fruitless = 0 if (known > before).any() else fruitless
                    tallies[identity] = np.maximum(known, before)
                    if tallies[identity].min() != UNKNOWN:
                        open_shards.remove(identity)
        return tallies

    def _known(self, entry: Entry, wanted: set[str]) -> Iterator[tuple[str, Tally]]:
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
                is_ready = column.dtype == pl.Int32 and not self.graded
                known = column.to_numpy() if is_ready else self._tally(to_units(column))
                if rows is not None:
                    known = np.append(known, known.dtype.type(UNKNOWN)).take(rows)
                yield group[at], known


def counts_file(number: int) -> str:
    return f"shard-counts-{number}.parquet"
