"""Parquet and Arrow IPC files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.arrays import unsigned
from fuzzyrules.sources.parts import ParquetRows, Reading
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.streams import damaged
from fuzzyrules.sources.typed import arrow_reading

_ROW_LABELS = re.compile(r"__index_level_\d+__")


def read_parquet(name: str, path: Path, settings: Settings) -> Reading:
    with _refusing_damage(name, "Parquet"):
        file = ParquetFile(name, path)
    reading = _reading(name, "Parquet", file.schema, file.batches(), settings)

    def read(groups: list[int] | None, columns: list[str]) -> Iterator[pa.Table]:
        tables = map(pa.table, file.batches(groups, columns, use_threads=False))
        return _checked(name, "Parquet", tables)

    if reading.columns == file.schema.names:
        reading.parquet = ParquetRows(path, file.row_groups, read)
    return reading


def read_arrow(name: str, path: Path, head: bytes, settings: Settings) -> Reading:
    with _refusing_damage(name, "Arrow"):
        file = pa.OSFile(os.fsencode(path))
        is_stream = head.startswith(b"\xff")
        reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        schema = reader.schema

    def batches() -> Iterator[pa.RecordBatch]:
        with file:
            found = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
            for batch in found:
                batch.validate(full=True)  # the reader trusts the offsets in the file
                yield batch

    return _reading(name, "Arrow", schema, batches(), settings)


def _reading(
    name: str, kind: str, schema: pa.Schema, batches: Iterator[pa.RecordBatch], settings: Settings
) -> Reading:
    with _refusing_damage(name, kind):
        kept = [n for n, column in enumerate(schema.names) if not _ROW_LABELS.fullmatch(column)]
        fields = pa.schema(map(schema.field, kept))
        chosen = (batch.select(kept) for batch in batches)
        reading = arrow_reading(name, kind.lower(), fields, chosen, settings)
    reading.dtypes |= _pandas_dtypes(schema, reading.columns)
    if len(kept) < len(schema):
        reading.notes.append("Skipped the unnamed index that pandas wrote with the table.")
    reading.batches = _checked(name, kind, reading.batches)
    return reading


def _pandas_dtypes(schema: pa.Schema, columns: list[str]) -> dict[str, str]:
    """Return the dtypes that pandas noted, if it wrote the file."""
    try:
        noted = (schema.pandas_metadata or {}).get("columns", [])
        return {
            column["field_name"]: column["numpy_type"]
            for column in noted
            if column["field_name"] in columns and column["pandas_type"] != "categorical"
        }
    except (ValueError, KeyError, TypeError, AttributeError):  # the rows can be read without them
        return {}


def _checked(name: str, kind: str, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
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
    except (pa.ArrowException, OSError, UnicodeDecodeError, TypeError) as error:
        raise damaged(name, kind, error) from None
