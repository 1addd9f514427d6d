"""The counts that levels keep for each shard. A count does not depend on β, so runs share them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import UNITS, Items, Numbers, Units
from fuzzyrules.kernels.bitmaps import Tally
from fuzzyrules.kernels.lookup import rows_of
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import LevelFacts
from fuzzyrules.schemas.names import dimension_of
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.apriori.files import (
    CANDIDATES,
    counts_file,
    omits_absent_pairs,
    read_itemsets,
    to_units,
)
from fuzzyrules.tasks.encode.stage import EncodedShard
from fuzzyrules.tasks.itemsets import Vocabulary

UNKNOWN = -1
MOST_FAILED_LOOKUPS = 100  # after so many entries in a row that do not help, counting is cheaper

Tallies = dict[str, Tally]
"""Each shard's counts, by its identity."""


@dataclass
class CountCache:
    """The stored counts of one level, for one list of candidates."""

    store: Store
    stage: Stage[LevelFacts]
    vocabulary: Vocabulary
    candidates_fingerprint: str
    graded: bool
    _rows_by_entry: dict[str, Numbers | None] = field(default_factory=dict)

    @property
    def units_per_count(self) -> int:
        """10,000 for crisp counts, which are whole rows in 32 bits, and 1 for graded ones."""
        return 1 if self.graded else UNITS

    def as_tally(self, units: Units) -> Tally:
        return units if self.graded else (units // UNITS).astype(np.int32)

    def write(
        self, draft: Draft, number: int, shards: list[EncodedShard], tallies: Tallies
    ) -> None:
        rows = {shard.identity: shard.rows for shard in shards}
        counts = {name: tallies[name] / UNITS if self.graded else tallies[name] for name in rows}
        table, schema = pl.DataFrame(counts), tables.shard_counts(rows)
        draft.write(counts_file(number), table, schema)

    def find(self, items: Items, shards: set[str]) -> Tallies:
        """Return what is known of these shards, with UNKNOWN for a candidate never counted."""
        tallies: Tallies = {}
        incomplete, failed_lookups = shards.copy() if len(items) else set(), 0
        for key in self.store.keys(self.stage):
            if not incomplete or failed_lookups == MOST_FAILED_LOOKUPS:
                break
            record = self.store.peek(self.stage, key)
            if not record or omits_absent_pairs(record.facts):
                continue
            if incomplete.isdisjoint(chain(*record.facts["shards"])):
                continue
            failed_lookups += 1
            if entry := self.store.find(self.stage, key):
                for identity, known in self._read(entry, items, incomplete.copy()):
                    before = tallies.get(identity, UNKNOWN)
                    failed_lookups = 0 if (known > before).any() else failed_lookups
                    tallies[identity] = np.maximum(known, before)
                    if tallies[identity].min() != UNKNOWN:
                        incomplete.remove(identity)
        return tallies

    def _read(
        self, entry: Entry[LevelFacts], items: Items, wanted: set[str]
    ) -> Iterator[tuple[str, Tally]]:
        """Yield an entry's counts on the wanted shards, in the order of `items`."""
        rows = self._rows_in(entry, items)
        for number, shards in enumerate(entry.facts["shards"]):
            positions = [position for position, shard in enumerate(shards) if shard in wanted]
            if not positions:
                continue
            if counts_file(number) in entry.hashes:
                counts = entry.read(counts_file(number), positions)
            else:  # the counts of an only shard are the totals
                counts = entry.scan(CANDIDATES).select("count").collect()
            for position, column in zip(positions, counts, strict=True):
                is_tally = column.dtype == pl.Int32 and not self.graded
                known = column.to_numpy() if is_tally else self.as_tally(to_units(column))
                if rows is not None:
                    known = np.append(known, np.array([0, UNKNOWN], known.dtype)).take(rows)
                yield shards[position], known

    def _rows_in(self, entry: Entry[LevelFacts], items: Items) -> Numbers | None:
        """Return each candidate's row in an entry, or None if it has the same candidates.

        One that it lacks has -1, or -2 if it is known to be in none of the entry's rows.
        """
        if entry.facts["candidates_fingerprint"] == self.candidates_fingerprint:
            return None
        if entry.key not in self._rows_by_entry:
            theirs = read_itemsets(entry, self.vocabulary, only_frequent=False).items
            known = np.flatnonzero(reduce(np.maximum, theirs.T) < len(self.vocabulary))
            found = rows_of(items, theirs if len(known) == len(theirs) else theirs[known])
            rows = self._rows_by_entry[entry.key] = np.append(known, -1).astype(np.int32)[found]
            if items.shape[1] == 1:  # level 1 has every value of the dimensions that it mined
                names = entry.scan(CANDIDATES).select(pl.col("item_1").cast(pl.String)).collect()
                mined = list(set(map(dimension_of, names["item_1"])))
                was_mined = self.vocabulary.frame["dimension"].is_in(mined).to_numpy()
                rows[(rows < 0) & was_mined[items[:, 0]]] = -2
        return self._rows_by_entry[entry.key]
