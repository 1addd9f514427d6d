"""One column of a shard, row by row: its cleaned cells, or their numbers."""

import re

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Shard, Table
from fuzzyrules.tasks.table.numbers import (
    mark_of_unit,
    number_styles,
    numbers_in,
    require_clear_mark,
    with_numbers,
)
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

_FIRST_CELLS = 100
_SPELLS_A_NUMBER_OR_TIME = re.compile(r"-?(\d|inf)", re.IGNORECASE)


def cleaned_cells(
    rows: StoredRows, cleaning: Cleaning, column: str, *, as_text: bool = False
) -> pl.Series:
    """Return a column's values. Numbers and time stamps keep their type unless a marker may fit."""
    as_text |= cleaning.rewrites(column)
    as_text |= any(map(_SPELLS_A_NUMBER_OR_TIME.match, cleaning.markers(column)))
    cells = rows.texts([column])[column] if as_text else rows.cells(column)
    if cells.dtype != pl.String or not cleaning.merges_cells:
        return cells
    return pl.select(cleaning.value_of(pl.lit(cells), column)).to_series()


def numbers_by_row(rows: StoredRows, cleaning: Cleaning, column: str, mark: str) -> Floats:
    """Return the number of each cell, or NaN if it has none."""
    if column not in rows.unlisted:
        values = cleaning.clean(rows.values([column]), rows.facts["list_columns"])
        return numbers_by_code(values, mark).take(rows.codes([column])[column])
    if (numbers := rows.store.memo.get(_place_of_numbers(rows, cleaning, column, mark))) is None:
        numbers = _numbers_kept(rows, cleaning, column, mark, cleaned_cells(rows, cleaning, column))
    return np.asarray(numbers)


def are_plain_numbers(rows: StoredRows, cleaning: Cleaning, column: str, text: pl.Series) -> bool:
    """Whether Polars reads all of a column's text as finite numbers. If so they are kept."""
    for some in (text.head(_FIRST_CELLS), text):
        numbers = some.cast(pl.Float64, strict=False)
        if numbers.is_finite().sum() < some.count():
            return False
    if not rows.holds_numbers(column):
        _numbers_kept(rows, cleaning, column, ".", numbers)
    return True


def _place_of_numbers(rows: StoredRows, cleaning: Cleaning, column: str, mark: str) -> str:
    how = cleaning.markers(column), cleaning.by_column.get(column), column in cleaning.one_hot
    return f"{rows.entry.address}/{column}/numbers/{mark}/{how}/{cleaning.fold_case}"


def _numbers_kept(
    rows: StoredRows, cleaning: Cleaning, column: str, mark: str, cells: pl.Series
) -> Floats:
    numbers = numbers_in(cells, "." if rows.holds_numbers(column) else mark).to_numpy()
    rows.store.memo.keep(_place_of_numbers(rows, cleaning, column, mark), numbers, numbers.nbytes)
    return numbers


def numbers_by_code(values: pl.DataFrame, mark: str) -> Floats:
    """Return the number of each code of one column, or NaN if it has none."""
    codes = values["code"].to_numpy()
    numbers = np.full(int(codes.max()) + 1, np.nan)
    numbers[codes] = with_numbers(values, mark)["number"].to_numpy()
    return numbers


def decimal_marks(
    store: Store, table: Table, columns: list[str], decimal: str | None
) -> dict[str, str]:
    """Return each column's decimal mark: the setting `decimal`, or else the one that fits."""
    marks = dict.fromkeys(columns, decimal or ".")
    if decimal or not columns:
        return marks
    doubtful = {
        name for shard in table.shards for name in _doubtful(store, shard, table.cleaning, columns)
    }
    styles = number_styles(table.values(store, sorted(doubtful)), None) if doubtful else {}
    for name, style in styles.items():
        usual = mark_of_unit(table.cleaning.by_column.get(name, {}).get("unit"))
        marks[name] = usual if usual and style.ambiguous else require_clear_mark(name, style)
    return marks


def _doubtful(store: Store, shard: Shard, cleaning: Cleaning, columns: list[str]) -> list[str]:
    """Return the columns that have a value which only a decimal comma may make sense of."""
    rows = StoredRows.of(store, shard.key)
    doubtful = [name for name in columns if name in rows.facts["list_columns"]]
    listed = rows.values([name for name in columns if name not in rows.unlisted])
    listed = cleaning.clean(listed, []) if cleaning.by_column else listed
    doubtful += listed.filter(_is_doubtful(pl.col("value")))["dimension"].unique().to_list()
    unlisted = set(columns).intersection(rows.unlisted).difference(doubtful)
    for name in (name for name in unlisted if not rows.holds_numbers(name)):
        if store.memo.get(_place_of_numbers(rows, cleaning, name, ".")) is not None:
            continue
        text = cleaned_cells(rows, cleaning, name, as_text=True)
        if pl.select(_is_doubtful(pl.lit(text)).any()).item():
            doubtful.append(name)
        else:  # they are needed next, and the text is at hand
            _numbers_kept(rows, cleaning, name, ".", text)
    return doubtful


def _is_doubtful(text: pl.Expr) -> pl.Expr:
    return text.str.contains(r",|\..*[.\s'’]")
