"""From cells to values. The work is done once a distinct cell, never once a row."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Facts
from fuzzyrules.tasks.load import shards
from fuzzyrules.tasks.load.coding import tidy

CHECK_STAGE = "check"
FAILURES = "failures.parquet"


@dataclass(frozen=True)
class Cleaning:
    missing: list[str]
    fold_case: bool
    missing_as_item: bool
    splits: dict[str, str]

    @property
    def changes_nothing(self) -> bool:
        return not (self.missing or self.fold_case or self.splits)

    def spelled(self, text: pl.Expr) -> pl.Expr:
        return text.str.to_lowercase() if self.fold_case else text

    def _value(self, text: pl.Expr) -> pl.Expr:
        text = self.spelled(text)
        if not self.missing:
            return text
        markers = pl.select(self.spelled(pl.lit(pl.Series(self.missing)))).to_series()
        return pl.when(~text.is_in(markers.implode())).then(text)

    def clean(self, cells: pl.DataFrame, list_columns: Sequence[str]) -> pl.DataFrame:
        """dimension, code, count, value: a row for each value of each cell, null for none."""
        if self.changes_nothing and not list_columns:
            return cells
        cell = pl.col("value")
        pieces = {name: cell.str.split(separator) for name, separator in self.splits.items()}
        pieces |= {name: cell.str.json_decode(pl.List(pl.String)) for name in list_columns}
        single = cells.filter(~pl.col("dimension").is_in(list(pieces))) if pieces else cells
        cleaned = [single.with_columns(value=self._value(cell))]
        for name, split in pieces.items():
            whole = pl.when(self._value(cell).is_not_null()).then(split)
            values = whole.list.eval(self._value(tidy(pl.element())).drop_nulls().unique())
            own = cells.filter(dimension=pl.lit(name)).with_columns(value=values)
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
        entry = store.get(shards.STAGE, self.key)
        counted = store.get(CHECK_STAGE, self.check) if self.check else entry
        cells = shards.read_values(store, counted)
        if columns is not None:
            cells = cells.filter(pl.col("dimension").is_in(columns))
        cleaned = cleaning.clean(cells, entry.facts["list_columns"])
        return cleaned.filter(pl.col("count") > 0) if self.check else cleaned

    def kept(self, store: Store) -> NDArray[np.bool_] | slice:
        """What to index the stored rows with, to leave out the quarantined ones."""
        if self.check is None:
            return slice(None)
        kept = np.ones(store.get(shards.STAGE, self.key).facts["rows"], bool)
        kept[store.get(CHECK_STAGE, self.check).read(FAILURES)["row"].to_numpy() - 1] = False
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
        """Shard by shard, the cleaned values of some columns."""
        for shard in self.shards:
            yield shard.values(store, self.cleaning, columns)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def of(validated: Facts) -> "Table":
        table = validated["table"]
        return Table(
            table["columns"],
            table["multi_valued"],
            Cleaning(**table["cleaning"]),
            [Shard(**shard) for shard in table["shards"]],
        )
