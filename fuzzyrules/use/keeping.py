"""Carrying columns of the new rows, such as an id, into an output."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import require_column
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.frames import index_columns
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import Shard

ColumnNames = str | Iterable[str] | None


def names_to_keep(keep: ColumnNames) -> list[str]:
    names = [] if keep is None else parsing.listed(keep)
    if not all(isinstance(name, str) for name in names):
        raise SettingsError(f"keep must be a column's name or a list of names, not {keep!r}.")
    return list(names)


def kept_columns(
    names: list[str], data: Any, settings: Settings, source: Sequence[str], present: Sequence[str]
) -> dict[str, str]:
    """Return the table's column for each level of a pandas index, and then for each name."""
    levels = [name for name in index_columns(data) if name in source]
    known = list(dict.fromkeys([*source, *present]))
    names = [*levels, *(require_column(name, known, "--keep") for name in names)]
    return {name: settings.renamed(name, present) for name in names}


@dataclass(frozen=True)
class Kept:
    store: Store
    table: Table
    columns: dict[str, str]
    """The table's column for each name in the output."""

    def of(self, shard: Shard) -> pl.DataFrame:
        """Return the cells of a shard's valid rows. A group has those of its first row."""
        if not self.columns:
            return pl.DataFrame()
        by_start = {(stored.part, stored.first_row): stored for stored in self.table.stored_shards}
        stored = by_start[shard.part, shard.first_row]
        return self._loaded(stored).cast(self._schema)[shard.origins(self.store)]

    @cached_property
    def _schema(self) -> pl.Schema:
        """The types that hold the cells of all files."""
        empty = (self._loaded(shard).clear() for shard in self.table.stored_shards)
        return pl.concat(empty, how="vertical_relaxed").schema

    def _loaded(self, stored: Shard) -> pl.DataFrame:
        reader, columns = self.table.reader(self.store, stored.unfiltered(self.store)), self.columns
        cells = reader.frame([name for name in reader.present if name in columns.values()])
        absent = pl.repeat(None, reader.rows, eager=True)
        kept = {name: cells.get_column(column, default=absent) for name, column in columns.items()}
        return pl.DataFrame(kept)


def with_kept(output: pl.DataFrame, kept: pl.DataFrame, rows: NDArray[np.integer]) -> pl.DataFrame:
    """Append the kept cells of each line's row. A column whose name the output has is renamed.

    >>> with_kept(pl.DataFrame({"row": [2]}), pl.DataFrame({"row": ["a", "b"]}), [1]).to_dicts()
    [{'row': 2, 'kept_row': 'b'}]
    """
    for cells in kept:
        name = cells.name
        while name in output or (name != cells.name and name in kept):
            name = f"kept_{name}"
        output = output.with_columns(cells.gather(rows).alias(name))
    return output
