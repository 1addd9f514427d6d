"""A store's folders, its lock and its format version."""

import fcntl
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.store import atomic

FORMAT_VERSION = 2
READABLE_FORMATS = range(1, FORMAT_VERSION + 1)
MARKER = "format.json"
STAGES = "stages"
RUNS = "runs"
WORK = "work"
LOCK = "lock"


def check_format(root: Path) -> bool:
    """Return whether a store is there, and refuse one that this release cannot read."""
    try:
        version = _format_of(root / MARKER) or _format_of_contents(root)
    except NotADirectoryError:
        raise SettingsError(f"The store {root} is a file; give --store a folder.") from None
    except OSError as error:
        raise StoreError(
            f"Cannot read {error.filename} ({error.strerror}); fix that, or give another --store."
        ) from None
    if version not in (None, *READABLE_FORMATS):
        raise SettingsError(
            f"The store {root} has format {version} and this release reads formats up to "
            f"{FORMAT_VERSION}; upgrade fuzzyrules, or give another --store."
        )
    return version is not None


def _format_of(path: Path) -> object:
    try:
        return json.loads(path.read_bytes())["format_version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _format_of_contents(root: Path) -> object:
    """Find the format of a store that has lost its marker, from its manifests."""
    if not all((root / name).exists() for name in (STAGES, RUNS, WORK, LOCK)):
        return None
    versions = map(_format_of, (root / RUNS).glob("*.json"))
    unknown = (version for version in versions if version not in (None, *READABLE_FORMATS))
    return next(unknown, FORMAT_VERSION)


def check_usable(root: Path) -> bool:
    """Return whether a store is there. Refuse a folder of other files, as gc would delete them."""
    if check_format(root):
        return True
    names = [path.name for path in root.iterdir()] if root.is_dir() else []
    # Check again, as another run may have made the store meanwhile.
    if any(not name.startswith(".") for name in names) and not check_format(root):
        raise SettingsError(
            f"{root} holds other files and is no fuzzyrules store; give --store a new folder."
        )
    return False


def create(root: Path) -> None:
    """Make a store ready for writing.

    A store of an older format keeps its entries, and is marked so that older releases refuse it.
    """
    is_store = check_usable(root)
    if (marked := _format_of(root / MARKER)) != FORMAT_VERSION:
        if is_store and marked is None:
            logging.getLogger("fuzzyrules").warning("%s was damaged, and is fixed.", root / MARKER)
        root.mkdir(parents=True, exist_ok=True)
        atomic.write_file(root / MARKER, atomic.to_json({"format_version": FORMAT_VERSION}))
    for folder in (STAGES, RUNS, WORK):
        (root / folder).mkdir(exist_ok=True)


@contextmanager
def locked(root: Path, *, alone: bool = False) -> Iterator[None]:
    """Lock the store: shared while a run claims an entry, and `alone` during gc."""
    with (root / LOCK).open("ab", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield
