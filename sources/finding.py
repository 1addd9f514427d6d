"""Finding the parts of a source: files, a query or an in-memory table."""

import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.locations import is_object_url, object_url
from fuzzyrules.schemas.secrets import dialect_of, is_database_url, without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.files import SQLITE, FilePart, partition_of
from fuzzyrules.sources.frames import frame_part
from fuzzyrules.sources.lakes.detection import lake_parts, refuse_lake_files
from fuzzyrules.sources.lakes.lake_files import LakeFile
from fuzzyrules.sources.objects.object_files import Download, ObjectPart
from fuzzyrules.sources.parts import Part
from fuzzyrules.sources.streams import HEAD_BYTES, chunks_of, compression_of, first_bytes
from fuzzyrules.sources.walking import local_files, stored_objects

# How Spark, Hadoop and Hive name the output of one task, which may have had no rows.
_TASK_OUTPUT = re.compile(r"part-(?:[mr]-)?\d{5}|\d{6}_\d")

AnyFile = FilePart | ObjectPart | LakeFile
"""The parts that have a size and a fingerprint, and hold neither rows nor a password."""


def find_parts(source: Any, settings: Settings) -> list[Part]:
    """Return the parts of a source, in a fixed order. No rows are read yet."""
    _refuse_contradictions(settings)
    if not isinstance(source, str | os.PathLike):
        _refuse_query(settings, "a table in memory")
        return [frame_part(source, settings)]
    text = os.fsdecode(source)
    if not text or "\0" in text:
        raise InputError("The source has no usable name; give a file, a folder or a glob.")
    if is_database_url(text):
        return [_database_part(text, settings)]
    if (parts := lake_parts(text, settings)) is not None:
        _refuse_query(settings, text)
        return parts
    files = _find_files(text, settings)
    refuse_lake_files([file.name for file in files])
    files = _without_empty_outputs(files) or files
    for file in files:
        if isinstance(file, FilePart) and first_bytes(path := Path(file.name)).startswith(SQLITE):
            if len(files) == 1:
                return [_database_part(path, settings)]
            raise InputError(f"{path} is a SQLite database; give it alone, with --query.")
        if not file.size:
            raise InputError(f"{file.name} is empty; export it again or leave it out.")
    _refuse_query(settings, text)
    return [*files]


def _database_part(database: str | Path, settings: Settings) -> Part:
    """Each reader is imported only when it is needed, as its driver may be absent."""
    if isinstance(database, Path) or (dialect := dialect_of(database)) == "sqlite":
        from fuzzyrules.sources.databases.sqlite import SQLite

        return SQLite(database, settings).part()
    if dialect == "postgresql":
        if find_spec("psycopg") is None:
            raise SettingsError(
                "PostgreSQL needs a driver; run pip install 'fuzzyrules[postgres]'."
            )
        from fuzzyrules.sources.databases.postgres import PostgreSQL

        return PostgreSQL(database, settings).part()
    from fuzzyrules.sources.databases.generic import AnyDatabase

    return AnyDatabase(database, settings).part()


def _find_files(text: str, settings: Settings) -> list[FilePart | ObjectPart]:
    if is_object_url(text):
        root, objects = stored_objects(object_url(text), settings)
        return [ObjectPart(file, settings, partition_of(Path(file.url), root)) for file in objects]
    if re.match(r"[\w+.:-]{2,}://", text) and not os.path.exists(text):
        raise InputError(
            f"{without_password(text)} is no URL of a known database or object store; write it as "
            "SQLAlchemy does, with no jdbc:, and install its dialect; or save the table as a file."
        )
    root, paths = local_files(text, settings)
    return [
        FilePart(str(path), path.absolute(), settings, partition_of(path, root)) for path in paths
    ]


def _without_empty_outputs(files: list[FilePart | ObjectPart]) -> list[FilePart | ObjectPart]:
    """Leave out the tiny outputs of tasks that hold only white space once they are unpacked."""
    blank_objects: dict[str, bool] = {}  # by content, so that equal objects are fetched once

    def is_empty_output(file: FilePart | ObjectPart) -> bool:
        if not _TASK_OUTPUT.match(os.path.basename(file.name)) or file.size >= HEAD_BYTES:
            return False
        if isinstance(file, FilePart):
            return _is_blank(file.name, file.path)
        if file.size and file.stored.identity not in blank_objects:
            copy = Download(file.stored)
            blank_objects[file.stored.identity] = _is_blank(file.name, copy.path)
        return not file.size or blank_objects[file.stored.identity]

    return [file for file in files if not is_empty_output(file)]


def _is_blank(name: str, path: Path) -> bool:
    chunks = chunks_of(name, path, compression_of(first_bytes(path)))
    return not any(chunk.strip() for chunk, _ in chunks)


def _refuse_contradictions(settings: Settings) -> None:
    if settings.basket_id and not settings.baskets:
        raise SettingsError("--basket-id is for baskets; add --baskets, or leave it out.")
    if settings.header_rows and settings.baskets:
        raise SettingsError("Baskets have no header; give --skip-rows in place of --header-rows.")
    if settings.header_rows and not settings.header:
        raise SettingsError("--header-rows contradicts --no-header; leave out one of the two.")


def _refuse_query(settings: Settings, name: str) -> None:
    if settings.query is not None:
        raise SettingsError(
            f"--query needs a SQLite file or a database URL, which {name} is not; leave it out."
        )
