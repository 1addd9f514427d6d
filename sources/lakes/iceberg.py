"""An Iceberg table's data files at one snapshot, planned and read by `pyiceberg`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyarrow.fs import LocalFileSystem
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.expressions import AlwaysTrue
from pyiceberg.io.pyarrow import ArrowScan, PyArrowFile, PyArrowFileIO, schema_to_pyarrow
from pyiceberg.manifest import FileFormat
from pyiceberg.schema import Schema
from pyiceberg.serializers import FromInputFile
from pyiceberg.table import FileScanTask, StaticTable
from pyiceberg.table.metadata import TableMetadata

from fuzzyrules.schemas.errors import FuzzyRulesError, InputError, SettingsError
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.lakes.lake_files import (
    LakeFile,
    Snapshot,
    local_file,
    missing_file,
    no_rows,
    unreadable,
)
from fuzzyrules.sources.streams import first_bytes
from fuzzyrules.store import fingerprints

_SNAPSHOTS_SHOWN = 3


class _LocalFiles(PyArrowFileIO):
    """Opens a table's files where they are now. Its metadata has the paths they were written to."""

    def __init__(self, written_to: str = "", root: str = "") -> None:
        super().__init__()
        self.written_to, self.root = written_to.rstrip("/"), root

    def path_of(self, location: str) -> str:
        if self.written_to and location.startswith(f"{self.written_to}/"):
            return self.root + location.removeprefix(self.written_to)
        if "://" in (path := re.sub(r"^file:/+", "/", location)):
            raise InputError(
                f"The Iceberg table keeps {without_password(path)} on another system, and only "
                "local ones are read; copy its whole folder to a disk."
            )
        return path

    def new_input(self, location: str) -> PyArrowFile:
        if local_file(path := self.path_of(location)) is None:
            raise missing_file(self.root or "the Iceberg table", path)
        first_bytes(Path(path))  # a file that cannot be opened is not a damaged one
        return PyArrowFile(path, path, LocalFileSystem())


def iceberg_parts(path: str, settings: Settings) -> list[LakeFile]:
    """Return the data files of a table's folder or metadata file, the oldest first."""
    name = f"The Iceberg table {path}"
    with _library_errors(name):
        metadata_file, notes = _current_metadata(path) if os.path.isdir(path) else (path, [])
        metadata = _metadata(metadata_file)
        files = _files_of(metadata, metadata_file)
        table = StaticTable(("table",), metadata, metadata_file, files, NoopCatalog("none"))
        _require_snapshot(name, metadata, settings.snapshot)
        scan = table.scan(snapshot_id=settings.snapshot)
        state, tasks, schema = scan.snapshot(), list(scan.plan_files()), scan.projection()
        arrow_schema = schema_to_pyarrow(schema, include_field_ids=False)
    if state is None or not tasks:
        raise no_rows(name)
    name_mapping = metadata.properties.get("schema.name-mapping.default")
    fields = [field.model_dump_json() for field in schema.fields]
    definition = fingerprints.of_content([str(metadata.table_uuid), fields, name_mapping])
    snapshot = Snapshot("iceberg", state.snapshot_id, arrow_schema, definition, tuple(notes))
    # Each part may be sent to a worker, which has no use for the table's history.
    history = {key: list[object]() for key in ("snapshots", "snapshot_log", "metadata_log")}
    read = partial(_batches, metadata.model_copy(update=history), files, schema)

    def part(task: FileScanTask) -> LakeFile:
        if task.file.file_format not in (FileFormat.PARQUET, FileFormat.ORC):
            raise unreadable(name, f"{task.file.file_format.name.title()} data files")
        stored = []
        for own in (task.file, *sorted(task.delete_files, key=lambda own: own.file_path)):
            if (file := local_file(place := files.path_of(own.file_path))) is None:
                raise missing_file(path, place)
            stored.append(file)
        deletes = [[os.path.basename(own.url), own.size, own.version] for own in stored[1:]]
        identity = [task.file.file_path, task.file.spec_id, repr(task.file.partition), deletes]
        return LakeFile(snapshot, stored[0], identity, partial(read, task), settings)

    return sorted(map(part, tasks), key=lambda part: (int(part.file.version), part.name))


