"""The Parquet columns that Arrow misreads by default, or cannot read."""

import struct
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.sources.arrays import text_array
from fuzzyrules.sources.column_text import is_list, map_entries
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.spelling import DAY_NANOSECONDS, interval_text

_MOST_MILLISECONDS = 2**63 // 10**6 - 1  # that nanoseconds can hold, on either side of 1970


def repaired(
    name: str, path: Path, file: ParquetFile
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]] | None:
    """Return the file's right schema and rows, or None if those that it gives are right."""
    leaves = file.leaves
    stamps = [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]
    is_far = bool(stamps) and _has_far_stamps(ParquetFile(name, path, "ms"), stamps)
    intervals = {leaf.path for leaf in leaves if leaf.converted_type == "INTERVAL"}
    # Arrow writes these so that nothing can read them, but their type tells all.
    hollow = {field.name for field in file.schema if getattr(field.type, "list_size", 1) == 0}
    if not (is_far or intervals or hollow):
        return None
    file = ParquetFile(name, path, "us") if is_far else file
    schema = pa.schema(
        [own.with_type(pa.large_string()) if own.name in intervals else own for own in file.schema],
        file.schema.metadata,
    )

    def repaired_batch(batch: pa.RecordBatch) -> pa.RecordBatch:
        read, columns = iter(batch.columns), []
        for field in schema:
            cells = pa.nulls(len(batch), field.type) if field.name in hollow else next(read)
            columns.append(_interval_texts(cells) if field.name in intervals else cells)
        return pa.RecordBatch.from_arrays(columns, schema.names)

    wanted = [column for column in schema.names if column not in hollow] if hollow else None
    return schema, map(repaired_batch, file.batches(columns=wanted))


def _has_far_stamps(file: ParquetFile, leaves: list[str]) -> bool:
    """Whether an INT96 time stamp, such as Spark's 9999-12-31, would overflow as nanoseconds."""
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
    """Spell Parquet's INTERVAL, which is months, days and milliseconds."""
    coded = cells.dictionary_encode()
    texts = [
        interval_text(months, days * DAY_NANOSECONDS + milliseconds * 10**6)
        for value in coded.dictionary.to_pylist()
        for months, days, milliseconds in [struct.unpack("<3I", value)]
    ]
    return text_array(texts).take(coded.indices)
