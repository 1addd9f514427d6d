"""Parquet and Arrow IPC files."""

import os
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import pandas_types
from fuzzyrules.sources.arrays import text_array, unsigned
from fuzzyrules.sources.column_text import is_list, map_entries
from fuzzyrules.sources.frames import read_polars
from fuzzyrules.sources.parts import ParquetRows, Reading
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.spelling import DAY_NANOSECONDS, interval_text
from fuzzyrules.sources.streams import refusing_damage
from fuzzyrules.sources.typed import arrow_reading, offset_dtypes

_DAMAGE = (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeDecodeError, TypeError)
_MOST_MILLISECONDS = 2**63 // 10**6 - 1  # that nanoseconds can hold, on either side of 1970
_refusing_damage = partial(refusing_damage, errors=_DAMAGE)


def read_parquet(name: str, path: Path, settings: Settings) -> Reading:
    with _refusing_damage(name, "Parquet"):
        try:
            file = ParquetFile(name, path)
        except pa.ArrowNotImplementedError as error:
            _require_wide_integers(error)
            return _by_polars(name, "Parquet", pl.scan_parquet(path, glob=False), settings)
        repaired = _repaired(name, path, file)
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
        unchecked = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
        for batch in unchecked:
            batch.validate(full=True)  # the reader trusts the offsets in the file
            yield batch

    def count_rows() -> int:
        return sum(map(len, batches(pandas_types.open_despite_pandas_types(opened))))

    with _refusing_damage(name, "Arrow"):
        try:
            reader = pandas_types.open_despite_pandas_types(opened)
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


def _repaired(
    name: str, path: Path, file: ParquetFile
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]] | None:
    """Repair the columns that Arrow misreads or cannot read. Return None if there are none."""
    leaves = file.leaves
    stamps = [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]
    is_far = bool(stamps) and _has_far_stamps(ParquetFile(name, path, "ms"), stamps)
    intervals = {leaf.path for leaf in leaves if leaf.converted_type == "INTERVAL"}
    # Arrow writes lists of size 0 so that nothing can read them, but they hold no values anyway.
    always_empty = {field.name for field in file.schema if getattr(field.type, "list_size", 1) == 0}
    if not (is_far or intervals or always_empty):
        return None
    file = ParquetFile(name, path, "us") if is_far else file
    fields = [f.with_type(pa.large_string()) if f.name in intervals else f for f in file.schema]
    schema = pa.schema(fields, file.schema.metadata)

    def repaired_batch(batch: pa.RecordBatch) -> pa.RecordBatch:
        read, columns = iter(batch.columns), []
        for field in schema:
            cells = pa.nulls(len(batch), field.type) if field.name in always_empty else next(read)
            columns.append(_interval_texts(cells) if field.name in intervals else cells)
        return pa.RecordBatch.from_arrays(columns, schema.names)

    wanted = (
        [column for column in schema.names if column not in always_empty] if always_empty else None
    )
    return schema, map(repaired_batch, file.batches(columns=wanted))


def _has_far_stamps(file: ParquetFile, leaves: list[str]) -> bool:
    """Whether an INT96 timestamp, such as Spark's 9999-12-31, would overflow as nanoseconds."""
    return any(_is_far(cells) for batch in file.batches(columns=leaves) for cells in batch.columns)


def _is_far(cells: pa.Array) -> bool:
    if pa.types.is_map(cells.type):
        return _is_far(map_entries(cells))
    if pa.types.is_struct(cells.type):
        return any(map(_is_far, cells.flatten()))
    if is_list(cells.type):
        return _is_far(cells.flatten())
    if not pa.types.is_timestamp(cells.type):
        return False
    return (pc.max(pc.abs(cells.view(pa.int64()))).as_py() or 0) > _MOST_MILLISECONDS


def _interval_texts(cells: pa.Array) -> pa.Array:
    """Format Parquet's INTERVAL, which is months, days and milliseconds."""
    coded = cells.dictionary_encode()
    texts = [
        interval_text(months, days * DAY_NANOSECONDS + milliseconds * 10**6)
        for value in coded.dictionary.to_pylist()
        for months, days, milliseconds in [struct.unpack("<3I", value)]
    ]
    return text_array(texts).take(coded.indices)
