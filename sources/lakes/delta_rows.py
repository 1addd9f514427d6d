"""The rows of one data file of a Delta table.

deltalake scans only whole tables, which would read every file after each append. So Arrow reads
the file, and what deltalake found in the log is applied here.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.sources.column_text import is_plain_text
from fuzzyrules.sources.objects.client import StoredObject, is_object_url
from fuzzyrules.sources.objects.object_files import Download
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.streams import first_bytes

Fields = Iterable[pa.Field]

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"
_COLUMN_ID, _PARQUET_ID = b"delta.columnMapping.id", b"PARQUET:field_id"


@dataclass(frozen=True)
class DeltaRows:
    file: StoredObject
    schema: pa.Schema
    mapping: str
    """How the table's columns are found in a file: none, name or id."""
    partition: dict[str, pa.Scalar]
    deleted: bytes
    """A bit for each row, set if it is deleted. It may end before the rows do."""

    def batches(self) -> Iterator[pa.RecordBatch]:
        copy = Download(self.file) if is_object_url(self.file.url) else None
        path = copy.path if copy else Path(self.file.url)
        first_bytes(path)  # a file that cannot be opened is not a damaged one
        file, start = ParquetFile(self.file.url, path, int96_unit="us"), 0
        stored = list(self._as_stored(self.schema, file.schema))
        deleted = np.unpackbits(np.frombuffer(self.deleted, np.uint8)).view(bool)
        for batch in file.batches():
            columns = [self._cells(batch, *pair) for pair in zip(self.schema, stored, strict=True)]
            rows = pa.RecordBatch.from_arrays(columns, self.schema.names)
            gone, start = deleted[start : start + len(rows)], start + len(rows)
            yield rows.filter(~np.pad(gone, (0, len(rows) - len(gone)))) if gone.any() else rows

    def _cells(self, batch: pa.RecordBatch, field: pa.Field, stored: pa.Field) -> pa.Array:
        if field.name in self.partition:
            return pa.repeat(self.partition[field.name], len(batch)).cast(field.type)
        if stored.name not in batch.schema.names:  # added since the file was written
            return pa.nulls(len(batch), field.type)
        cells = batch[stored.name]
        if is_plain_text(cells.type) and is_plain_text(field.type):
            return cells
        cast = pc.CastOptions(stored.type, allow_time_truncate=True)
        return cells.cast(options=cast).view(field.type)

    def _as_stored(self, fields: Fields, in_file: Fields) -> Iterator[pa.Field]:
        """Give fields, and the fields within them, the names that they have in the file."""
        by_id = {(field.metadata or {}).get(_PARQUET_ID): field for field in in_file}
        by_name = {field.name.lower(): field for field in in_file}  # Delta ignores letter case
        for field in fields:
            marks = (field.metadata or {}) if self.mapping != "none" else {}
            name = marks.get(_PHYSICAL_NAME, field.name.encode()).decode()
            has_ids = self.mapping == "id" and any(by_id)
            found = by_id.get(marks[_COLUMN_ID]) if has_ids else by_name.get(name.lower())
            if found is None:
                yield field.with_name(f"{name} (not in the file)")
            else:
                yield pa.field(found.name, self._stored_type(field.type, found.type))

    def _stored_type(self, kind: pa.DataType, in_file: pa.DataType) -> pa.DataType:
        if pa.types.is_struct(kind) and pa.types.is_struct(in_file):
            return pa.struct(list(self._as_stored(kind, in_file)))
        if pa.types.is_map(kind) and pa.types.is_map(in_file):
            keys = self._stored_type(kind.key_type, in_file.key_type)
            return pa.map_(keys, self._stored_type(kind.item_type, in_file.item_type))
        if pa.types.is_list(kind) and hasattr(in_file, "value_type"):
            return pa.list_(self._stored_type(kind.value_type, in_file.value_type))
        return kind
