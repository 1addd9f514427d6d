"""Polars, pandas and Arrow tables in memory. pandas is needed only for its own."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.column_text import is_list
from fuzzyrules.sources.headers import check_width
from fuzzyrules.sources.parts import CATEGORY, Reading
from fuzzyrules.sources.spelling import MANY, column_of, text_of
from fuzzyrules.sources.typed import (
    arrow_reading,
    batch_rows,
    declared_reading,
    renamed,
)


@dataclass(frozen=True, eq=False)
class FramePart:
    name: str
    library: str
    frame: Any = field(repr=False)
    settings: Settings = field(repr=False)

    def fingerprint(self) -> None:
        return None

    def open(self) -> Reading:
        if self.library == "polars":
            return _read_polars(self.name, self.frame, self.settings)
        if self.library == "pandas":
            return _read_pandas(self.name, self.frame, self.settings)
        return arrow_reading(
            self.name, "arrow", self.frame.schema, self.frame.to_batches(), self.settings
        )


def frame_part(source: Any, settings: Settings) -> FramePart:
    pandas = sys.modules.get("pandas")
    if isinstance(source, pl.LazyFrame):
        return FramePart("the Polars table", "polars", source, settings)
    if isinstance(source, pl.DataFrame):
        part = FramePart("the Polars table", "polars", source, settings)
    elif pandas and isinstance(source, pandas.DataFrame):
        part = FramePart("the pandas table", "pandas", source, settings)
    else:
        part = FramePart("the Arrow table", "arrow", _arrow_table(source), settings)
    check_width(part.name, part.frame.shape[1])
    return part


def _arrow_table(source: Any) -> pa.Table:
    if isinstance(source, pa.Table):
        return source
    if hasattr(source, "__arrow_c_stream__"):
        try:
            return pa.RecordBatchReader.from_stream(source).read_all()
        except pa.ArrowInvalid:
            pass  # a lone column
    raise InputError(
        f"A source cannot be of type {type(source).__name__}; give a path, a database URL, or a "
        "Polars, pandas or Arrow table."
    )


def _read_polars(name: str, frame: Any, settings: Settings) -> Reading:
    def failed(error: Exception) -> InputError:
        said = str(error).partition("\n")[0].rstrip(".")
        return InputError(f"The query of {name} failed ({said}); fix it so that collect() works.")

    def batches() -> Iterator[pa.Table]:
        rows = batch_rows(len(schema))
        is_lazy = isinstance(frame, pl.LazyFrame)
        try:
            for piece in (
                frame.collect_batches(chunk_size=rows) if is_lazy else frame.iter_slices(rows)
            ):
                columns = {str(n): _fit_for_arrow(cells) for n, cells in enumerate(piece)}
                yield renamed(pl.DataFrame(columns).to_arrow(), reading.columns)
        except (pl.exceptions.PolarsError, OSError) as error:
            raise failed(error) from None

    try:
        schema = frame.collect_schema()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise failed(error) from None
    are_lists = [isinstance(kind, pl.List | pl.Array) for kind in schema.dtypes()]
    reading = declared_reading(name, "polars", schema.names(), are_lists, settings)
    reading.typed = list(reading.columns)
    for column, kind in zip(reading.columns, schema.dtypes(), strict=True):
        if kind in (pl.Enum, pl.Categorical):
            reading.dtypes[column] = CATEGORY
        elif kind in (pl.Int128, pl.UInt128):
            reading.dtypes[column] = str(kind)
    reading.batches = batches()
    return reading


def _fit_for_arrow(cells: pl.Series) -> pl.Series:
    """Arrow has no 128-bit integers and no Python objects."""
    if cells.dtype == pl.Object:
        return pl.Series(column_of(cells.to_list()))
    if cells.dtype in (pl.Int128, pl.UInt128):
        decimals = cells.cast(pl.Decimal(38, 0), strict=False)
        return decimals if decimals.null_count() == cells.null_count() else cells.cast(pl.String)
    return cells


def _read_pandas(name: str, frame: Any, settings: Settings) -> Reading:
    # A named index is a column that set_index moved; an unnamed one only numbers the rows.
    labelled = [(label, frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
    labelled += [
        (label, frame.index.get_level_values(at).to_series())
        for at, label in enumerate(frame.index.names)
        if label is not None and label not in frame.columns
    ]
    typed = [_label_text(label) for label, _ in labelled]
    are_lists = [_holds_lists(series) for _, series in labelled]
    reading = declared_reading(name, "pandas", typed, are_lists, settings)
    reading.typed = list(reading.columns)
    dtypes = (str(series.dtype) for _, series in labelled)
    reading.dtypes = dict(zip(reading.columns, dtypes, strict=True))

    def batches() -> Iterator[pa.Table]:
        rows = batch_rows(len(typed))
        for start in range(0, len(frame), rows):
            arrays = [
                _pandas_column(series.iloc[start : start + rows], so)
                for (_, series), so in zip(labelled, are_lists, strict=True)
            ]
            yield pa.Table.from_arrays(arrays, names=reading.columns)

    reading.batches = batches()
    return reading


def _label_text(label: Any) -> str:
    levels = label if isinstance(label, tuple) else (label,)
    return " ".join(filter(None, map(text_of, levels)))


def _holds_lists(series: Any) -> bool:
    if hasattr(series.dtype, "pyarrow_dtype"):
        return is_list(series.dtype.pyarrow_dtype)
    return series.dtype == object and any(
        issubclass(one, MANY) for one in set(map(type, series.array))
    )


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
        try:
            array = pa.array(series, from_pandas=True)
        except (pa.ArrowException, UnicodeEncodeError):
            pass  # complex numbers and the like are spelled one by one
        else:
            is_chunked = isinstance(array, pa.ChunkedArray)
            return array.combine_chunks() if is_chunked else array
    values = series.to_numpy(object, copy=True)
    values[series.isna().to_numpy()] = None
    return column_of(values.tolist(), holds_lists)