def _batches(
    metadata: TableMetadata, files: _LocalFiles, schema: Schema, task: FileScanTask
) -> Iterator[pa.RecordBatch]:
    """Read one file, which pyiceberg holds whole.

    Its `dictionary_columns` would take less memory, but fail on delta-encoded text.
    """
    with _library_errors(files.path_of(task.file.file_path)):
        yield from ArrowScan(metadata, files, schema, AlwaysTrue()).to_record_batches([task])


def _metadata(path: str) -> TableMetadata:
    return FromInputFile.table_metadata(_LocalFiles().new_input(path))


def _current_metadata(root: str) -> tuple[str, list[str]]:
    """Choose a folder's metadata file. Without a hint only its catalog knows, so a note tells."""
    folder = Path(root, "metadata")
    paths = sorted(folder.glob("*.metadata.json"), key=lambda path: (_number(path.name), path))
    if (hint_file := folder / "version-hint.text").exists():
        hint = hint_file.read_text().strip().removesuffix(".metadata.json")
        stems = (hint, f"v{hint}", f"v{hint}.gz")
        named = [path for path in paths if path.name.removesuffix(".metadata.json") in stems]
        if not named:
            raise InputError(f"{hint_file} names no metadata file; give the current one's path.")
        stale = (
            f"Read {named[0].name}, as version-hint.text says, though {paths[-1].name} is newer."
        )
        return str(named[0]), [stale] * (_number(named[0].name) < _number(paths[-1].name))
    if not paths:
        raise InputError(f"{folder} has no *.metadata.json; give the table's metadata file.")
    newest, metadata = paths[-1], _metadata(str(paths[-1]))
    ancestors = {os.path.basename(entry.metadata_file) for entry in metadata.metadata_log}
    # A failed commit leaves a twin. A table that was dropped and made anew counts from 0 again.
    for other in (path for path in paths[:-1] if path.name not in ancestors):
        if _number(other.name) == _number(newest.name) or (
            other.stat().st_mtime > newest.stat().st_mtime
            and _metadata(str(other)).last_updated_ms > metadata.last_updated_ms
        ):
            raise InputError(
                f"Only its catalog knows whether {other.name} or {newest.name} is the Iceberg "
                f"table {root}; give the path of the metadata file that the catalog names."
            )
    return str(newest), [
        f"Read {newest.name}, the table's newest metadata file; if a commit may have failed, "
        "give the file that the catalog names."
    ]


def _number(name: str) -> int:
    """
    >>> _number("v12.metadata.json"), _number("00003-9c12d441-03fe.metadata.json")
    (12, 3)
    """
    found = re.match(r"v(\d+)\.|(\d+)-[0-9a-f]{8}-", name)
    return int(found[1] or found[2]) if found else -1


def _files_of(metadata: TableMetadata, metadata_file: str) -> _LocalFiles:
    """Take a table that was moved or copied from where it is, and not from where it was."""
    folder = Path(metadata_file).absolute().parent
    lists = (snapshot.manifest_list for snapshot in metadata.snapshots)
    usual = f"{metadata.location.rstrip('/')}/metadata/"
    if folder.name == "metadata" and any(own.startswith(usual) for own in lists):
        return _LocalFiles(metadata.location, str(folder.parent))
    return _LocalFiles()


def _require_snapshot(name: str, metadata: TableMetadata, wanted: int | None) -> None:
    if wanted is not None and metadata.snapshots and metadata.snapshot_by_id(wanted) is None:
        known = sorted(metadata.snapshots, key=lambda snapshot: snapshot.timestamp_ms)
        latest = ", ".join(str(own.snapshot_id) for own in known[-_SNAPSHOTS_SHOWN:])
        raise SettingsError(
            f"{name} has no snapshot {wanted}, or it has expired; give --snapshot one of its "
            f"ids, of which the last are {latest}."
        )


@contextmanager
def _library_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (FuzzyRulesError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001 (pyiceberg's errors share no base class)
        if "equality deletes" in str(error):
            raise unreadable(name, "equality deletes") from None
        detail = " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__
        raise InputError(
            f"{name} cannot be read by pyiceberg ({detail}); repair the table, or export it as "
            "Parquet with the engine that wrote it."
        ) from None
