"""A Parquet file's rows in batches of bounded size."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from fuzzyrules.tasks.load.headers import check_width
from fuzzyrules.tasks.load.parts import MAX_LINE_BYTES, oversized_cell
from fuzzyrules.tasks.load.typed import batch_rows, is_coded_text
from fuzzyrules.tasks.parquet import page_codes
from fuzzyrules.tasks.threads import in_threads, thread_count

SPAN_CELLS = 1 << 25
_BATCH_BYTES = 64 << 20


@dataclass(frozen=True)
class _Group:
    number: int
    rows: int
    chunks: list[Any]

    @property
    def weight(self) -> float:
        """Its share of what may be held at once."""
        sizes = (max(one.total_uncompressed_size, one.total_compressed_size) for one in self.chunks)
        return max(self.rows * len(self.chunks) / SPAN_CELLS, sum(sizes) / _BATCH_BYTES)


class ParquetFile:
    def __init__(self, name: str, path: Path) -> None:
        # pyarrow.parquet wraps this reader, and spends 30 ms on importing remote file systems.
        from pyarrow._parquet import ParquetReader

        self._name, self._file, first = name, pa.OSFile(os.fsencode(path)), ParquetReader()
        first.open(self._file)
        self._metadata, self._paths = first.metadata, first.column_paths
        check_width(name, len(first.schema_arrow))
        self._reader = ParquetReader()
        self._reader.open(
            self._file,
            metadata=self._metadata,
            read_dictionary=self._codable(),
            buffer_size=1 << 18,
            pre_buffer=False,
            arrow_extensions_enabled=True,
            page_checksum_verification=True,
        )
        self.schema: pa.Schema = self._reader.schema_arrow

    def batches(self) -> Iterator[pa.RecordBatch]:
        with self._file:
            for span in self._spans():
                yield from self._batches_of(span, self._from_pages(span))

    def _groups(self) -> Iterator[_Group]:
        for number in range(self._metadata.num_row_groups):
            group = self._metadata.row_group(number)
            chunks = [group.column(at) for at in range(group.num_columns)]
            yield _Group(number, group.num_rows, chunks)

    def _codable(self) -> list[int]:
        """The columns that Arrow can read straight into a dictionary: text, not delta-encoded."""
        leaves = self._metadata.schema
        texts = [
            at
            for at, nest in enumerate(self._paths)
            if len(nest) == 1 and leaves.column(at).physical_type == "BYTE_ARRAY"
        ]
        for group in self._groups():
            texts = [at for at in texts if "DELTA" not in "".join(group.chunks[at].encodings)]
        return texts

    def _spans(self) -> Iterator[list[_Group]]:
        """Neighbouring groups that may be held together. A larger one stands alone."""
        span: list[_Group] = []
        held = 0.0
        for group in self._groups():
            weight = group.weight
            if span and held + weight > 1:
                yield span
                span, held = [], 0
            span.append(group)
            held += weight
        if span:
            yield span

    def _from_pages(self, span: list[_Group]) -> dict[int, pa.Array]:
        """The columns that need no Arrow, by their place among the file's leaves."""
        rows, names = [group.rows for group in span], self.schema.names
        cells, kinds = sum(rows) * len(names), dict(zip(names, self.schema.types, strict=True))
        if cells < page_codes.FROM_CELLS or span[0].weight > 2 or len(kinds) < len(names):
            return {}
        leaves, descriptor = self._metadata.schema, self._file.fileno()

        def codes_of(at: int) -> pa.Array | None:
            chunks, (name, *inner) = [group.chunks[at] for group in span], self._paths[at]
            if inner or not is_coded_text(kinds[name]) or not page_codes.may_read(chunks, rows):
                return None
            is_optional = leaves.column(at).max_definition_level > 0
            return page_codes.read_codes(descriptor, chunks, is_optional)

        found = in_threads(codes_of, range(len(self._paths)), cells // 16)
        return {at: codes for at, codes in enumerate(found) if codes is not None}

    def _batches_of(
        self, span: list[_Group], ready: dict[int, pa.Array]
    ) -> Iterator[pa.RecordBatch]:
        names, start = self.schema.names, 0
        if len(ready) == len(self._paths):
            yield pa.RecordBatch.from_arrays(list(ready.values()), names)
            return
        others = [at for at in range(len(self._paths)) if at not in ready]
        # A group at a time, as a longer read keeps the buffers of the groups behind it.
        for group in span:
            rows, end = self._fitting_rows(group, others), start + group.rows
            for batch in self._reader.iter_batches(
                rows, [group.number], others if ready else None, use_threads=thread_count() > 1
            ):
                own = {
                    self._paths[at][0]: one.slice(start, len(batch)) for at, one in ready.items()
                }
                columns = [own[name] if name in own else batch[name] for name in names if own]
                yield pa.RecordBatch.from_arrays(columns, names) if own else batch
                start += len(batch)
            if start != end:  # Arrow passes over a page of an unknown kind
                raise pa.ArrowInvalid("a row group does not hold the rows that it lists")

    def _fitting_rows(self, group: _Group, columns: list[int]) -> int:
        """How many rows to read at a time, judged by their mean size once unpacked."""
        chunks, rows = [group.chunks[at] for at in columns], max(1, group.rows)
        sizes = [max(chunk.total_uncompressed_size, chunk.num_values) // rows for chunk in chunks]
        for chunk, size in zip(chunks, sizes, strict=True):
            if size > MAX_LINE_BYTES:  # the exact limit of a cell is held to once it is read
                raise oversized_cell(self._name, chunk.path_in_schema)
        return max(1, min(batch_rows(len(chunks)), _BATCH_BYTES // max(1, sum(sizes))))
