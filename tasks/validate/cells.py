"""Cleaning cells into values, once for each distinct cell and not for each row."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.facts import CheckFacts, TableRecord
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Stage
from fuzzyrules.tasks.load.coding import tidy
from fuzzyrules.tasks.load.stored_rows import SHARDS, read_values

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

    def clean(self, cells: pl.DataFrame, list_columns: Sequence[str]) -> pl.DataFrame:
        """Give each distinct cell a row for each of its values, or one null if it has none."""
        if not (self.missing or self.fold_case or self.splits or list_columns):
            return cells
        cell = pl.col("value")
        pieces = {name: cell.str.split(separator) for name, separator in self.splits.items()}
        pieces |= {name: cell.str.json_decode(pl.List(pl.String)) for name in list_columns}
        single = cells.filter(~pl.col("dimension").is_in(list(pieces)))
        single = single.with_columns(value=self.value_of(cell))
        cleaned = [single.with_columns(number=pl.when(cell.is_not_null()).then("number"))]
        for name, split in pieces.items():
            whole = pl.when(self.value_of(cell).is_not_null()).then(split)
            values = whole.list.eval(self.value_of(tidy(pl.element())).drop_nulls().unique())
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
    """Where it starts among its part's rows, counted from 0."""
    check: str | None = None

    def values(
        self, store: Store, cleaning: Cleaning, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        entry = store.get(SHARDS, self.key)
        counted = store.get(CHECKS, self.check) if self.check else entry
        cells = read_values(store, counted)
        if columns is not None:
            cells = cells.filter(pl.col("dimension").is_in(columns))
        cleaned = cleaning.clean(cells, entry.facts["list_columns"])
        return cleaned.filter(pl.col("count") > 0) if self.check else cleaned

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
