"""A Delta Lake table's data files at one version, and their rows.

`deltalake` reads the log. It can scan only whole tables, which would read every file after each
append, so Arrow reads each file, and the log's partitions, names and deletes are applied here.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from fuzzyrules.schemas.errors import InputError, SettingsError, is_panic
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.column_text import is_plain_text
from fuzzyrules.sources.lakes import lake_files
from fuzzyrules.sources.lakes.lake_files import LakeFile, Snapshot, local_file, unreadable
from fuzzyrules.sources.objects.client import StoredObject, list_objects, object_errors
from fuzzyrules.sources.objects.object_files import Download
from fuzzyrules.sources.row_groups import ParquetFile
from fuzzyrules.sources.streams import damaged, file_errors, first_bytes, one_line
from fuzzyrules.store import fingerprints

# Any other reader feature may change what a file's rows mean. A variant is refused by its column.
_KNOWN_FEATURES = {
    "columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck",
    "variantType", "variantType-preview",
}  # fmt: skip
_REFUSED_LOGIN = re.compile(r"401 Unauthorized|403 Forbidden|credential", re.IGNORECASE)
_PHYSICAL_NAME = b"delta.columnMapping.physicalName"
_COLUMN_ID, _PARQUET_ID = b"delta.columnMapping.id", b"PARQUET:field_id"


def delta_parts(root: str, version: int | None, settings: Settings) -> list[LakeFile]:
    """Return the data files, the oldest first, so that an append leaves the others in place."""
    name = f"The Delta table {root}"
    with _log_errors(root):
        table = _opened(root, version)
        _require_readable(name, table)
        actions = pa.table(table.get_add_actions()).sort_by(
            [("modification_time", "ascending"), ("path", "ascending")]
        )
        deleted = _deleted_rows(table) if "deletion_vector" in actions.column_names else {}
    if not actions.num_rows:
        raise lake_files.no_rows(name)
    metadata, schema = table.metadata(), pa.schema(table.schema().to_arrow())
    mapping = metadata.configuration.get("delta.columnMapping.mode", "none").lower()
    definition = fingerprints.of_content([metadata.id, mapping, table.schema().to_json()])
    snapshot = Snapshot("delta", table.version(), schema, definition)
    is_remote = is_object_url(root)
    find = {file.url: file for file in list_objects(root)}.get if is_remote else local_file

    def part(action: dict[str, Any], partition: dict[str, pa.Scalar]) -> LakeFile:
        path = os.path.join(root, lake_files.without_file_scheme(unquote(action["path"])))
        if "://" in action["path"] and not path.startswith(f"{root}/" if is_remote else "/"):
            raise unreadable(name, "another table's files, as a shallow clone does")
        if (file := find(path)) is None:
            raise lake_files.missing_file(root, path)
        if file.size != action["size_bytes"]:
            raise damaged(path, "Parquet", "its size is not the one in the table's log")
        bits = deleted.get(_real_path(path), b"")
        expected = (action.get("deletion_vector") or {}).get("cardinality", 0)
        if int.from_bytes(bits).bit_count() != expected:
            raise unreadable(name, f"a deletion vector for {path}")
        rows = _DeltaRows(file, schema, mapping, partition, bits)
        identity = [action["path"], str(partition), fingerprints.of_content(None, bits)]
        return LakeFile(snapshot, file, identity, rows.batches, settings)

    columns = {"path", "size_bytes", "deletion_vector"}.intersection(actions.column_names)
    partitions = actions["partition"] if metadata.partition_columns else [{}] * actions.num_rows
    return list(map(part, actions.select(list(columns)).to_pylist(), map(dict, partitions)))


@dataclass(frozen=True)
class _DeltaRows:
    file: StoredObject
    schema: pa.Schema
    mapping: str
    """How the table's columns map to a file's: none, name or id."""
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
            skipped, start = deleted[start : start + len(rows)], start + len(rows)
            if skipped.any():
                rows = rows.filter(~np.pad(skipped, (0, len(rows) - len(skipped))))
            yield rows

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

    def _as_stored(
        self, fields: Iterable[pa.Field], in_file: Iterable[pa.Field]
    ) -> Iterator[pa.Field]:
        """Give fields, and the fields within them, the names that they have in the file."""
        by_id = {(field.metadata or {}).get(_PARQUET_ID): field for field in in_file}
        by_name = {field.name.lower(): field for field in in_file}  # Delta ignores letter case
        for field in fields:
            metadata = (field.metadata or {}) if self.mapping != "none" else {}
            name = metadata.get(_PHYSICAL_NAME, field.name.encode()).decode()
            has_ids = self.mapping == "id" and any(by_id)
            stored = by_id.get(metadata[_COLUMN_ID]) if has_ids else by_name.get(name.lower())
            if stored is None:
                yield field.with_name(f"{name} (not in the file)")
            else:
                yield pa.field(stored.name, self._stored_type(field.type, stored.type))

    def _stored_type(self, kind: pa.DataType, in_file: pa.DataType) -> pa.DataType:
        if pa.types.is_struct(kind) and pa.types.is_struct(in_file):
            return pa.struct(list(self._as_stored(kind, in_file)))
        if pa.types.is_map(kind) and pa.types.is_map(in_file):
            keys = self._stored_type(kind.key_type, in_file.key_type)
            return pa.map_(keys, self._stored_type(kind.item_type, in_file.item_type))
        if pa.types.is_list(kind) and hasattr(in_file, "value_type"):
            return pa.list_(self._stored_type(kind.value_type, in_file.value_type))
        return kind


def _opened(root: str, version: int | None) -> DeltaTable:
    if unquote(path := _real_path(root)) != path:  # it would open another folder's log
        raise InputError(f"deltalake takes the % in {path} for an escape; rename that folder.")
    table = DeltaTable(root, storage_options=_storage_options(root))
    if version is None or version == (latest := table.version()):
        return table
    if version > latest:
        raise SettingsError(
            f"The Delta table {root} has no version {version}; give --snapshot {latest} or less."
        )
    try:
        table.load_as_version(version)
    except DeltaError as error:
        raise InputError(
            f"The log of {root} no longer gives version {version} ({_detail(error)}); "
            f"give a later --snapshot, up to {latest}."
        ) from None
    return table


def _storage_options(root: str) -> dict[str, str] | None:
    """Send deltalake to the S3 endpoint that the data files come from, even over plain HTTP."""
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if not (endpoint and root.startswith("s3")):
        return None
    return {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": str(endpoint[:5] == "http:").lower()}


def _require_readable(name: str, table: DeltaTable) -> None:
    protocol = table.protocol()
    if protocol.min_reader_version > 3:
        raise unreadable(name, f"reader version {protocol.min_reader_version}")
    if unknown := sorted(set(protocol.reader_features or ()) - _KNOWN_FEATURES):
        raise unreadable(name, f"the reader feature {' and '.join(unknown)}")
    if re.search(r'"(type|elementType|valueType)":"variant"', table.schema().to_json()):
        raise unreadable(name, "a column of the type variant")


def _deleted_rows(table: DeltaTable) -> dict[str, bytes]:
    """For each file with a deletion vector, return a bit for each row, set if it is deleted."""
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            bits = np.packbits(~kept.values.to_numpy(zero_copy_only=False))
            path = lake_files.without_file_scheme(unquote(uri.as_py()))
            deleted[_real_path(path)] = bits.tobytes()
    return deleted


def _real_path(path: str) -> str:
    """Resolve a path's links, as deltalake does."""
    return path if is_object_url(path) else os.path.realpath(path)


def _detail(error: BaseException) -> str:
    """Shorten deltalake's message. It may quote a request's URL, which may be signed."""
    message = re.split(r"\n\s*0: ", str(error))[0]  # a backtrace follows
    return one_line(re.sub(r"https?://\S+", "the server", message))


@contextmanager
def _log_errors(root: str) -> Iterator[None]:
    """Report an unreadable log and an unreachable one as different errors."""
    with object_errors(root) if is_object_url(root) else file_errors(root):
        try:
            yield
        except OSError as error:
            if is_object_url(root) and _REFUSED_LOGIN.search(str(error)):
                raise PermissionError(str(error)) from None
            raise
        except BaseException as error:
            if not (isinstance(error, DeltaError | pa.ArrowException) or is_panic(error)):
                raise
            raise InputError(
                f"deltalake cannot read the log of {root} ({_detail(error)}); "
                "repair the table, or export it as Parquet with the engine that wrote it."
            ) from None
