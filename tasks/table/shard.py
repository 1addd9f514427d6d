"""A shard of the validated table: a reference to stored rows, and which of them are mined."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.facts import CheckFacts, DerivedFacts
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.table.storage.stored_rows import SHARDS

CHECKS = Stage[CheckFacts]("check")
GROUPS = Stage[DerivedFacts]("groups")
FAILURES, SKIPPED, FIRST_ROWS = "failures.parquet", "skipped.parquet", "first-rows.parquet"


@dataclass(frozen=True)
class Shard:
    """A validated shard. `check` is the entry that lists the rows it leaves out, if any."""

    key: str
    rows: int
    """How many rows are mined."""
    part: int
    first_row: int
    """Where it starts among its part's rows, counted from 0. A pack goes on into later parts."""
    check: str | None = None
    weight: int = 1
    """How many rows each of its rows stands for."""
    groups: str | None = None
    """If its rows are groups, the entry that has each one's first row in the stored shard."""

    def without(self, check: Entry[CheckFacts]) -> "Shard":
        """Return the shard without the rows that a check of it leaves out."""
        lost = check.facts["invalid"] + check.facts.get("skipped", 0)
        return replace(self, rows=check.facts["rows"] - lost, check=check.key if lost else None)

    def unfiltered(self, store: Store) -> "Shard":
        """Return the shard with all its stored rows, also the quarantined and the skipped ones."""
        return replace(self, rows=self._size(store), check=None, weight=1)

    def places(self, inputs: list[InputRecord], positions: NDArray[np.integer]) -> pl.DataFrame:
        """Return the `file` of some `origins`, and each one's `row` there, counted from 1."""
        parts = inputs[self.part :]
        starts = np.cumsum([0, *(part["rows"] for part in parts)])
        rows = positions.astype(np.int64) + self.first_row
        holders = starts.searchsorted(rows, side="right") - 1
        files = pl.Series([part["name"] for part in parts]).gather(holders)
        return pl.DataFrame({"file": files, "row": rows - starts[holders] + 1})

    def kept(self, store: Store) -> NDArray[np.bool_] | slice:
        """Return an index of its rows that leaves out the quarantined and the skipped ones."""
        if self.check is None:
            return slice(None if self.rows else 0)
        check, kept = store.get(CHECKS, self.check), np.ones(self._size(store), bool)
        for name in {FAILURES, SKIPPED}.intersection(check.hashes):
            kept[check.read(name)["row"].to_numpy() - 1] = False
        return kept

    def is_skipped(self, store: Store) -> NDArray[np.bool_]:
        """Mark the rows that the settings leave out. The invalid ones are not among them."""
        skipped = np.zeros(self._size(store), bool)
        if self.check and SKIPPED in (check := store.get(CHECKS, self.check)).hashes:
            skipped[check.read(SKIPPED)["row"].to_numpy() - 1] = True
        return skipped

    def positions(self, store: Store) -> NDArray[np.int64]:
        """Return the positions of its mined rows."""
        return np.arange(self._size(store))[self.kept(store)]

    def origins(self, store: Store) -> NDArray[np.int64]:
        """Return each mined row's position in the stored shard. A group has its first row's."""
        if self.groups is None:
            return self.positions(store)
        return (store.get(GROUPS, self.groups).read(FIRST_ROWS)["row"] - 1).to_numpy()

    def _size(self, store: Store) -> int:
        return store.get(SHARDS, self.key).facts["rows"]
