"""Reading a shard back: as typed rows, as text, or as codes of its distinct values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.arrays import Codes, code_type
from fuzzyrules.kernels.items import translate
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.facts import CopyFacts, ShardFacts
from fuzzyrules.sources.column_text import is_list, is_number, is_plain_text
from fuzzyrules.sources.parts import CATEGORY, Reading
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.typed import one_type
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.table.gathering import gathered
from fuzzyrules.tasks.table.storage.coding import (
    Chunks,
    Column,
    coded_column,
    plain_texts,
    text_of_cells,
    values_table,
)
from fuzzyrules.tasks.table.storage.old_spelling import in_old_spelling
from fuzzyrules.tasks.table.storage.unlisted import ListColumn, cells_of, typed_series

SHARDS = Stage[ShardFacts]("rows")
COPIES = Stage[CopyFacts]("source")
ROWS, VALUES, LINES = "rows.parquet", "values.parquet", "lines.parquet"

_CODES = MemoKind[dict[str, Codes]](lambda columns: sum(codes.nbytes for codes in columns.values()))
_LISTS = MemoKind[ListColumn](lambda lists: lists.size)
_FOOTERS = MemoKind[ParquetFile](lambda _: 0)  # kept even in a full memo, as that saves memory
# Polars' estimate leaves out the 32 bytes a row of two columns of string views.
VALUE_TABLES = MemoKind[pl.DataFrame](lambda values: values.estimated_size() + 32 * values.height)


@dataclass(frozen=True)
class StoredRows:
    store: Store
    entry: Entry[ShardFacts]
    _last_read: dict[str, pl.Series] = field(default_factory=dict)

    @staticmethod
    def of(store: Store, key: str) -> "StoredRows":
        entry = store.get(SHARDS, key)
        if "lines" in entry.facts:
            return _Deferred(store, entry)
        return (_View if "view" in entry.facts else StoredRows)(store, entry)

    @property
    def facts(self) -> ShardFacts:
        return self.entry.facts

    @property
    def content(self) -> str:
        """A hash that is equal for shards with the same items in the same rows."""
        return self.facts.get("content", self.entry.key)

    @property
    def unlisted(self) -> list[str]:
        """The columns whose values are not in values.parquet."""
        return self.facts.get("unlisted", [])

    @property
    def base(self) -> "StoredRows":
        """The shard as it was loaded."""
        return self

    @property
    def base_names(self) -> dict[str, str]:
        """The `base`'s name for each column that it holds."""
        view = self.facts.get("view")
        return view["names"] if view else {name: name for name in self.present}

    @property
    def present(self) -> list[str]:
        """The columns that its file has."""
        return self.facts["columns"]

    def frame(self, names: Sequence[str] | None = None) -> pl.DataFrame:
        """Return the `present` columns, or some of them, with their stored types."""
        schema, columns = self._read(self.present if names is None else names, as_items=False)
        dtypes = self.facts.get("dtypes", {})
        series = (as_series(chunks, schema.field(name), dtypes) for name, chunks in columns.items())
        return pl.DataFrame(dict(zip(columns, series, strict=True)))

    def as_read(self) -> tuple[Reading, pa.Table]:
        """Return the rows as a reader would give them, to store them anew."""
        facts, (file, groups) = self.facts, self._file
        reading = Reading(
            facts["columns"],
            list_columns=facts["list_columns"],
            typed=facts["typed"],
            dtypes=facts["dtypes"],
        )
        return reading, pa.Table.from_batches(file.batches(groups))

    def texts(self, columns: Sequence[str]) -> dict[str, pl.Series]:
        """Return the cells as they are spelled in items. No kernel takes part."""
        return {name: text_of_cells(chunks) for name, chunks in self._read(columns)[1].items()}

    def cells(self, column: str) -> pl.Series:
        """Return numbers and timestamps with their types, and any other column as `texts` does."""
        if (cells := self._last_read.get(column)) is None:
            cells = cells_of(self._chunks(column))
            self._last_read.clear()
            self._last_read[column] = cells
        return cells

    def dtype(self, column: str) -> pl.DataType:
        """Return the type of a column of numbers, times or Booleans, and String for any other."""
        kind = self.arrow_type(column)
        is_typed = is_number(kind) or pa.types.is_temporal(kind) or pa.types.is_boolean(kind)
        return pl.Series(pa.nulls(0, kind)).dtype if is_typed else pl.String()

    def typed(self, column: str) -> pl.Series:
        """Return the cells of a column whose `dtype` is not String. NaN is missing."""
        dtype, codes = self.dtype(column), self.store.memo.find(_CODES, self.entry.address) or {}
        if column in codes and (dtype.is_integer() or dtype == pl.Float64):  # saves reading them
            return self.values([column])["value"].cast(dtype).alias("")[codes[column]]
        return typed_series(self._chunks(column))

    def arrow_type(self, column: str) -> pa.DataType:
        kind = self._file[0].schema.field(column).type
        return one_type([pa.nulls(0, kind)])[0][0].type

    def values(self, columns: Sequence[str]) -> pl.DataFrame:
        """Return the distinct cells of some columns, as `read_values` does.

        Those of an unlisted column are found from its rows, which takes long.
        """
        listed = of_columns(read_values(self.store, self.entry), columns)
        unlisted = [name for name in self.unlisted if name in columns]
        return pl.concat([listed, values_table(self._coded(unlisted))]) if unlisted else listed

    def codes(self, columns: Sequence[str], *, last_use: bool = False) -> dict[str, Codes]:
        """Return each cell's position among its column's `values`."""
        recall = self.store.memo.pop if last_use else self.store.memo.find
        remembered = recall(_CODES, self.entry.address) or {}
        codes = {name: remembered[name] for name in columns if name in remembered}
        if coded := self._coded([name for name in columns if name not in codes]):
            listed = of_columns(read_values(self.store, self.entry), list(coded))
            stored = listed.partition_by("dimension", as_dict=True)
        for name, column in coded.items():
            codes[name] = column.codes
            values = column.values if name in self.unlisted else stored[name,]["value"].drop_nulls()
            if not values.equals(column.values):  # the same values in another order
                positions = column.values.cast(pl.Enum(values)).to_physical().to_numpy()
                table = np.append(positions, len(values)).astype(code_type(len(values)))
                codes[name] = translate(column.codes, table)
        return {name: codes[name] for name in columns}

    def lists(self, column: str) -> ListColumn | None:
        """Return a list column, or None if it is stored as JSON text."""
        lists = self.store.memo.pop(_LISTS, (self.entry.address, column))
        if lists is None and is_list(self.arrow_type(column)):
            return ListColumn.of(self._chunks(column), self.entry.address, column)
        return lists

    def remember(
        self, values: pl.DataFrame, codes: dict[str, Codes], lists: dict[str, ListColumn]
    ) -> None:
        """Keep in memory what storing the shard has just computed."""
        memo, address = self.store.memo, self.entry.address
        memo.put(VALUE_TABLES, address, values)
        memo.put(_CODES, address, codes)
        for name, column in lists.items():
            memo.put(_LISTS, (address, name), column)

    def _chunks(self, column: str) -> Chunks:
        return self._read([column])[1][column]

    def _coded(self, columns: Sequence[str]) -> dict[str, Column]:
        chunks = self._read(columns)[1] if columns else {}
        cells = self.facts["rows"] * len(chunks)

        def coded(name: str) -> Column:
            return coded_column(chunks[name], cells, self.entry.address, name)

        return dict(zip(chunks, in_threads(coded, chunks, cells // 16), strict=True))

    @cached_property
    def _file(self) -> tuple[ParquetFile, list[int] | None]:
        """Return the file that holds the rows, and their row groups if it holds others too."""
        if copy := self.facts.get("copy"):
            folder, groups = self.store.get(COPIES, copy["key"]).folder, copy["row_groups"]
        else:
            folder, groups = self.entry.folder, None
        opened = partial(ParquetFile, self.entry.address, folder / ROWS)
        if groups and groups[0]:  # the shards of a long file share its footer, which is large
            return self.store.memo.find_or_put(_FOOTERS, folder, opened), groups
        return opened(), groups

    def _read(
        self, columns: Sequence[str], *, as_items: bool = True
    ) -> tuple[pa.Schema, dict[str, Chunks]]:
        file, groups = self._file
        batches = list(file.batches(groups, list(columns))) if columns else []
        chunks = {name: [batch[name] for batch in batches] for name in columns}
        if as_items and "spelling" not in self.facts:
            chunks = {name: list(map(in_old_spelling, cells)) for name, cells in chunks.items()}
        return file.schema, {name: one_type(cells)[0] for name, cells in chunks.items()}


class _View(StoredRows):
    """Another shard's rows under the table's columns. One that its file lacks is all missing."""

    @cached_property
    def base(self) -> StoredRows:
        return StoredRows.of(self.store, self.facts["view"]["key"])

    @property
    def present(self) -> list[str]:
        return [name for _, names in self._holders(self.facts["columns"]) for name in names]

    def arrow_type(self, column: str) -> pa.DataType:
        kinds = (rows.arrow_type(names[column]) for rows, names in self._holders([column]))
        return next(kinds, pa.large_string())

    def codes(self, columns: Sequence[str], *, last_use: bool = False) -> dict[str, Codes]:
        codes = dict.fromkeys(columns, np.zeros(self.facts["rows"], code_type(0)))
        for rows, names in self._holders(columns):
            stored = rows.codes(list(names.values()), last_use=last_use)
            codes |= {new: stored[old] for new, old in names.items()}
        return codes

    def lists(self, column: str) -> ListColumn | None:
        return next((rows.lists(names[column]) for rows, names in self._holders([column])), None)

    def _holders(self, columns: Sequence[str]) -> Iterator[tuple[StoredRows, dict[str, str]]]:
        """Yield each shard that holds some of these columns, with its own names for them."""
        view = self.facts["view"]
        holders = [(self.base, view["names"])]
        if "derived" in view:
            derived = StoredRows.of(self.store, view["derived"])
            holders.append((derived, {name: name for name in derived.present}))
        for rows, names in holders:
            if wanted := {name: names[name] for name in columns if name in names}:
                yield rows, wanted

    def _read(
        self, columns: Sequence[str], *, as_items: bool = True
    ) -> tuple[pa.Schema, dict[str, Chunks]]:
        nulls = pa.nulls(self.facts["rows"], pa.large_string())
        fields, cells = [], {name: [nulls] for name in columns}
        for rows, names in self._holders(columns):
            schema, stored = rows._read(list(names.values()), as_items=as_items)
            fields += [schema.field(old).with_name(new) for new, old in names.items()]
            cells |= {new: stored[old] for new, old in names.items()}
        return pa.schema(fields), cells


class _Deferred(StoredRows):
    """Columns of groups that are not stored, but gathered from their lines when they are read."""

    @cached_property
    def _lines(self) -> list[StoredRows]:
        return [StoredRows.of(self.store, key) for key in self.facts["lines"]]

    def _member_type(self, column: str) -> pl.DataType:
        dtype, *others = {rows.dtype(column) for rows in self._lines}
        return pl.String() if others else dtype

    def arrow_type(self, column: str) -> pa.DataType:
        return pl.Series(dtype=pl.List(self._member_type(column))).to_arrow().type

    def _read(
        self, columns: Sequence[str], *, as_items: bool = True
    ) -> tuple[pa.Schema, dict[str, Chunks]]:
        runs, lists = self.entry.read(LINES), {}
        groups = runs["group"].to_numpy().repeat(runs["rows"].to_numpy())
        for name in columns:
            is_text = self._member_type(name) == pl.String
            cells = (
                rows.texts([name])[name] if is_text else rows.typed(name) for rows in self._lines
            )
            lists[name] = [gathered(pl.concat(cells), groups, self.facts["rows"]).to_arrow()]
        return pa.schema({name: chunks[0].type for name, chunks in lists.items()}), lists


def as_series(chunks: Chunks, field: pa.Field, dtypes: Mapping[str, str]) -> pl.Series:
    """Turn a column into Polars. Text is a String, unless its source calls it a category."""
    if is_plain_text(chunks[0].type) and dtypes.get(field.name) != CATEGORY:
        return plain_texts(chunks)
    field = pa.field("cells", chunks[0].type, metadata=field.metadata)
    return pl.DataFrame(pa.table([pa.chunked_array(chunks)], schema=pa.schema([field])))["cells"]


def of_columns(values: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return values.filter(pl.col("dimension").is_in(pl.Series(columns, dtype=pl.String).implode()))


def read_values(store: Store, entry: Entry[Any]) -> pl.DataFrame:
    """Read values.parquet, with each value's `code`: its position among those of its column."""

    def read() -> pl.DataFrame:
        values = entry.read(VALUES)
        if "number" not in values:  # format 1 held only text
            values = values.with_columns(number=pl.lit(None, pl.Float64))
        return values.with_columns(code=pl.int_range(pl.len(), dtype=pl.UInt32).over("dimension"))

    return store.memo.find_or_put(VALUE_TABLES, entry.address, read)
