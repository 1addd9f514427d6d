"""Parquet and Arrow IPC files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.load.arrays import numbers_of
from fuzzyrules.tasks.load.headers import check_width
from fuzzyrules.tasks.load.parts import MAX_LINE_BYTES, Reading, oversized_cell
from fuzzyrules.tasks.load.streams import damaged
from fuzzyrules.tasks.load.typed import arrow_reading, batch_rows
from fuzzyrules.tasks.threads import thread_count

_BATCH_BYTES = 64 << 20
_ROW_LABELS = re.compile(r"__index_level_\d+__")


def read_parquet(name: str, path: Path, settings: Settings) -> Reading:
    # pyarrow.parquet wraps this reader, and spends 30 ms on importing remote file systems.
    from pyarrow._parquet import ParquetReader

    with _sound(name, "Parquet"):
        file, reader = pa.OSFile(os.fsencode(path)), ParquetReader()
        reader.open(file)
        metadata, paths = reader.metadata, reader.column_paths
        check_width(name, len(reader.schema_arrow))
        texts = [at for at, nest in enumerate(paths) if len(nest) == 1 and _codable(metadata, at)]
        reader = ParquetReader()
        reader.open(
            file,
            metadata=metadata,
            read_dictionary=texts,
            buffer_size=1 << 18,
            pre_buffer=False,
            arrow_extensions_enabled=True,
            page_checksum_verification=True,
        )
        schema = reader.schema_arrow

    def batches() -> Iterator[pa.RecordBatch]:
        with file:
            # A group at a time, as a longer read keeps the buffers of the groups behind it.
            for group in range(metadata.num_row_groups):
                rows = _fitting_rows(name, metadata.row_group(group))
                yield from reader.iter_batches(rows, [group], use_threads=thread_count() > 1)

    return _reading(name, "Parquet", schema, batches(), settings)


def _fitting_rows(name: str, group: Any) -> int:
    """How many rows to read at a time, judged by their mean size once unpacked."""
    chunks, rows = [group.column(at) for at in range(group.num_columns)], max(1, group.num_rows)
    sizes = [max(chunk.total_uncompressed_size, chunk.num_values) // rows for chunk in chunks]
    for chunk, size in zip(chunks, sizes, strict=True):
        if size > MAX_LINE_BYTES:  # the exact limit of a cell is held to once it is read
            raise oversized_cell(name, chunk.path_in_schema)
    return max(1, min(batch_rows(len(chunks)), _BATCH_BYTES // max(1, sum(sizes))))


def _codable(metadata: Any, column: int) -> bool:
    """Whether Arrow can read it straight into a dictionary: text that is not delta-encoded."""
    return metadata.schema.column(column).physical_type == "BYTE_ARRAY" and not any(
        encoding.startswith("DELTA")
        for group in range(metadata.num_row_groups)
        for encoding in metadata.row_group(group).column(column).encodings
    )


def read_arrow(name: str, path: Path, head: bytes, settings: Settings) -> Reading:
    with _sound(name, "Arrow"):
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
    with _sound(name, kind):
        kept = [at for at, one in enumerate(schema.names) if not _ROW_LABELS.fullmatch(one)]
        fields = pa.schema([schema.field(at) for at in kept])
        chosen = (batch.select(kept) for batch in batches)
        reading = arrow_reading(name, kind.lower(), fields, chosen, settings)
    if len(kept) < len(schema):
        reading.notes.append("Passed over the unnamed index that pandas wrote with the table.")
    reading.batches = _checked(name, kind, reading.batches)
    return reading


def _checked(name: str, kind: str, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    with _sound(name, kind):
        for table in tables:
            for column in table.columns:
                for chunk in column.chunks:
                    _check(chunk)
            yield table


def _check(cells: pa.Array) -> None:
    """Parquet's reader takes any bytes for UTF-8, and any number for a dictionary's index."""
    if isinstance(cells, pa.DictionaryArray):
        indices = numbers_of(cells.indices, f"u{cells.indices.type.byte_width}")
        if indices.max(initial=0) < len(cells.dictionary):  # 30 times faster than Arrow's check
            cells = cells.dictionary
    cells.validate(full=True)


@contextmanager
def _sound(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise damaged(name, kind, error) from None
