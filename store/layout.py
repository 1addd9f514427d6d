"""Where things lie in a store, and which format it has."""

import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.store import atomic

FORMAT_VERSION = 1
MARKER = "format.json"
STAGES = "stages"
RUNS = "runs"
WORK = "work"
LOCK = "lock"


def check_format(root: Path) -> bool:
    """Whether a store is there. One that this release cannot read is refused."""
    try:
        version = json.loads((root / MARKER).read_bytes())["format_version"]
    except FileNotFoundError:
        return False
    except NotADirectoryError:
        raise SettingsError(f"The store {root} is a file; give --store a folder.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(
            f"Cannot read {root / MARKER} ({error}); restore it, or give another --store."
        ) from None
    if version != FORMAT_VERSION:
        raise SettingsError(
            f"The store {root} has format {version} and this release reads format "
            f"{FORMAT_VERSION}; upgrade fuzzyrules, or give another --store."
        )
    return True


def check_usable(root: Path) -> bool:
    """Whether a store is there. A folder of other files is refused, since gc deletes in a store."""
    if check_format(root):
        return True
    found = [path.name for path in root.iterdir()] if root.is_dir() else []
    if any(not name.startswith(".") for name in found) and not check_format(root):
        raise SettingsError(
            f"{root} holds other files and is no fuzzyrules store; give --store a new folder."
        )
    return False


def create(root: Path) -> None:
    if not check_usable(root):
        root.mkdir(parents=True, exist_ok=True)
        atomic.write_file(root / MARKER, atomic.to_json({"format_version": FORMAT_VERSION}))
    for folder in (STAGES, RUNS, WORK):
        (root / folder).mkdir(exist_ok=True)


@contextmanager
def locked(root: Path, *, alone: bool = False) -> Iterator[None]:
    """Runs share this lock for an instant to claim what they need; gc holds it alone."""
    with (root / LOCK).open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield
