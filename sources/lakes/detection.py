"""Telling Delta Lake and Iceberg tables from plain files.

A table's folder also holds the files that updates and deletes replaced, so only its log tells
which rows count.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from fuzzyrules.schemas.errors import InputError, SettingsError, SourceUnavailableError
from fuzzyrules.schemas.locations import is_object_url, object_url
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.files import FilePart
from fuzzyrules.sources.objects import client as objects
from fuzzyrules.sources.parts import Part
from fuzzyrules.sources.streams import first_bytes

DELTA, ICEBERG = "Delta", "Iceberg"
_LIBRARIES = {DELTA: "deltalake", ICEBERG: "pyiceberg"}
_DELTA_LOG = re.compile(r"(.*)/_delta_log(?:/(\d{20})\.json)?", re.DOTALL)
_ICEBERG_METADATA = re.compile(
    r"(v\d+|(\d+-)?[0-9a-f]{8}-[0-9a-f-]{27})(\.gz)?\.metadata\.json(\.gz)?|snap-\d+-.*\.avro"
)
_MARKED_TABLE = re.compile(
    rf"(.*?)/(?:(_delta_log)/.*|metadata/(?:{_ICEBERG_METADATA.pattern}))", re.DOTALL
)
_NEVER_OF_A_TABLE = re.compile(r"\.(csv|tsv|jsonl|ndjson|arff|xlsx|ods)(\.\w+)?$", re.IGNORECASE)


@dataclass(frozen=True)
class LoneFile(FilePart):
    """A file from a table's folder that was given as the source."""

    warning: Note = field(kw_only=True)


def lake_parts(location: str, settings: Settings) -> list[Part] | None:
    """Return the parts of the table at a path or an object store's URL, or None if it is none."""
    location = location.removeprefix("file://")  # as a catalog spells a table's place
    if is_object_url(location):
        location = object_url(location)
    elif os.path.exists(location) or os.path.exists(location := os.path.expanduser(location)):
        location = os.path.abspath(location)
    else:
        return None
    if log := _DELTA_LOG.fullmatch(location):
        version = int(log[2]) if log[2] else settings.snapshot
        if settings.snapshot not in (None, version):
            raise SettingsError(f"{location} is itself a snapshot; give --snapshot the folder.")
        return _table_parts(DELTA, log[1], version, settings)
    root = re.sub(r"/metadata(/version-hint\.text)?$", "", location)
    if root != location and _format_of(root) == ICEBERG:
        location = root
    if kind := ICEBERG if _is_iceberg_metadata(location) else _format_of(location):
        return _table_parts(kind, location, settings.snapshot, settings)
    for root, kind in _tables_holding([location]) if os.path.isfile(location) else ():
        if first_bytes(Path(location)).startswith(b"PAR1"):
            warning = note("one_file_of_lake_table", format=kind, table=root)
            return [LoneFile(location, Path(location), settings, warning=warning)]
    return None


def refuse_lake_files(files: Sequence[str]) -> None:
    """Refuse these paths or URLs if any of them belongs to a Delta or Iceberg table."""
    for root, kind in _tables_holding(files):
        raise InputError(
            f"The source has files of the {kind} table {root}, which may hold rows that were "
            f"changed or deleted; give that table alone, with --where for a part of it."
            f"{'' if find_spec(_LIBRARIES[kind]) else f' First {_installing(kind)}.'}"
        )


def _table_parts(kind: str, location: str, version: int | None, settings: Settings) -> list[Part]:
    if kind == ICEBERG and is_object_url(location):
        raise InputError(
            f"{location} is an Iceberg table on an object store, and only local ones are read; "
            "copy its whole folder to a disk."
        )
    if find_spec(library := _LIBRARIES[kind]) is None:
        raise InputError(f"The {kind} table {location} needs {library}; {_installing(kind)}.")
    if kind == DELTA:
        from fuzzyrules.sources.lakes.delta import delta_parts

        return [*delta_parts(location, version, settings)]
    from fuzzyrules.sources.lakes.iceberg import iceberg_parts

    return [*iceberg_parts(location, settings)]


def _installing(kind: str) -> str:
    return f"run pip install 'fuzzyrules[{kind.lower()}]'"


def _is_iceberg_metadata(location: str) -> bool:
    name = os.path.basename(location)
    if not name.endswith((".metadata.json", ".metadata.json.gz")):
        return False
    if _ICEBERG_METADATA.fullmatch(name):
        return True
    with suppress(OSError), open(location, "rb") as file:  # it may have been renamed
        return b'"table-uuid"' in file.read(1 << 16)
    return False


def _format_of(folder: str) -> str | None:
    """Return the format of the table whose root this is. A table in both is read as Delta."""
    is_remote = is_object_url(folder)
    is_folder = objects.is_prefix if is_remote else os.path.isdir
    try:
        if is_folder(f"{folder}/_delta_log"):
            return DELTA
        if is_folder(metadata := f"{folder}/metadata"):
            names = objects.list_names(metadata) if is_remote else os.listdir(metadata)
            return ICEBERG if any(map(_ICEBERG_METADATA.fullmatch, names)) else None
    except SourceUnavailableError:
        raise
    except (InputError, PermissionError):  # a login may lack the right to look above its files
        pass
    return None


def _tables_holding(files: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield the folder and the format of each table that has one of these files below it."""
    files = [file for file in files if not _NEVER_OF_A_TABLE.search(file)]
    if files and is_object_url(files[0]):
        chains = [set(_folders_up_from(folder)) for folder in set(map(os.path.dirname, files))]
        folders = set.intersection(*chains)
        # For the folders further down, one listing is faster than a request for each.
        if below := set.union(*chains) - folders:
            for stored in objects.list_objects(max(folders)):
                if (marked := _MARKED_TABLE.fullmatch(stored.url)) and marked[1] in below:
                    yield marked[1], DELTA if marked[2] else ICEBERG
    else:
        folders = {os.path.dirname(file) for file in files}
        folders |= {
            os.path.dirname(os.path.realpath(link)) for link in filter(os.path.islink, files)
        }
        folders = {above for path in folders for above in _folders_up_from(os.path.realpath(path))}
    for folder in sorted(folders):
        if kind := _format_of(folder):
            yield folder, kind


def _folders_up_from(folder: str) -> list[str]:
    """
    >>> _folders_up_from("s3://shop/sales"), _folders_up_from("/srv/sales")
    (['s3://shop', 's3://shop/sales'], ['/srv', '/srv/sales'])
    """
    names = folder.split("/")
    return ["/".join(names[:n]) for n in range(3 if is_object_url(folder) else 2, len(names) + 1)]
