"""The one reader of stored columns.

A shard lists the distinct values of most columns, and those are then cleaned once for each value.
A column with too many values to list is cleaned row by row. Callers see no difference.
"""

import copy
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Codes, Floats, Integers, Mask
from fuzzyrules.sources.column_text import is_list, is_number
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.table import local_time
from fuzzyrules.tasks.table.cleaning import Cleaning, tidy
from fuzzyrules.tasks.table.numbers import numbers_in, with_numbers
from fuzzyrules.tasks.table.shard import CHECKS, Shard
from fuzzyrules.tasks.table.storage import members
from fuzzyrules.tasks.table.storage.stored_rows import COPIES, StoredRows, of_columns, read_values

Hashes = NDArray[np.uint64]
PerRow = TypeVar("PerRow", pl.Series, NDArray[Any])

SPARSE_FROM_VALUES = 64  # then a column's bitmaps would take twice the room of its lists of rows
_MAY_SPELL_A_NUMBER_OR_TIME = re.compile(r"-?(\d|inf)", re.IGNORECASE)
_NUMBERS = MemoKind[Floats](lambda numbers: numbers.nbytes)
_NO_CLEANING = Cleaning([], fold_case=False, missing_as_item=False, splits={})


@dataclass(frozen=True)
class ColumnValues:
    """A column to check: its distinct values, or one value for each row if that is quicker."""

    frame: pl.DataFrame
    """`value` and `number`. With `codes` it also has each value's `code`."""
    codes: Codes | None
    texts: Callable[[], pl.Series]

    def per_value(self, per_row: pl.Series) -> pl.Series:
        """Turn a result for each row into one for each row of `frame`."""
        if self.codes is None:
            return per_row
        a_row = np.zeros(int(self.codes.max()) + 1, np.int64)
        a_row[self.codes] = np.arange(len(self.codes))
        return per_row.gather(a_row[self.frame["code"].to_numpy()])

    def rows_with(self, chosen: pl.Series) -> pl.DataFrame:
        """Return `row`, counted from 0, and `value` for the rows that hold the chosen values."""
        if self.codes is None:
            rows = chosen.arg_true().cast(pl.Int64)
            return pl.DataFrame({"row": rows, "value": self.texts().gather(rows)})
        coded = pl.DataFrame(self.codes, {"code": pl.UInt32}).with_row_index("row")
        coded = coded.cast({"row": pl.Int64})
        return coded.join(self.frame.filter(chosen), on="code").select("row", "value")


