"""Find the objects that a URL means, as those of a file, a folder or a glob would be found."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from fuzzyrules.schemas.errors import InputError, SettingsError, SourceUnavailableError
from fuzzyrules.schemas.locations import is_object_url, object_url
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import skipping
from fuzzyrules.sources.files import partition_of
from fuzzyrules.sources.lakes.detection import refuse_lake_files
from fuzzyrules.sources.objects.client import StoredObject, is_below, is_prefix, list_objects
from fuzzyrules.sources.objects.object_files import Download, ObjectPart
from fuzzyrules.sources.parts import Part
from fuzzyrules.sources.streams import HEAD_BYTES

_MAGIC = re.compile(r"[*?]|\[.*\]")


def object_parts(url: str, settings: Settings) -> list[Part]:
    root, found = _objects(url := object_url(url))
    if settings.out and is_object_url(settings.out):
        if is_below(f"{root}/", settings.out):
            raise SettingsError(
                f"--out {settings.out} holds the source; give it a prefix of its own."
            )
        found = [stored for stored in found if not is_below(stored.url, settings.out)]
    if not found:
        raise SourceUnavailableError(
            f"There is no data file at {url}, hidden files and those under --out apart; "
            "check the bucket and the path."
        )
    found.sort(key=lambda stored: stored.url.split("/"))
    refuse_lake_files([stored.url for stored in found])
    found = _without_empty_task_outputs(found) or found
    if empty := next((stored for stored in found if not stored.size), None):
        raise InputError(f"{empty.url} is empty; export it again or leave it out.")
    return [
        ObjectPart(stored, settings, partition_of(Path(stored.url), Path(root))) for stored in found
    ]


def _objects(url: str) -> tuple[str, list[StoredObject]]:
    """Return the prefix that a URL starts with, and the data objects that it means."""
    listed = [] if re.search(r"[*?]", url) else list_objects(url)
    if [stored.url for stored in listed] == [url]:
        return url.rpartition("/")[0], listed
    if listed or not _MAGIC.search(url):
        return url, _matching(listed, url, ["*"])
    root = url.rpartition("/")[0]
    # Leading folders that exist are taken as typed, brackets and all.
    while re.search(r"[*?]", root) or (_MAGIC.search(root) and not is_prefix(root)):
        root = root.rpartition("/")[0]
    pattern = list(filter(None, url.removeprefix(root).split("/")))
    listed = list_objects(root, starting=re.split(r"[*?\[]", pattern[0])[0])
    literal = [part.replace("[", "[[]") for part in pattern]
    return root, _matching(listed, root, pattern) or _matching(listed, root, literal)


def _matching(listed: list[StoredObject], root: str, pattern: list[str]) -> list[StoredObject]:
    def is_wanted(stored: StoredObject) -> bool:
        *folders, file = names = stored.url.removeprefix(f"{root}/").split("/")
        return skipping.is_data_file(file) and any(
            _matches(names[: depth + 1], pattern)
            and all(skipping.is_data_folder(folder, pattern) for folder in folders[:depth])
            and all(map(skipping.is_data_folder, folders[depth:]))
            for depth in range(len(names))
        )

    return list(filter(is_wanted, listed))


def _matches(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """Match a path as Python's glob does, where no wildcard stands for a leading dot.

    >>> _matches(["2024", "01", "a.csv"], ["**", "*.csv"]), _matches(["2024", "a.csv"], ["*.csv"])
    (True, False)
    """
    if pattern and pattern[0] == "**" and _matches(names, pattern[1:]):
        return True
    if not names or not pattern:
        return not names and not pattern
    if names[0].startswith(".") and not pattern[0].startswith("."):
        return False
    rest = pattern if pattern[0] == "**" else pattern[1:]
    return fnmatchcase(names[0], pattern[0]) and _matches(names[1:], rest)


def _without_empty_task_outputs(found: list[StoredObject]) -> list[StoredObject]:
    """Only its content tells whether a tiny output has rows. Equal ones are fetched once."""
    blank: dict[str, bool] = {}

    def is_empty(stored: StoredObject) -> bool:
        if stored.size >= HEAD_BYTES or not skipping.is_task_output(Path(stored.url).name):
            return False
        if stored.size and stored.identity not in blank:
            copy = Download(stored)
            blank[stored.identity] = skipping.is_blank(stored.url, copy.path)
        return not stored.size or blank[stored.identity]

    return [stored for stored in found if not is_empty(stored)]
