"""The validated table and its shards, as references to the store."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.facts import CheckFacts, DerivedFacts, TableRecord
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.storage.stored_rows import SHARDS, StoredRows, of_columns, read_values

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

    def values(self, store: Store, cleaning: Cleaning, columns: Sequence[str]) -> pl.DataFrame:
        """Return the cleaned values of some columns, with their counts among the mined rows."""
        rows = StoredRows.of(store, self.key)
        cells = self._remaining(rows, columns) if self.check else rows.values(columns)
        cleaned = cleaning.clean(cells, rows.facts["list_columns"])
        return self.weighed(cleaned.filter(pl.col("count") > 0) if self.check else cleaned)

    def weighed(self, values: pl.DataFrame) -> pl.DataFrame:
        return values if self.weight == 1 else values.with_columns(pl.col("count") * self.weight)

    def _remaining(self, rows: StoredRows, columns: Sequence[str]) -> pl.DataFrame:
        assert self.check
        found = [of_columns(read_values(rows.store, rows.store.get(CHECKS, self.check)), columns)]
        for name in (name for name in rows.unlisted if name in columns):
            values, codes = rows.values([name]), rows.codes([name])[name][self.kept(rows.store)]
            found.append(values.with_columns(count=np.bincount(codes, minlength=values.height)))
        return pl.concat(found)

    def places(self, inputs: list[InputRecord], positions: NDArray[np.integer]) -> pl.DataFrame:
        """Return the `file` of some `origins`, and each one's `row` there, counted from 1."""
        parts = inputs[self.part :]
        starts = np.cumsum([0, *(part["rows"] for part in parts)])
        rows = positions.astype(np.int64) + self.first_row
        found = starts.searchsorted(rows, side="right") - 1
        files = pl.Series([part["name"] for part in parts]).gather(found)
        return pl.DataFrame({"file": files, "row": rows - starts[found] + 1})

    def kept(self, store: Store) -> NDArray[np.bool_] | slice:
        """Return an index of its rows that leaves out the quarantined and the skipped ones."""
        if self.check is None:
            return slice(None if self.rows else 0)
        check, kept = store.get(CHECKS, self.check), np.ones(self._size(store), bool)
        for name in {FAILURES, SKIPPED}.intersection(check.hashes):
            kept[check.read(name)["row"].to_numpy() - 1] = False
        return kept

    def positions(self, store: Store) -> NDArray[np.int64]:
        """Return where its mined rows stand among its rows."""
        return np.arange(self._size(store))[self.kept(store)]

    def origins(self, store: Store) -> NDArray[np.int64]:
        """Return where each mined row stands in the stored shard. A group stands at its first."""
        if self.groups is None:
            return self.positions(store)
        return (store.get(GROUPS, self.groups).read(FIRST_ROWS)["row"] - 1).to_numpy()

    def _size(self, store: Store) -> int:
        return store.get(SHARDS, self.key).facts["rows"]


@dataclass(frozen=True)
class Table:
    columns: list[str]
    multi_valued: list[str]
    cleaning: Cleaning
    shards: list[Shard]
    """What is mined."""
    stored: list[Shard] | None = None
    """The source's rows, where a window, groups or weights make `shards` differ from them."""
    unlimited: list[str] = field(default_factory=list)
    """The columns to which λ does not apply."""
    gathered: list[str] = field(default_factory=list)
    """The columns that are multi-valued only in groups."""

    @property
    def rows(self) -> int:
        return sum(shard.rows * shard.weight for shard in self.shards)

    @property
    def stored_shards(self) -> list[Shard]:
        return self.shards if self.stored is None else self.stored

    @property
    def unweighted_shards(self) -> list[Shard]:
        """Shards that hold each mined row once, whatever its weight."""
        is_weighted = any(shard.weight > 1 for shard in self.shards)
        return self.stored_shards if is_weighted else self.shards

    def made_of(self, stored: Shard) -> list[Shard]:
        """Return the shards that mine the rows of a stored one."""
        place = stored.part, stored.first_row
        return [shard for shard in self.shards if (shard.part, shard.first_row) == place]

    def values(self, store: Store, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        """Yield the cleaned values of some columns, shard by shard."""
        for shard in self.shards:
            yield shard.values(store, self.cleaning, columns)

    def to_json(self) -> TableRecord:
        return cast(TableRecord, asdict(self) | {"cleaning": self.cleaning.to_json()})

    @staticmethod
    def of(table: TableRecord) -> "Table":
        stored = table.get("stored")
        return Table(
            table["columns"],
            table["multi_valued"],
            Cleaning(**table["cleaning"]),
            [Shard(**shard) for shard in table["shards"]],
            None if stored is None else [Shard(**shard) for shard in stored],
            table.get("unlimited", []),
            table.get("gathered", []),
        )
