"""A look at a table's first rows, from which its shape is guessed."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.shape import kinds
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.profile import ColumnProfile
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

ROWS_TO_TELL_AN_ID = 100
MOST_SAMPLED_COLUMNS = 40
_PADDED = re.compile("0[0-9]{2}")


@dataclass
class Sample:
    store: Store
    table: Table
    profiles: list[ColumnProfile]
    _heads: dict[str, pl.Series] = field(default_factory=dict)

    @cached_property
    def _rows(self) -> StoredRows:
        return StoredRows.of(self.store, next(own.key for own in self.table.shards if own.rows))

    def cells(self, column: str) -> pl.Series:
        """Return a column's first cells. Of a very wide table, the later columns get none."""
        if column not in self._heads:
            if len(self._heads) == MOST_SAMPLED_COLUMNS:
                return pl.Series("cells", [], pl.String)
            text = self.table.cleaning.unmarked(pl.lit(self._rows.head(column)), column)
            self._heads[column] = pl.select(text.alias("cells")).to_series()
        return self._heads[column]

    def rows(self, columns: list[str]) -> pl.DataFrame:
        """Return the first rows under numbers, as Polars takes some names for patterns."""
        sampled = filter(len, map(self.cells, columns))
        return pl.DataFrame({str(number): cells for number, cells in enumerate(sampled)})

    def values(self, column: str) -> pl.Series:
        """Return the distinct values of the first shard, or if very many of its first cells."""
        if column in self._rows.unlisted:
            return self.cells(column).drop_nulls().unique(maintain_order=True)
        text = pl.lit(self._rows.values([column])["value"])
        return pl.select(self.table.cleaning.unmarked(text, column)).to_series().drop_nulls()

    def some_values(self, profile: ColumnProfile) -> list[str]:
        """Return a few values: the commonest, which cost nothing, if the profile has them."""
        commonest = [own["value"] for own in profile["commonest"]]
        return commonest or self.values(profile["dimension"]).head(100).to_list()

    def is_id(self, profile: ColumnProfile) -> bool:
        """Whether a column's whole numbers name things: by its name, or as row numbers or codes."""
        name, present = profile["dimension"], self.table.rows - profile["missing"]
        if profile["whole_numbers"] != profile["values"] or not profile["values"]:
            return False
        if (
            kinds.is_named_like_an_id(name)
            or profile["values"] >= 0.99 * present >= 0.99 * ROWS_TO_TELL_AN_ID
        ):
            return True
        if name == self.table.columns[0] and kinds.numbers_its_rows(name, self.cells(name)):
            return True
        return any(_PADDED.match(value) for value in self.some_values(profile))
