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
from pyiceberg.serializers import NOOP_COMPRESSOR, FromByteStream, GzipCompressor
from pyiceberg.table import FileScanTask, StaticTable
from pyiceberg.table.metadata import TableMetadata

from fuzzyrules.schemas.errors import FuzzyRulesError, InputError, SettingsError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.lakes import lake_files
from fuzzyrules.sources.lakes.lake_files import LakeFile, Snapshot, local_file, unreadable
from fuzzyrules.sources.streams import compression_of, first_bytes, one_line
from fuzzyrules.store import fingerprints

_SNAPSHOTS_SHOWN = 3
_METADATA_SUFFIXES = (".metadata.json", ".gz.metadata.json", ".metadata.json.gz")


class _LocalFiles(PyArrowFileIO):
    """Opens a table's files where they are now. Its metadata has the paths they were written to."""

    def __init__(self, written_to: Path | None = None, root: str = "") -> None:
        super().__init__()
        self.written_to, self.root = written_to, root

    def path_of(self, location: str) -> str:
        if self.written_to and _normalized(location).is_relative_to(self.written_to):
            return str(self.root / _normalized(location).relative_to(self.written_to))
        if "://" in (path := lake_files.without_file_scheme(location)):
            raise InputError(
                f"The Iceberg table keeps {without_password(path)} on another system, and only "
                "local ones are read; copy its whole folder to a disk."
            )
        return path

    def new_input(self, location: str) -> PyArrowFile:
        if local_file(path := self.path_of(location)) is None:
            raise lake_files.missing_file(self.root or "the Iceberg table", path)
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
        raise lake_files.no_rows(name)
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
        for entry in (task.file, *sorted(task.delete_files, key=lambda entry: entry.file_path)):
            if (file := local_file(place := files.path_of(entry.file_path))) is None:
                raise lake_files.missing_file(path, place)
            stored.append(file)
        deletes = [[os.path.basename(file.url), file.size, file.version] for file in stored[1:]]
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
    """Read a metadata file. By its name, pyiceberg would miss that ….json.gz is compressed."""
    is_gzip = compression_of(first_bytes(Path(path))) == "gzip"
    with open(path, "rb") as file:
        return FromByteStream.table_metadata(
            file, compression=GzipCompressor() if is_gzip else NOOP_COMPRESSOR
        )


def _current_metadata(root: str) -> tuple[str, list[Note]]:
    """Choose a folder's metadata file. Without a hint only a catalog is sure, so a note says so."""
    folder = Path(root, "metadata")
    paths = [path for path in folder.iterdir() if path.name.endswith(_METADATA_SUFFIXES)]
    paths.sort(key=lambda path: (_number(path.name), path))
    if hinted := _hinted_metadata(folder):
        stale = note("iceberg_stale_hint", file=hinted.name, newest=paths[-1].name)
        return str(hinted), [stale] if _number(hinted.name) < _number(paths[-1].name) else []
    if not paths:
        raise InputError(f"{folder} has no *.metadata.json; give the table's metadata file.")
    newest, metadata = paths[-1], _metadata(str(paths[-1]))
    ancestors = {os.path.basename(entry.metadata_file) for entry in metadata.metadata_log}
    # A failed commit leaves two files of one number, and a recreated table counts from 0 again.
    for other in (path for path in paths[:-1] if path.name not in ancestors):
        if _number(other.name) == _number(newest.name) or (
            other.stat().st_mtime > newest.stat().st_mtime
            and _metadata(str(other)).last_updated_ms > metadata.last_updated_ms
        ):
            raise InputError(
                f"Only its catalog knows whether {other.name} or {newest.name} is the Iceberg "
                f"table {root}; give the path of the metadata file that the catalog names."
            )
    return str(newest), [note("iceberg_newest_metadata", file=newest.name)]


def _hinted_metadata(folder: Path) -> Path | None:
    """Follow version-hint.text, and then each next version, as Java's HadoopTableOperations does.

    A commit is complete once its vN file exists. The hint comes later, and may lag or be empty.
    """

    def file_named(stem: str) -> Path | None:
        return next(filter(Path.is_file, (folder / (stem + s) for s in _METADATA_SUFFIXES)), None)

    hint_file = folder / "version-hint.text"
    if not (hint := hint_file.exists() and hint_file.read_text().strip()):
        return None
    stem = re.sub(r"\.metadata\.json(\.gz)?$", "", os.path.basename(hint))
    if not (current := file_named(stem) or file_named(f"v{stem}")):
        raise InputError(f"{hint_file} names no metadata file; give the current one's path.")
    while current.name[0] == "v" and (later := file_named(f"v{_number(current.name) + 1}")):
        current = later
    return current


def _number(name: str) -> int:
    """
    >>> _number("v12.metadata.json"), _number("00003-9c12d441-03fe.metadata.json")
    (12, 3)
    """
    number = re.match(r"v(\d+)\.|(\d+)-[0-9a-f]{8}-", name)
    return int(number[1] or number[2]) if number else -1


def _files_of(metadata: TableMetadata, metadata_file: str) -> _LocalFiles:
    """Read a table that was moved or copied from its present folder."""
    folder = Path(metadata_file).absolute().parent
    written_to = _normalized(metadata.location)
    list_folders = {_normalized(snapshot.manifest_list).parent for snapshot in metadata.snapshots}
    if folder.name == "metadata" and written_to / "metadata" in list_folders:
        return _LocalFiles(written_to, str(folder.parent))
    return _LocalFiles()


def _normalized(location: str) -> Path:
    """Writers spell one place in several ways: ./x and x, or file:///x, file:/x and /x."""
    return Path(lake_files.without_file_scheme(location))


def _require_snapshot(name: str, metadata: TableMetadata, wanted: int | None) -> None:
    if wanted is not None and metadata.snapshots and metadata.snapshot_by_id(wanted) is None:
        known = sorted(metadata.snapshots, key=lambda snapshot: snapshot.timestamp_ms)
        latest = ", ".join(str(snapshot.snapshot_id) for snapshot in known[-_SNAPSHOTS_SHOWN:])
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
        detail = one_line(error) or type(error).__name__
        raise InputError(
            f"{name} cannot be read by pyiceberg ({detail}); repair the table, or export it as "
            "Parquet with the engine that wrote it."
        ) from None
