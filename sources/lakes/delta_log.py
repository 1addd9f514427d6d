"""A Delta Lake table's data files at one version, as `deltalake` finds them in its log."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from fuzzyrules.schemas.errors import InputError, SettingsError, is_panic
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.lakes.delta_rows import DeltaRows
from fuzzyrules.sources.lakes.lake_files import (
    LakeFile,
    Snapshot,
    local_file,
    missing_file,
    no_rows,
    unreadable,
)
from fuzzyrules.sources.objects.client import is_object_url, list_objects, object_errors
from fuzzyrules.sources.streams import damaged, file_errors
from fuzzyrules.store import fingerprints

# Any other reader feature may change what a file's rows mean. A variant is refused by its column.
_KNOWN_FEATURES = {
    "columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck",
    "variantType", "variantType-preview",
}  # fmt: skip
_REFUSED_LOGIN = re.compile(r"401 Unauthorized|403 Forbidden|credential", re.IGNORECASE)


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
        raise no_rows(name)
    metadata, schema = table.metadata(), pa.schema(table.schema().to_arrow())
    mapping = metadata.configuration.get("delta.columnMapping.mode", "none").lower()
    definition = fingerprints.of_content([metadata.id, mapping, table.schema().to_json()])
    snapshot = Snapshot("delta", table.version(), schema, definition)
    is_remote = is_object_url(root)
    find = {file.url: file for file in list_objects(root)}.get if is_remote else local_file

    def part(action: dict[str, Any], partition: dict[str, pa.Scalar]) -> LakeFile:
        path = os.path.join(root, _without_file_scheme(unquote(action["path"])))
        if "://" in action["path"] and not path.startswith(f"{root}/" if is_remote else "/"):
            raise unreadable(name, "another table's files, as a shallow clone does")
        if (file := find(path)) is None:
            raise missing_file(root, path)
        if file.size != action["size_bytes"]:
            raise damaged(path, "Parquet", "its size is not the one in the table's log")
        bits = deleted.get(_comparable(path), b"")
        expected = (action.get("deletion_vector") or {}).get("cardinality", 0)
        if int.from_bytes(bits).bit_count() != expected:
            raise unreadable(name, f"a deletion vector for {path}")
        rows = DeltaRows(file, schema, mapping, partition, bits)
        identity = [action["path"], str(partition), fingerprints.of_content(None, bits)]
        return LakeFile(snapshot, file, identity, rows.batches, settings)

    columns = [
        own for own in ("path", "size_bytes", "deletion_vector") if own in actions.schema.names
    ]
    partitions = actions["partition"] if metadata.partition_columns else [{}] * actions.num_rows
    return list(map(part, actions.select(columns).to_pylist(), map(dict, partitions)))


def _opened(root: str, version: int | None) -> DeltaTable:
    if unquote(path := _comparable(root)) != path:  # it would open another folder's log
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
    """Return a bit for each row of the files that have a deletion vector. It is set if deleted."""
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            bits = np.packbits(~kept.values.to_numpy(zero_copy_only=False))
            deleted[_comparable(_without_file_scheme(unquote(uri.as_py())))] = bits.tobytes()
    return deleted


def _without_file_scheme(path: str) -> str:
    return re.sub(r"^file:/+", "/", path)


def _comparable(path: str) -> str:
    """Spell a path as deltalake does, which follows links."""
    return path if is_object_url(path) else os.path.realpath(path)


def _detail(error: BaseException) -> str:
    """Shorten deltalake's message. It may quote a request's URL, which may be signed."""
    message = re.split(r"\n\s*0: ", str(error))[0]  # a backtrace follows
    return " ".join(re.sub(r"https?://\S+", "the server", message).split()).rstrip(".")[:200]


@contextmanager
def _log_errors(root: str) -> Iterator[None]:
    """Tell a log that cannot be understood from one that cannot be reached."""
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