class ShardReader:
    """Reads the mined rows of one shard. `Shard.unfiltered` gives the shard with all its rows."""

    def __init__(self, store: Store, shard: Shard, cleaning: Cleaning) -> None:
        self.store, self.shard, self.cleaning, self.rows = store, shard, cleaning, shard.rows
        self._stored = StoredRows.of(store, shard.key)
        self._is_narrowed, self._shared_codes = False, dict[str, Codes]()
        self._shared_values: dict[tuple[str, ...], pl.DataFrame] = {}

    def with_cleaning(self, cleaning: Cleaning) -> "ShardReader":
        reader = copy.copy(self)
        reader.cleaning = cleaning
        return reader

    def narrowed(self, chosen: Mask) -> "ShardReader":
        """Return a reader of just some of the mined rows. It cannot give `rows_by_value`."""
        if chosen.all():
            return self
        reader, kept = copy.copy(self), np.zeros(self.stored_rows, bool)
        kept[self._kept] = chosen
        reader._kept, reader.rows, reader._is_narrowed = kept, int(chosen.sum()), True
        return reader

    @property
    def stored_rows(self) -> int:
        return self._stored.facts["rows"]

    @property
    def content(self) -> str:
        """A hash that is equal for shards with the same cells in the same rows."""
        return self._stored.content

    @property
    def present(self) -> list[str]:
        """The columns that the shard's file has. Any other is missing in every row."""
        return self._stored.present

    @property
    def list_columns(self) -> list[str]:
        return self._stored.facts["list_columns"]

    def is_multi_valued(self, column: str) -> bool:
        return column in self.cleaning.splits or column in self.list_columns

    def is_declared(self, column: str) -> bool:
        """Whether the source declares the column's type, as Parquet does and CSV does not."""
        return column in self._stored.facts.get("typed", ())

    def source_type(self, column: str) -> str | None:
        """Return the source's own name for the column's type, where Parquet does not keep it."""
        return self._stored.facts.get("dtypes", {}).get(column)

    def dtype(self, column: str) -> pl.DataType:
        """Return the type of the column's `cells`."""
        return self._stored.dtype(column)

    def holds_numbers(self, column: str) -> bool:
        """Whether its cells or their members have a numeric type, and so no decimal mark."""
        kind = self._stored.arrow_type(column)
        return is_number(kind.value_type if is_list(kind) else kind)

    def timezone(self, column: str) -> str | None:
        """Return the zone in which typed timestamps are read: a name, or an offset as +05:30."""
        if not (stored := getattr(self.dtype(column), "time_zone", None)):
            return None
        # Polars has no fixed offsets, so such a column is stored in UTC.
        offset = re.search(r"[+-]\d\d:\d\d", self.source_type(column) or "")
        return self.cleaning.timezone(column) or (offset[0] if offset else str(stored))

    # One entry for each row

    def frame(self, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """Return the `present` columns, or some of them, as they were loaded."""
        return pl.DataFrame(list(map(self._mined, self._stored.frame(columns))))

    def raw_texts(self, columns: Sequence[str]) -> dict[str, pl.Series]:
        """Return the cells as text, before any cleaning. No kernel takes part."""
        return {name: self._mined(text) for name, text in self._stored.texts(columns).items()}

    def texts(self, column: str) -> pl.Series:
        """Return the cells as text, with null for a marker."""
        text = pl.lit(self.raw_texts([column])[column])
        return pl.select(self.cleaning.unmarked(text, column)).to_series()

    def cells(self, column: str) -> pl.Series:
        """Return numbers, times and Booleans with their types, and all else as `texts` does."""
        if self.dtype(column) == pl.String:
            return self.texts(column)
        cells = self._mined(self._stored.typed(column))
        if self.may_have_markers(column):
            cells = cells.set(self.texts(column).is_null(), None)
        if getattr(cells.dtype, "time_zone", None) and (zone := self.cleaning.timezone(column)):
            return cells.dt.convert_time_zone(zone)
        return cells

    def values(self, column: str) -> pl.Series:
        """Return each row's cleaned value, or the least one if it has several."""
        if self.is_read_by_row(column):
            text = pl.lit(self.raw_texts([column])[column])
            return pl.select(value=self.cleaning.value_of(text, column)).to_series()
        least = self._coded_values([column]).group_by("code").agg(pl.min("value")).sort("code")
        return least["value"].gather(least["code"].to_numpy().searchsorted(self._codes(column)))

    def typed_values(self, column: str, *, as_text: bool = False) -> pl.Series:
        """Return `values`, but leave numbers and timestamps typed where cleaning changes none."""
        return self._mined(self._cleaned_cells(column, as_text=as_text))

    def is_missing(self, column: str) -> Mask:
        if self.is_read_by_row(column):
            return self.typed_values(column).is_null().to_numpy()
        absent = self._coded_values([column]).filter(pl.col("value").is_null())["code"]
        return _is_one_of(self._codes(column), absent.to_list())

    def numbers(self, column: str, mark: str) -> Floats:
        """Return each row's number, or NaN if it has none. `mark` is the decimal mark of text."""
        if not self.is_read_by_row(column):
            return self.map_numbers(column, mark, lambda numbers: {"": numbers})[""]

        def parse() -> Floats:
            cells = self._cleaned_cells(column)
            return numbers_in(cells, "." if self.holds_numbers(column) else mark).to_numpy()

        key = self._stored.entry.address, column, mark, repr(self.cleaning.of(column))
        return self._mined(self.store.memo.find_or_put(_NUMBERS, key, parse))

    def map_numbers(
        self, column: str, mark: str, function: Callable[[Floats], dict[str, NDArray[Any]]]
    ) -> dict[str, NDArray[Any]]:
        """Apply a function to each row's number. A row of several gets the highest result."""
        if self.is_read_by_row(column):
            return function(self.numbers(column, mark))
        values = with_numbers(self._coded_values([column]), mark).sort("code")
        return self._by_row(column, values, function(values["number"].to_numpy()))

    def map_values(
        self, column: str, function: Callable[[pl.Series], dict[str, NDArray[Any]]]
    ) -> dict[str, NDArray[Any]]:
        """Like `map_numbers`, but for each row's cleaned value, which is null if it has none."""
        if self.is_read_by_row(column):
            return function(self.values(column))
        values = self._coded_values([column]).sort("code")
        return self._by_row(column, values, function(values["value"]))

    def _by_row(
        self, column: str, values: pl.DataFrame, by_value: dict[str, NDArray[Any]]
    ) -> dict[str, NDArray[Any]]:
        used, starts = np.unique(values["code"].to_numpy(), return_index=True)
        codes, per_row = self._codes(column), {}
        for name, results in by_value.items():
            per_code = np.zeros(int(used.max(initial=0)) + 1, results.dtype)
            per_code[used] = np.maximum.reduceat(results, starts)
            per_row[name] = per_code.take(codes)
        return per_row

    def local_times(self, column: str, format: str) -> pl.DataFrame:
        """Return `day`, `clock` and `is_read`. `format` applies only where the cells are text."""
        zone = self.cleaning.timezone(column)
        if local_time.is_time(self.dtype(column)):
            return local_time.of_typed(self.cells(column), self.timezone(column))
        if not self.is_listed(column):
            return local_time.of_text(self.texts(column), format, zone)
        distinct = pl.lit(self._stored.values([column])["value"])
        texts = pl.select(self.cleaning.unmarked(distinct, column)).to_series()
        return local_time.of_text(texts, format, zone)[self._codes(column)]

    def hashes(self, column: str) -> Hashes:
        """Hash each cell's text before any cleaning, which is the same in every format."""
        if not self.is_listed(column):
            return self.raw_texts([column])[column].hash().to_numpy()
        return self._stored.values([column])["value"].hash().to_numpy()[self._codes(column)]

    def row_hashes(self, columns: Sequence[str]) -> Hashes:
        hashes = np.zeros(self.rows, np.uint64)
        for column in columns:
            hashes = mixed(hashes, self.hashes(column))
        return hashes

    # One entry for each value

    def counted_hashes(self, column: str) -> tuple[Hashes, Integers]:
        """Return the `hashes` of the column's distinct cells, and the count of each."""
        cells = self._counted_cells([column])
        return cells["value"].hash().to_numpy(), cells["count"].to_numpy()

    def value_counts(self, columns: Sequence[str]) -> pl.DataFrame:
        """Return `dimension`, `value`, the weighted `count`, and `number` if the value is typed.

        Null counts the missing cells. A value that is made of several cells has a row for each.
        """
        jobs = [] if self._is_narrowed else self.members_jobs()
        jobs = [job for job in jobs if job.column in columns]
        counted = {job.column for job in jobs}
        others = self._coded_values([name for name in columns if name not in counted])
        counts = [members.member_counts(self.store, job) for job in jobs]
        joined = pl.concat([others.drop("code"), *counts], how="diagonal")
        joined = self._with_typed_members(joined, counted)
        return joined.with_columns(pl.col("count") * self.shard.weight)

    def counted_numbers(self, column: str, mark: str) -> tuple[Floats, Integers]:
        """Return the column's numbers, and the weighted count of each. A number may repeat."""
        if self.is_read_by_row(column):
            numbers = self.numbers(column, mark)
            numbers, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        else:
            values = with_numbers(self._coded_values([column]), mark).drop_nulls()
            numbers, counts = values["number"].to_numpy(), values["count"].to_numpy()
        return numbers, counts * self.shard.weight

    def masks(self, columns: Sequence[str]) -> Iterator[tuple[str, str | None, Mask]]:
        """Yield each column's values in order, with their rows. None marks the missing cells."""
        values = self._coded_values(columns).group_by("dimension", "value").agg("code")
        codes = self._stored.codes(columns, last_use=True)
        for column, value, its_codes in values.sort("dimension", "value").iter_rows():
            yield column, value, self._mined(_is_one_of(codes[column], its_codes))

    def is_sparse(self, column: str) -> bool:
        """Whether most values are in so few rows that `rows_by_value` does better than `masks`."""
        is_long = self._listed_values.get(column, SPARSE_FROM_VALUES + 1) > SPARSE_FROM_VALUES
        return is_long or self.is_multi_valued(column)

    def rows_by_value(self, column: str) -> members.ValueRows:
        return members.value_rows(self.store, members.MembersJob(self.shard, self.cleaning, column))

    def column_values(self, column: str, mark: str | None, *, as_text: bool) -> ColumnValues:
        """Return a column to check. Without `as_text`, `value` may be a placeholder."""
        if as_text or not self.is_read_by_row(column):
            values = with_numbers(self._coded_values([column]), mark or ".")
            return ColumnValues(values, self._codes(column), lambda: self.values(column))
        numbers = self.numbers(column, mark) if mark else np.full(self.rows, np.nan)
        is_nan = np.isnan(numbers)
        is_missing = self.is_missing(column) if is_nan.any() else is_nan
        frame = pl.select(
            value=pl.when(pl.Series(~is_missing)).then(pl.lit("a value")),
            number=pl.Series(numbers, nan_to_null=True),
        )
        return ColumnValues(frame, None, lambda: self.values(column))

    def raw_values(self, columns: Sequence[str]) -> Iterator[pl.Series]:
        """Yield all texts that the columns hold before cleaning, the quickest to find first."""
        slow = [name for name in columns if name in self._stored.unlisted]
        yield self._stored.values([name for name in columns if name not in slow])["value"]
        for name in columns:
            if name in slow or self.is_multi_valued(name):
                yield (texts := self._stored.texts([name])[name])
            if self.is_multi_valued(name):
                pieces = self.cleaning.pieces_of(pl.lit(texts), name, name in self.list_columns)
                yield pl.select(tidy(pieces.explode(empty_as_null=False))).to_series()

    def may_have_markers(self, column: str) -> bool:
        """Whether some cell may be a marker. If not, its text need not be read to find out."""
        if not (markers := self.cleaning.markers(column)):
            return False
        if self.is_listed(column):
            listed = pl.lit(self._stored.values([column])["value"])
            return bool(pl.select(self.cleaning.is_marker(listed, column).any()).item())
        is_text = self.dtype(column) == pl.String
        return is_text or any(map(_MAY_SPELL_A_NUMBER_OR_TIME.match, markers))

    # The rest is only for other modules of `tasks.table`

    def members_jobs(self) -> list[members.MembersJob]:
        """Return a job for each multi-valued column whose cells the shard does not list."""
        columns = filter(self.is_multi_valued, self._stored.unlisted)
        return [members.MembersJob(self.shard, self.cleaning, name) for name in columns]

    def is_listed(self, column: str) -> bool:
        """Whether the shard stores the column's distinct cells with their counts."""
        return column not in self._stored.unlisted

    def is_read_by_row(self, column: str) -> bool:
        return not self.is_listed(column) and not self.is_multi_valued(column)

    @cached_property
    def _kept(self) -> Mask | slice:
        return self.shard.kept(self.store)

    @cached_property
    def _listed_values(self) -> dict[str, int]:
        return dict(read_values(self.store, self._stored.entry)["dimension"].value_counts().rows())

    def _mined(self, per_row: PerRow) -> PerRow:
        if isinstance(per_row, pl.Series) and not isinstance(self._kept, slice):
            return per_row.filter(self._kept)
        return per_row[self._kept]

    def _codes(self, column: str) -> Codes:
        return self._mined(self._stored.codes([column])[column])

    def _counted_cells(self, columns: Sequence[str]) -> pl.DataFrame:
        """Return the distinct cells of the mined rows, with `count`, `number` and `code`."""
        if self._is_narrowed:
            return self._counted_by_row(columns)
        if self.shard.check is None:
            return self._stored.values(columns)[: None if self.rows else 0]
        check = self.store.get(CHECKS, self.shard.check)
        cells = [of_columns(read_values(self.store, check), columns)]
        if unlisted := [name for name in self._stored.unlisted if name in columns]:
            cells.append(self._counted_by_row(unlisted))
        return pl.concat(cells).filter(pl.col("count") > 0)

    def _counted_by_row(self, columns: Sequence[str]) -> pl.DataFrame:
        # The readers of the shard's other rows need the same codes and values.
        codes, tables = (self._shared_codes, self._shared_values) if self._is_narrowed else ({}, {})
        codes |= self._stored.codes([name for name in columns if name not in codes])
        if (key := tuple(columns)) not in tables:
            tables[key] = self._stored.values(columns)
        values, counts = tables[key], [np.empty(0, np.int64)]
        for size, name in values["dimension"].rle().struct.unnest().rows():
            counts.append(np.bincount(self._mined(codes[name]), None, size))
        return values.with_columns(count=np.concatenate(counts)).filter(pl.col("count") > 0)

    def _coded_values(self, columns: Sequence[str]) -> pl.DataFrame:
        """Return `_counted_cells` cleaned. A multi-valued cell has a row for each of its values."""
        values = self.cleaning.clean(self._counted_cells(columns), self.list_columns)
        return self._with_typed_members(values, columns)

    def _with_typed_members(self, values: pl.DataFrame, columns: Collection[str]) -> pl.DataFrame:
        """Fill in the `number` of the members of typed lists, to which no decimal mark applies."""
        lists = (name for name in self.list_columns if name in columns)
        if typed := list(filter(self.holds_numbers, lists)):
            text = values.select(pl.when(pl.col("dimension").is_in(typed)).then("value"))["value"]
            return values.with_columns(pl.col("number").fill_null(numbers_in(text, ".")))
        return values

    def _cleaned_cells(self, column: str, *, as_text: bool = False) -> pl.Series:
        """Return `typed_values` for all stored rows."""
        as_text |= self.cleaning.rewrites(column) or self.may_have_markers(column)
        if as_text and self.dtype(column) != pl.String:
            cells = self._stored.texts([column])[column]
        else:
            cells = self._stored.cells(column)
        if cells.dtype != pl.String or not self.cleaning.merges_cells:
            return cells
        return pl.select(self.cleaning.value_of(pl.lit(cells), column)).to_series()


def read_stored(store: Store, key: str) -> ShardReader:
    """Read all rows of a loaded shard, with no cleaning."""
    shard = Shard(key, StoredRows.of(store, key).facts["rows"], part=0, first_row=0)
    return ShardReader(store, shard, _NO_CLEANING)


def is_foreign(entry: Entry[Any]) -> bool:
    """Whether an entry's file is the user's own bytes, with no schema or metadata of ours."""
    return entry.stage == COPIES


def mixed(hashes: Hashes, more: Hashes) -> Hashes:
    """Extend the hashes of rows by those of one more column."""
    return pl.Series(hashes + more).hash().to_numpy()


def _is_one_of(codes: Codes, wanted: list[int]) -> Mask:
    return np.asarray(codes == wanted[0] if len(wanted) == 1 else np.isin(codes, wanted))
