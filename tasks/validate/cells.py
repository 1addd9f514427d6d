"""Cleaning cells into values, once for each distinct cell and not for each row."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.facts import CheckFacts, TableRecord
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Stage
from fuzzyrules.tasks.load.coding import tidy
from fuzzyrules.tasks.load.stored_rows import SHARDS, StoredRows, of_columns, read_values

CHECKS = Stage[CheckFacts]("check")
FAILURES = "failures.parquet"


@dataclass(frozen=True)
class Cleaning:
    """The settings that turn a cell into values."""

    missing: list[str]
    fold_case: bool
    missing_as_item: bool
    splits: dict[str, str]

    def spelled(self, text: pl.Expr) -> pl.Expr:
        return text.str.to_lowercase() if self.fold_case else text

    def spelled_list(self, texts: Sequence[str]) -> list[str]:
        return sorted(pl.select(self.spelled(pl.lit(pl.Series(texts, dtype=pl.String))))[:, 0])

    def is_marker(self, text: pl.Expr) -> pl.Expr:
        """Whether text is one of the markers of a missing cell."""
        return self.spelled(text).is_in(self.spelled_list(self.missing)).fill_null(False)

    def value_of(self, text: pl.Expr) -> pl.Expr:
        return pl.when(~self.is_marker(text)).then(self.spelled(text))

    def multi_valued(self, list_columns: Sequence[str]) -> list[str]:
        """Return the columns whose cells may give several values: split ones, and lists."""
        return list(dict.fromkeys([*self.splits, *list_columns]))

    def pieces_of(self, cell: pl.Expr, column: str, is_list: bool) -> pl.Expr:
        """Split the text of a multi-valued column's cells. One that is a marker has no pieces."""
        split = (
            cell.str.json_decode(pl.List(pl.String))
            if is_list
            else cell.str.split(self.splits[column])
        )
        return pl.when(self.value_of(cell).is_not_null()).then(split)

    def clean(self, cells: pl.DataFrame, list_columns: Sequence[str]) -> pl.DataFrame:
        """Give each distinct cell a row for each of its values, or one null if it has none."""
        if not (self.missing or self.fold_case or self.splits or list_columns):
            return cells
        cell = pl.col("value")
        multi_valued = self.multi_valued(list_columns)
        single = cells.filter(~pl.col("dimension").is_in(multi_valued))
        single = single.with_columns(value=self.value_of(cell))
        cleaned = [single.with_columns(number=pl.when(cell.is_not_null()).then("number"))]
        for name in multi_valued:
            pieces = self.pieces_of(cell, name, is_list=name in list_columns)
            values = pieces.list.eval(self.value_of(tidy(pl.element())).drop_nulls().unique())
            own = cells.filter(dimension=pl.lit(name))
            own = own.with_columns(value=values, number=pl.lit(None, pl.Float64))
            cleaned.append(own.explode("value", empty_as_null=True))
        return pl.concat(cleaned)


@dataclass(frozen=True)
class Shard:
    """A validated shard. `check` is the entry that lists its quarantined rows, if it has any."""

    key: str
    rows: int
    """How many rows are mined."""
    part: int
    first_row: int
    """Where it starts among its part's rows, counted from 0. A pack goes on into later parts."""
    check: str | None = None

    def values(self, store: Store, cleaning: Cleaning, columns: Sequence[str]) -> pl.DataFrame:
        """Return the cleaned values of some columns, with their counts among the mined rows."""
        rows = StoredRows.of(store, self.key)
        cells = self._remaining(rows, columns) if self.check else rows.values(columns)
        cleaned = cleaning.clean(cells, rows.facts["list_columns"])
        return cleaned.filter(pl.col("count") > 0) if self.check else cleaned

    def _remaining(self, rows: StoredRows, columns: Sequence[str]) -> pl.DataFrame:
        assert self.check
        found = [of_columns(read_values(rows.store, rows.store.get(CHECKS, self.check)), columns)]
        for name in (name for name in rows.unlisted if name in columns):
            values, codes = rows.values([name]), rows.codes([name])[name][self.kept(rows.store)]
            found.append(values.with_columns(count=np.bincount(codes, minlength=values.height)))
        return pl.concat(found)

    def places(self, inputs: list[InputRecord], positions: NDArray[np.integer]) -> pl.DataFrame:
        """Return the `file` of some stored rows, and each one's `row` there, counted from 1."""
        parts = inputs[self.part :]
        starts = np.cumsum([0, *(part["rows"] for part in parts)])
        rows = positions.astype(np.int64) + self.first_row
        found = starts.searchsorted(rows, side="right") - 1
        files = pl.Series([part["name"] for part in parts]).gather(found)
        return pl.DataFrame({"file": files, "row": rows - starts[found] + 1})

    def kept(self, store: Store) -> NDArray[np.bool_] | slice:
        """Return an index of the stored rows that leaves out the quarantined ones."""
        if self.check is None:
            return slice(None)
        kept = np.ones(store.get(SHARDS, self.key).facts["rows"], bool)
        kept[store.get(CHECKS, self.check).read(FAILURES)["row"].to_numpy() - 1] = False
        return kept


@dataclass(frozen=True)
class Table:
    """The validated input, as references to the store."""

    columns: list[str]
    multi_valued: list[str]
    cleaning: Cleaning
    shards: list[Shard]

    @property
    def rows(self) -> int:
        return sum(shard.rows for shard in self.shards)

    def values(self, store: Store, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        """Yield the cleaned values of some columns, shard by shard."""
        for shard in self.shards:
            yield shard.values(store, self.cleaning, columns)

    def to_json(self) -> TableRecord:
        return cast(TableRecord, asdict(self))

    @staticmethod
    def of(table: TableRecord) -> "Table":
        return Table(
            table["columns"],
            table["multi_valued"],
            Cleaning(**table["cleaning"]),
            [Shard(**shard) for shard in table["shards"]],
        )
