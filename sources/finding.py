"""Find the parts of a source: files, a query or an in-memory table."""

import glob
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.errors import InputError, SettingsError, SourceUnavailableError
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.secrets import is_database_url, without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases.readers import database_part
from fuzzyrules.sources.files import SQLITE, FilePart, partition_of
from fuzzyrules.sources.frames import frame_part
from fuzzyrules.sources.lakes.detection import lake_parts, refuse_lake_files
from fuzzyrules.sources.lakes.lake_files import LakeFile
from fuzzyrules.sources.objects.object_files import ObjectPart
from fuzzyrules.sources.objects.object_finding import object_parts
from fuzzyrules.sources.parts import Part
from fuzzyrules.sources.skipping import is_blank, is_data_file, is_data_folder, is_task_output
from fuzzyrules.sources.streams import first_bytes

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
        return [database_part(text, settings)]
    if (parts := lake_parts(text, settings)) is not None:
        _refuse_query(settings, text)
        return parts
    if is_object_url(text):
        _refuse_query(settings, text)
        return object_parts(text, settings)
    if re.match(r"[\w+.:-]{2,}://", text) and not os.path.exists(text):
        raise InputError(
            f"{without_password(text)} is no URL of a known database or object store; write it as "
            "SQLAlchemy does, with no jdbc:, and install its dialect; or save the table as a file."
        )
    root, paths = _files(text, settings)
    refuse_lake_files(list(map(str, paths)))
    paths = [path for path in paths if not _is_empty_task_output(path)] or paths
    heads = [first_bytes(path) for path in paths]
    if len(paths) == 1 and heads[0].startswith(SQLITE):
        return [database_part(paths[0], settings)]
    for path, head in zip(paths, heads, strict=True):
        if not head:
            raise InputError(f"{path} is empty; export it again or leave it out.")
        if head.startswith(SQLITE):
            raise InputError(f"{path} is a SQLite database; give it alone, with --query.")
    _refuse_query(settings, text)
    return [
        FilePart(str(path), path.absolute(), settings, partition_of(path, root)) for path in paths
    ]


def _is_empty_task_output(path: Path) -> bool:
    return is_task_output(path.name) and is_blank(str(path), path)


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


def _files(text: str, settings: Settings) -> tuple[Path, list[Path]]:
    """Return the folder that a path or glob starts with, and the data files that it means."""
    if not os.path.exists(text):
        text = os.path.expanduser(text)
    if os.path.isdir(text):
        root = Path(text)
        named, absent = [root], f"The folder {text} holds no data file"
    elif os.path.exists(text):
        return Path(text).parent, [Path(text)]
    elif re.search(r"[*?]|\[.*\]", text):
        # Leading folders that exist are taken as typed, brackets and all.
        root = next(filter(os.path.isdir, Path(text).parents), Path())
        named = _matches(text, root)
        absent = f"No data file matches {text}"
    else:
        raise SourceUnavailableError(f"There is no file or folder {text}; check the path.")
    excluded = [Path(folder).resolve() for folder in (settings.store, settings.out) if folder]
    found = {file.resolve(): file for path in named for file in _files_under(path, excluded, set())}
    if not found:
        raise SourceUnavailableError(
            f"{absent}, hidden files and the --store and --out folders apart; check the path."
        )
    return root, sorted(found.values())


def _matches(pattern: str, root: Path) -> list[Path]:
    rest = str(Path(pattern).relative_to(root))
    found = glob.glob(rest, root_dir=root, recursive=True)
    if not found and re.search(r"[*?]", rest):
        found = glob.glob(rest.replace("[", "[[]"), root_dir=root, recursive=True)

    @cache
    def is_wanted(folder: Path) -> bool:
        return is_data_folder(folder.name, Path(rest).parts)

    return [
        root / name
        for name in sorted(found)
        if _may_hold_data(root / name) and all(map(is_wanted, Path(name).parents[:-1]))
    ]


def _may_hold_data(path: Path) -> bool:
    return is_data_file(path.name) or (is_data_folder(path.name) and os.path.isdir(path))


def _files_under(path: Path, excluded: list[Path], seen: set[Path]) -> Iterator[Path]:
    real = Path(os.path.realpath(path))
    if real in seen or any(real.is_relative_to(folder) for folder in excluded):
        return
    seen.add(real)
    if not os.path.isdir(path):
        yield path
        return
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise InputError(f"{path} cannot be listed ({error.strerror}); check its rights.") from None
    for name in names:
        if _may_hold_data(path / name):
            yield from _files_under(path / name, excluded, seen)
