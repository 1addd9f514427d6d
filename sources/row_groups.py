"""A Parquet file's rows in batches of bounded size, read by Arrow."""

import os
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fuzzyrules.kernels.threads import thread_count
from fuzzyrules.sources.headers import check_width
from fuzzyrules.sources.parts import MAX_LINE_BYTES, RowGroup, oversized_cell

_BATCH_CELLS = 1 << 25
_BATCH_BYTES = 64 << 20
_FEW_ROWS = 10_000  # reading this few takes less time than waking threads
_CODE_BYTES, _DICTIONARY_BYTES = 4, 1 << 16


class ParquetFile:
    """`schema` has the file's own types. In the batches, text may be dictionary-encoded."""

    def __init__(self, name: str, path: Path, int96_unit: str = "ns") -> None:
        self._name, self._path = name, os.fsencode(path)
        self._types = {"arrow_extensions_enabled": True, "coerce_int96_timestamp_unit": int96_unit}
        with pa.OSFile(self._path) as source:
            file = pq.ParquetFile(source, **self._types)
        self._metadata, self.schema = file.metadata, file.schema_arrow
        check_width(name, len(self.schema))
        # Cached, since each looks at every column and a wide file is read in many calls.
        self._text_columns = cache(self._find_text_columns)
        self._batch_rows = cache(self._choose_batch_rows)

    @property
    def row_groups(self) -> list[RowGroup]:
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        return [RowGroup(group.num_rows, group.total_byte_size) for group in groups]

    @property
    def leaves(self) -> list[pq.ColumnSchema]:
        """The columns as Parquet has them, with one for each field of a struct."""
        return list(map(self._metadata.schema.column, range(self._metadata.num_columns)))

    def batches(
        self,
        groups: Sequence[int] | None = None,
        columns: list[str] | None = None,
        *,
        use_threads: bool = True,
    ) -> Iterator[pa.RecordBatch]:
        """Read some row groups and columns, or all."""
        groups = range(self._metadata.num_row_groups) if groups is None else groups
        use_threads = use_threads and thread_count() > 1 and self._metadata.num_rows > _FEW_ROWS
        with pa.OSFile(self._path) as source:
            file = pq.ParquetFile(
                source,
                metadata=self._metadata,
                read_dictionary=self._text_columns(tuple(groups)),
                buffer_size=1 << 18,
                pre_buffer=False,
                page_checksum_verification=True,
                **self._types,
            )
            # One group at a time, as a longer read keeps the buffers of the groups behind it.
            for number in groups:
                group, rows_read = self._metadata.row_group(number), 0
                rows = self._batch_rows(number)
                for batch in file.iter_batches(rows, [number], columns, use_threads=use_threads):
                    rows_read += len(batch)
                    yield batch
                if rows_read != group.num_rows:  # Arrow skips a page of an unknown kind
                    raise pa.ArrowInvalid("a row group does not hold the rows that it lists")

    def _find_text_columns(self, groups: Sequence[int]) -> list[int]:
        """Return the columns of text that the file holds as small dictionaries."""
        texts = [
            position
            for position, leaf in enumerate(self.leaves)
            if leaf.path == leaf.name and leaf.physical_type == "BYTE_ARRAY"
        ]
        for group in map(self._metadata.row_group, groups):
            texts = [text for text in texts if _has_small_dictionary(group.column(text))]
        return texts

    def _choose_batch_rows(self, number: int) -> int:
        """Choose how many rows to read at a time, from their mean size once unpacked."""
        group, row_bytes = self._metadata.row_group(number), 0
        for chunk in map(group.column, range(group.num_columns)):
            size = max(chunk.total_uncompressed_size, chunk.num_values) // max(1, group.num_rows)
            if size > MAX_LINE_BYTES:  # the exact limit of a cell is checked once it is read
                raise oversized_cell(self._name, chunk.path_in_schema)
            row_bytes += size
        return max(1, min(_BATCH_CELLS // group.num_columns, _BATCH_BYTES // max(1, row_bytes)))


def _has_small_dictionary(chunk: pq.ColumnChunkMetaData) -> bool:
    """Whether reading it as a dictionary saves work. Arrow cannot with delta-encoded text."""
    is_small = chunk.total_uncompressed_size <= _CODE_BYTES * chunk.num_values + _DICTIONARY_BYTES
    return bool(is_small and "DELTA" not in "".join(chunk.encodings))
