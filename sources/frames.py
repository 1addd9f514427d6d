"""Polars, pandas and Arrow tables in memory. Only a pandas table needs pandas."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.baskets import read_lists
from fuzzyrules.sources.column_text import is_list
from fuzzyrules.sources.headers import BASKET_COLUMN, check_width
from fuzzyrules.sources.pandas_types import with_pandas_types_spelled
from fuzzyrules.sources.parts import CATEGORY, LivePart, Part, Reading
from fuzzyrules.sources.spelling import COLLECTIONS, column_of, text_of
from fuzzyrules.sources.typed import arrow_reading, batch_rows, declared_reading, renamed


def frame_part(source: Any, settings: Settings) -> Part:
    pandas = sys.modules.get("pandas")
    read: Callable[[str, Any, Settings], Reading]
    if isinstance(source, list | tuple):
        if not settings.baskets:
            raise InputError(
                "A list may hold baskets or rows; give baskets=True for baskets, or for rows "
                "pass polars.DataFrame(rows, orient='row')."
            )
        return _baskets_part("the list", source, settings)
    is_polars = isinstance(source, pl.Series)
    if is_polars or (pandas and isinstance(source, pandas.Series)):
        if settings.baskets:
            return _baskets_part("the Series", source.to_list(), settings)
        if not (source.dtype in (pl.List, pl.Array) if is_polars else _holds_lists(source)):
            raise InputError("A Series is a source only if it holds lists; give its DataFrame.")
        source = source.to_frame(source.name or BASKET_COLUMN)
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        name, read = "the Polars table", read_polars
    elif pandas and isinstance(source, pandas.DataFrame):
        name, read = "the pandas table", _read_pandas
    else:
        name, read, source = "the Arrow table", _read_arrow, _arrow_table(source)
    if not isinstance(source, pl.LazyFrame):
        check_width(name, source.shape[1])
    return LivePart(name, lambda: read(name, source, settings))


def _baskets_part(name: str, baskets: Sequence[Any], settings: Settings) -> Part:
    return LivePart(name, lambda: read_lists(name, baskets, settings))


def _arrow_table(source: Any) -> pa.Table:
    if isinstance(source, pa.Table):
        return source
    if hasattr(source, "__arrow_c_stream__"):
        with suppress(pa.ArrowInvalid):  # a lone column
            return pa.RecordBatchReader.from_stream(source).read_all()
    raise InputError(
        f"A source cannot be of type {type(source).__name__}; give a path, a database URL, a "
        "Polars, pandas or Arrow table, or a list of baskets."
    )


def _read_arrow(name: str, frame: Any, settings: Settings) -> Reading:
    return arrow_reading(name, "arrow", frame.schema, frame.to_batches(), settings)


@contextmanager
def _query_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, OSError) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"The query of {name} failed ({cause}); fix it so that collect() works."
        ) from None


def read_polars(
    name: str,
    frame: Any,
    settings: Settings,
    refusing: Callable[[str], AbstractContextManager[None]] = _query_errors,
) -> Reading:
    """Read a DataFrame or a LazyFrame. `refusing` turns Polars' errors into ours."""

    def batches(rows: int) -> Iterator[pa.Table]:
        is_lazy = isinstance(frame, pl.LazyFrame)
        with refusing(name):
            pieces = frame.collect_batches(chunk_size=rows) if is_lazy else frame.iter_slices(rows)
            for piece in pieces:
                columns = {str(index): _fit_for_arrow(cells) for index, cells in enumerate(piece)}
                table = renamed(pl.DataFrame(columns).to_arrow(), reading.columns)
                yield with_pandas_types_spelled(name, table)

    with refusing(name):
        schema = frame.collect_schema()
    columns = [(column, isinstance(kind, pl.List | pl.Array)) for column, kind in schema.items()]
    reading = declared_reading(name, "polars", columns, settings)
    reading.typed = list(reading.columns)
    for column, kind in zip(reading.columns, schema.dtypes(), strict=True):
        if kind in (pl.Enum, pl.Categorical):
            reading.dtypes[column] = CATEGORY
        elif kind in (pl.Int128, pl.UInt128):
            reading.dtypes[column] = str(kind)
    reading.batches = batches(batch_rows(len(schema)))
    return reading


