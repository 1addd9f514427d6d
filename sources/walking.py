"""Finding the data files of a path, a folder or a glob, on a disk or in an object store."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from fuzzyrules.schemas.errors import InputError, SettingsError, SourceUnavailableError
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.objects.client import StoredObject, is_below, is_prefix, list_objects

_GLOB = re.compile(r"[*?]|\[.*\]")
_WILDCARD = re.compile(r"[*?]")
# Files that are not data: hidden ones, Spark's markers, notes, settings and unfinished copies.
_NOT_DATA = re.compile(
    r"(\.|~\$).*|_[^.]*|readme(\.txt)?|thumbs\.db|desktop\.ini"
    r"|.*\.(toml|md|crc|tmp|part|crdownload|_copying_)",
    re.IGNORECASE | re.DOTALL,
)
_PARTITION = re.compile(r"[^.=][^=]*=.*", re.DOTALL)


def local_files(text: str, settings: Settings) -> tuple[Path, list[Path]]:
    """Return the folder that a path or glob starts with, and its data files in order."""
    if not os.path.exists(text):
        text = os.path.expanduser(text)
    if os.path.isdir(text):
        root, problem = Path(text), f"The folder {text} holds no data file"
    elif os.path.exists(text):
        return Path(text).parent, [Path(text)]
    elif _GLOB.search(text):
        # Leading folders that exist are taken as typed, brackets and all.
        root = next(filter(os.path.isdir, Path(text).parents), Path())
        problem = f"No data file matches {text}"
    else:
        raise SourceUnavailableError(f"There is no file or folder {text}; check the path.")
    disk = _Disk([Path(folder).resolve() for folder in (settings.store, settings.out) if folder])
    if not (files := _walk(disk, str(root).rstrip("/"), Path(text).relative_to(root).parts)):
        raise SourceUnavailableError(
            f"{problem}, hidden files and the --store and --out folders apart; check the path."
        )
    return root, sorted(map(Path, files))


def stored_objects(url: str, settings: Settings) -> tuple[Path, list[StoredObject]]:
    """Return the prefix that a URL starts with, and its data objects in order."""
    root, pattern = url, []
    listed = [] if _WILDCARD.search(url) else list_objects(url)
    if is_one_object := [stored.url for stored in listed] == [url]:
        root = url.rpartition("/")[0]
    elif not listed and _GLOB.search(url):
        while _WILDCARD.search(root) or (_GLOB.search(root) and not is_prefix(root)):
            root = root.rpartition("/")[0]
        pattern = list(filter(None, url.removeprefix(root).split("/")))
        listed = list_objects(root, starting=re.split(r"[*?\[]", pattern[0])[0])
    if settings.out and is_object_url(settings.out):
        if is_below(f"{root}/", settings.out):
            raise SettingsError(
                f"--out {settings.out} holds the source; give it a prefix of its own."
            )
        listed = [stored for stored in listed if not is_below(stored.url, settings.out)]
    listing = _Listing(listed)
    if not (urls := [url] if is_one_object else _walk(listing, root, pattern)):
        raise SourceUnavailableError(
            f"There is no data file at {url}, hidden files and those under --out apart; "
            "check the bucket and the path."
        )
    return Path(root), [listing.objects[url] for url in sorted(urls, key=lambda u: u.split("/"))]


class _Disk:
    def __init__(self, excluded: list[Path]) -> None:
        self._excluded = excluded

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(f"{path}/")

    def is_file(self, path: str) -> bool:
        return os.path.lexists(path) and not self.is_folder(path)

    def names(self, folder: str) -> Iterable[str]:
        try:
            return os.listdir(f"{folder}/")
        except OSError as error:
            message = f"{Path(folder)} cannot be listed ({error.strerror}); check its rights."
            raise InputError(message) from None

    def resolve(self, path: str) -> str | None:
        """Follow links. Return None for what lies in the store or the output."""
        real = Path(os.path.realpath(path or "/"))
        return None if any(map(real.is_relative_to, self._excluded)) else str(real)


class _Listing:
    """Listed objects as a tree of folders."""

    def __init__(self, listed: list[StoredObject]) -> None:
        self.objects = {stored.url: stored for stored in listed}
        self._names: dict[str, set[str]] = defaultdict(set)
        for url in self.objects:
            while "/" in url:
                url, _, name = url.rpartition("/")
                self._names[url].add(name)

    def is_folder(self, path: str) -> bool:
        return path in self._names

    def is_file(self, path: str) -> bool:
        return path in self.objects

    def names(self, folder: str) -> Iterable[str]:
        return self._names.get(folder, ())

    def resolve(self, path: str) -> str:
        return path


def _walk(tree: _Disk | _Listing, root: str, pattern: Sequence[str]) -> list[str]:
    """Return the data files in and below what the parts of a glob match. Each comes once."""

    def may_enter(name: str) -> bool:
        """A skipped folder is entered if the glob names it, in full or by its start."""
        named = (part for part in pattern[:-1] if part[0] not in "*?")
        return _is_data_folder(name) or any(name == part or fnmatch(name, part) for part in named)

    def matches(folder: str, parts: Sequence[str]) -> Iterator[str]:
        part, rest, names = parts[0], parts[1:], [parts[0]]
        if part == "**" and rest:
            yield from matches(folder, rest)
        if _GLOB.search(part):
            names = []
            with suppress(InputError):  # like a shell, pass over a folder that cannot be listed
                names = [name for name in tree.names(folder) if fnmatch(name, part)]
        for name in names:
            path = f"{folder}/{name}"
            if name.startswith(".") and not part.startswith("."):
                continue
            if not rest and (tree.is_file(path) or tree.is_folder(path)):
                yield path
            if (rest or part == "**") and may_enter(name) and tree.is_folder(path):
                yield from matches(path, parts if part == "**" else rest)

    def data_files(path: str, name: str, seen: set[str]) -> Iterator[tuple[str, str]]:
        if not _is_data_folder(name) or (real := tree.resolve(path)) is None or real in seen:
            return
        if is_data_file(name) and tree.is_file(path):
            seen.add(real)
            yield real, path
        if tree.is_folder(path):
            seen.add(real)
            for child in sorted(tree.names(path)):
                yield from data_files(f"{path}/{child}", child, seen)

    if not pattern:
        return [path for _, path in data_files(root, "", set())]
    literal_brackets = [part.replace("[", "[[]") for part in pattern]
    paths = sorted(matches(root, pattern)) or sorted(matches(root, literal_brackets))
    files = (file for path in paths for file in data_files(path, os.path.basename(path), set()))
    return list(dict(files).values())


def is_data_file(name: str) -> bool:
    return not _NOT_DATA.fullmatch(name)


def _is_data_folder(name: str) -> bool:
    """A partition's folder holds data whatever its value looks like."""
    return is_data_file(name) or bool(_PARTITION.fullmatch(name))
