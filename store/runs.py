"""The history: one manifest a run, and who is running now."""

import fcntl
import json
import logging
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import listing
from fuzzyrules.store import atomic, layout
from fuzzyrules.store.cache import Store

Manifest = dict[str, Any]
RUNNING, COMPLETE, FAILED = "running", "complete", "failed"
LATEST = "latest"
ALIVE = "alive"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def new_run_id() -> str:
    """Random, so that a few characters make a unique prefix."""
    return secrets.token_hex(6)


def manifest_path(root: Path, run_id: str) -> Path:
    return root / layout.RUNS / f"{run_id}.json"


@contextmanager
def running(root: Path, run_id: str) -> Iterator[Store]:
    """Hold a lock that the system releases however the process ends."""
    layout.create(root)
    work = root / layout.WORK / run_id
    with ExitStack() as stack:
        with layout.locked(root):
            work.mkdir()
            fcntl.flock(stack.enter_context((work / ALIVE).open("wb")), fcntl.LOCK_EX)
        try:
            yield Store(root, work)
        finally:
            with layout.locked(root):
                shutil.rmtree(work, ignore_errors=True)


def is_running(root: Path, run_id: str) -> bool:
    try:
        with (root / layout.WORK / run_id / ALIVE).open("rb") as alive:
            fcntl.flock(alive, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def save(store: Store, manifest: Manifest) -> None:
    path = manifest_path(store.root, manifest["run_id"])
    atomic.write_file(path, atomic.to_json(manifest), via=store.work)


def read_manifest(root: Path, run_id: str) -> Manifest | None:
    """A run that was killed had no time to say so, and is given as failed."""
    path = manifest_path(root, run_id)
    was_running = is_running(root, run_id)  # asked first, as the run may finish meanwhile
    try:
        manifest: Manifest = json.loads(path.read_bytes())
        if not {"run_id", "started", "status", "stages", "configuration"} <= manifest.keys():
            raise ValueError("keys are missing")
    except FileNotFoundError:
        return None
    except (ValueError, AttributeError):
        logging.getLogger("fuzzyrules").warning("%s is damaged, and is passed over.", path)
        return None
    if manifest["status"] == RUNNING and not was_running:
        manifest |= {"status": FAILED, "error": "The process was killed."}
    return manifest


def history(root: Path) -> list[Manifest]:
    """Every run, oldest first."""
    found = (read_manifest(root, path.stem) for path in (root / layout.RUNS).glob("*.json"))
    return sorted(filter(None, found), key=lambda manifest: str(manifest["started"]))


def latest(root: Path, configuration: str | None = None) -> Manifest | None:
    """The complete run that started last."""
    for manifest in reversed(history(root)):
        if manifest["status"] == COMPLETE and configuration in (None, manifest["configuration"]):
            return manifest
    return None


def require_store(root: Path) -> None:
    if not layout.check_format(root):
        raise SettingsError(f"There is no store at {root}; run `fuzzyrules run`, or give --store.")


def resolve(root: Path, run: str = LATEST) -> Manifest:
    """The run that an id, a unique prefix or `latest` means."""
    require_store(root)
    if run == LATEST:
        if manifest := latest(root):
            return manifest
        raise SettingsError(f"The store {root} has no complete run; `fuzzyrules runs` lists all.")
    ids = [path.stem for path in (root / layout.RUNS).glob("*.json") if path.stem.startswith(run)]
    if len(ids) > 1:
        raise SettingsError(f"{run!r} could mean {listing(sorted(ids))}; give more of the id.")
    if ids and (manifest := read_manifest(root, ids[0])):
        return manifest
    raise SettingsError(f"The store {root} has no run {run!r}; `fuzzyrules runs` lists them.")