def _fit_for_arrow(cells: pl.Series) -> pl.Series:
    """Convert what Arrow has no type for: 128-bit integers and Python objects."""
    if cells.dtype == pl.Object:
        return pl.Series(column_of(cells.to_list()))
    if (decimals := _with_wide_integers_as(pl.Decimal(38, 0), cells.dtype)) == cells.dtype:
        return cells
    try:
        return cells.cast(decimals)
    except pl.exceptions.InvalidOperationError:  # a number of 39 digits
        return cells.cast(_with_wide_integers_as(pl.String(), cells.dtype))


def _with_wide_integers_as(new: pl.DataType, kind: Any) -> Any:
    if isinstance(kind, pl.List):
        return pl.List(_with_wide_integers_as(new, kind.inner))
    if isinstance(kind, pl.Array):
        return pl.Array(_with_wide_integers_as(new, kind.inner), kind.size)
    if isinstance(kind, pl.Struct):
        return pl.Struct({name: _with_wide_integers_as(new, inner) for name, inner in kind})
    return new if kind in (pl.Int128, pl.UInt128) else kind


def _read_pandas(name: str, frame: Any, settings: Settings) -> Reading:
    # A named index is a column that set_index moved; an unnamed one only numbers the rows.
    labelled = list(frame.items()) + [
        (label, frame.index.get_level_values(level).to_series())
        for level, label in enumerate(frame.index.names)
        if label is not None and label not in frame.columns
    ]
    declared = [(_label_text(label), _holds_lists(series)) for label, series in labelled]
    reading = declared_reading(name, "pandas", declared, settings)
    columns = dict(zip(reading.columns, (series for _, series in labelled), strict=True))
    reading.typed, lists = list(columns), set(reading.list_columns)
    reading.dtypes = {column: str(series.dtype) for column, series in columns.items()}

    def batch(rows: slice) -> pa.Table:
        arrays = [_pandas_column(columns[key].iloc[rows], key in lists) for key in columns]
        return pa.Table.from_arrays(arrays, names=reading.columns)

    size = batch_rows(len(columns))
    reading.batches = (batch(slice(start, start + size)) for start in range(0, len(frame), size))
    return reading


def index_columns(source: Any) -> list[str]:
    """Return the columns that hold the named levels of a pandas index. Other sources have none."""
    labels = getattr(getattr(source, "index", None), "names", ())
    return [tidied(_label_text(label)) for label in labels if label is not None]


def _label_text(label: Any) -> str:
    levels = label if isinstance(label, tuple) else (label,)
    return " ".join(filter(None, map(text_of, levels)))


def _holds_lists(series: Any) -> bool:
    if hasattr(series.dtype, "pyarrow_dtype"):
        return is_list(series.dtype.pyarrow_dtype)
    kinds = set(map(type, series.array)) if series.dtype == object else ()
    return any(issubclass(kind, COLLECTIONS) for kind in kinds)


def _pandas_column(series: Any, holds_lists: bool) -> pa.Array:
    import pandas as pd

    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        categories = _pandas_column(series.cat.categories.to_series(), holds_lists=False)
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), categories)
    # Left to itself, Arrow would make one type of True, 1 and 1.5, and numbers of periods.
    is_odd = isinstance(series.dtype, pd.PeriodDtype | pd.IntervalDtype | pd.SparseDtype)
    is_mixed = series.dtype == object and pd.api.types.infer_dtype(series) != "string"
    if not (is_odd or is_mixed):
        with suppress(pa.ArrowException, UnicodeEncodeError):  # such as complex numbers
            array = pa.array(series, from_pandas=True)
            return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    values = series.to_numpy(object, copy=True)
    values[series.isna().to_numpy()] = None
    return column_of(values.tolist(), holds_lists)
