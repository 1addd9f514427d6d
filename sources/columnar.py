"""Parquet and Arrow IPC files."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas.errors import is_panic
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import pandas_types, parquet_types
from fuzzyrules.sources.arrays import unsigned
from fuzzyrules.sources.frames import read_polars
from fuzzyrules.sources.parts import ParquetRows, Reading
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.streams import damaged
from fuzzyrules.sources.typed import arrow_reading, offset_dtypes

_DAMAGE = (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeDecodeError, TypeError)


def read_parquet(name: str, path: Path, settings: Settings) -> Reading:
    with _refusing_damage(name, "Parquet"):
        try:
            file = ParquetFile(name, path)
        except pa.ArrowNotImplementedError as error:
            _require_wide_integers(error)
            return _by_polars(name, "Parquet", pl.scan_parquet(path, glob=False), settings)
        repaired = parquet_types.repaired(name, path, file)
    schema, batches = repaired or (file.schema, file.batches())
    rows = sum(group.rows for group in file.row_groups)
    reading = _reading(name, "Parquet", schema, batches, lambda: rows, settings)

    def read(groups: list[int] | None, columns: list[str]) -> Iterator[pa.Table]:
        tables = map(pa.table, file.batches(groups, columns, use_threads=False))
        return checked(name, "Parquet", tables)

    is_as_written = not repaired and not any(map(pandas_types.pandas_type_of, schema))
    if is_as_written and reading.columns == schema.names:
        reading.parquet = ParquetRows(path, file.row_groups, read)
    return reading


def read_arrow(name: str, path: Path, head: bytes, settings: Settings) -> Reading:
    is_stream = head.startswith(b"\xff")

    def opened() -> Any:
        file = pa.OSFile(os.fsencode(path))
        return pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)

    def batches(reader: Any) -> Iterator[pa.RecordBatch]:
        found = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
        for batch in found:
            batch.validate(full=True)  # the reader trusts the offsets in the file
            yield batch

    def count_rows() -> int:
        return sum(map(len, batches(pandas_types.despite_pandas(opened))))

    with _refusing_damage(name, "Arrow"):
        try:
            reader = pandas_types.despite_pandas(opened)
        except pa.ArrowNotImplementedError as error:
            _require_wide_integers(error)
            with open(path, "rb") as file:
                frame = pl.read_ipc_stream(file) if is_stream else pl.scan_ipc(path, glob=False)
            return _by_polars(name, "Arrow", frame, settings)
        schema = reader.schema
    return _reading(name, "Arrow", schema, batches(reader), count_rows, settings)


def _require_wide_integers(error: pa.ArrowNotImplementedError) -> None:
    """Raise Arrow's error again, unless it is about the 128-bit integers that Polars writes."""
    if "more than 64 bits" not in str(error):
        raise error


def _by_polars(name: str, kind: str, frame: Any, settings: Settings) -> Reading:
    reading = read_polars(name, frame, settings, partial(_refusing_damage, kind=kind))
    reading.detected["format"] = kind.lower()
    return reading


def _reading(
    name: str,
    kind: str,
    schema: pa.Schema,
    batches: Iterator[pa.RecordBatch],
    count_rows: Callable[[], int],
    settings: Settings,
) -> Reading:
    with _refusing_damage(name, kind):
        fields, chosen = pandas_types.with_named_index_only(schema, batches, count_rows)
        reading = arrow_reading(name, kind.lower(), fields, chosen, settings)
    reading.dtypes |= pandas_types.noted_dtypes(schema, reading.columns)
    reading.dtypes |= offset_dtypes(fields, reading.columns)
    if any(map(pandas_types.UNNAMED_INDEX.fullmatch, schema.names)):
        reading.notes.append(note("skipped_pandas_index"))
    reading.batches = checked(name, kind, reading.batches)
    return reading


def checked(name: str, kind: str, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    with _refusing_damage(name, kind):
        for table in tables:
            for column in table.columns:
                for chunk in column.chunks:
                    _check(chunk)
            yield table


def _check(cells: pa.Array) -> None:
    """Check what Parquet's reader does not: that text is UTF-8, and indices are in range."""
    if isinstance(cells, pa.DictionaryArray):
        indices = unsigned(cells.indices)
        if indices.max(initial=0) < len(cells.dictionary):  # 30 times faster than Arrow's check
            cells = cells.dictionary
    cells.validate(full=True)


@contextmanager
def _refusing_damage(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if isinstance(error, _DAMAGE) or is_panic(error):
            raise damaged(name, kind, error) from None
        raise
