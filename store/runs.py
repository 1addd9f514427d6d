"""The store's history: a manifest for each run, and a lock for each running one."""

import fcntl
import json
import logging
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import listing
from fuzzyrules.store import atomic, fingerprints, layout
from fuzzyrules.store.cache import Store
from fuzzyrules.store.upgrade import upgraded

RUNNING: Final = "running"
COMPLETE: Final = "complete"
HELD: Final = "held"
FAILED: Final = "failed"
WITH_RESULT = (COMPLETE, HELD)
LATEST, PUBLISHED = "latest", "published"
ALIVE = "alive"
PENDING = ".pending"
_EMPTY_LISTS = b' "notes": [], "inputs": [], "dimensions": [], "stages": [],'
_RUN_ID = re.compile("[0-9a-f]{12}")
NO_RECORDED_CAUSE = "It ended with no record of why: it was killed, or the disk was full."


class DamagedManifestError(StoreError):
    """A manifest is not as it was written."""


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def new_run_id() -> str:
    """Return a random id, so that a few characters make a unique prefix."""
    return secrets.token_hex(6)


def manifest_path(root: Path, run_id: str) -> Path:
    return root / layout.RUNS / f"{run_id}.json"


@contextmanager
def running(root: Path, run_id: str) -> Iterator[Store]:
    """Mark a run as running, with a lock that the system releases however the process ends."""
    layout.create(root)
    work = root / layout.WORK / run_id
    with ExitStack() as stack:
        with layout.locked(root):
            work.mkdir()
            fcntl.flock(stack.enter_context((work / ALIVE).open("wb")), fcntl.LOCK_EX)
        try:
            yield Store(root, work)
        finally:
            with suppress(OSError), layout.locked(root):  # gc clears what is left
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


def _first_line(rest: bytes) -> bytes:
    """Return a manifest's first line, which holds the checksum of the rest."""
    return b'{"checksum": "%s",' % fingerprints.of_content(None, rest).encode()


def _with_checksum(manifest: Manifest) -> bytes:
    rest = atomic.to_json(manifest).removeprefix(b"{\n")
    return _first_line(rest) + b"\n" + rest


def _parsed_if_intact(content: bytes, *, brief: bool = False) -> Manifest | None:
    """Parse a manifest, or return None if its checksum does not match.

    A `brief` one has only what tells runs apart: their job, times, status and output.
    """
    first, _, rest = content.partition(b"\n")
    if first != _first_line(rest):
        return None
    if brief and 0 <= (start := rest.find(b'\n "settings": ')) < rest.rfind(b'\n "published": '):
        rest = rest[:start] + _EMPTY_LISTS + rest[rest.rfind(b'\n "published": ') :]
    return upgraded(json.loads(b"{" + rest))


def save(store: Store, manifest: Manifest) -> None:
    path = manifest_path(store.root, manifest["run_id"])
    atomic.write_file(path, _with_checksum(manifest), via=store.work)


def _pending_path(root: Path, run_id: str) -> Path:
    return manifest_path(root, run_id).with_suffix(PENDING)


@contextmanager
def pending(store: Store, manifest: Manifest) -> Iterator[None]:
    """Write the manifest that a run will have once it is published, and lock it meanwhile."""
    with ExitStack() as stack:
        with atomic.replacing(_pending_path(store.root, manifest["run_id"]), store.work) as draft:
            draft.write_bytes(_with_checksum(manifest))
            fcntl.flock(stack.enter_context(draft.open("r+b")), fcntl.LOCK_EX)
        yield


def _pending_paths(root: Path) -> Iterable[Path]:
    return (root / layout.RUNS).glob(f"*{PENDING}")


def all_pending(root: Path) -> Iterator[Manifest]:
    """Yield the pending manifests, locked or not. It changes nothing, so a dry gc may use it."""
    for path in _pending_paths(root):
        with suppress(FileNotFoundError):
            if manifest := _parsed_if_intact(path.read_bytes()):
                yield manifest


def abandoned(root: Path) -> Iterator[Manifest]:
    """Lock and yield each pending manifest whose process is gone. Delete any that is damaged."""
    for path in _pending_paths(root):
        with suppress(BlockingIOError, FileNotFoundError), path.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if manifest := _parsed_if_intact(file.read()):
                yield manifest
            else:
                path.unlink()


def confirm(root: Path, run_id: str) -> None:
    """Make a run's pending manifest its manifest."""
    _pending_path(root, run_id).replace(manifest_path(root, run_id))


def withdraw(root: Path, run_id: str) -> None:
    _pending_path(root, run_id).unlink(missing_ok=True)


def _read(root: Path, run_id: str, *, brief: bool = False) -> Manifest | None:
    """Read a manifest. A run that was killed while running is reported as failed."""
    path = manifest_path(root, run_id)
    was_running = is_running(root, run_id)  # checked first, as the run may finish meanwhile
    try:
        manifest = _parsed_if_intact(path.read_bytes(), brief=brief)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StoreError(f"Cannot read {path} ({error.strerror}); fix that.") from error
    if manifest is None or manifest["run_id"] != run_id:
        raise DamagedManifestError(
            f"{path} has changed since it was written; restore it, or let `fuzzyrules gc` "
            "forget that run."
        )
    if manifest["status"] == RUNNING and not was_running:
        manifest |= {"status": FAILED, "error": NO_RECORDED_CAUSE}
    return manifest


def read_manifest(root: Path, run_id: str, *, brief: bool = False) -> Manifest | None:
    """Read a manifest. Return None if it is gone, or with a warning if it is damaged."""
    try:
        return _read(root, run_id, brief=brief)
    except DamagedManifestError as error:
        logging.getLogger("fuzzyrules").warning("A run is skipped: %s", error)
        return None


def run_ids(root: Path) -> list[str]:
    names = sorted(path.stem for path in (root / layout.RUNS).glob("*.json"))
    return [name for name in names if _RUN_ID.fullmatch(name)]


def damaged(root: Path) -> list[str]:
    """List the runs whose manifests are not as they were written."""
    damaged_ids = []
    for run_id in run_ids(root):
        try:
            _read(root, run_id)
        except DamagedManifestError:
            damaged_ids.append(run_id)
    return damaged_ids


def history(root: Path, *, brief: bool = False) -> list[Manifest]:
    """Return every run, the oldest first. `brief` manifests serve to choose one, and are quick."""
    manifests = (read_manifest(root, run_id, brief=brief) for run_id in run_ids(root))
    return sorted(filter(None, manifests), key=lambda manifest: str(manifest["started"]))


def last_seen(manifest: Manifest) -> datetime:
    return datetime.fromisoformat(
        manifest.get("accepted") or manifest["finished"] or manifest["started"]
    )


def complete(manifests: Iterable[Manifest]) -> list[Manifest]:
    """Return the complete runs, in the order in which they finished or were accepted."""
    return sorted((run for run in manifests if run["status"] == COMPLETE), key=last_seen)


def published(manifests: Iterable[Manifest], configuration: str) -> list[Manifest]:
    """Return a configuration's runs that reached an output folder, in that order."""
    same_job = (run for run in manifests if run["configuration"] == configuration)
    return [run for run in complete(same_job) if run["published"]]


def baseline(manifests: list[Manifest], configuration: str, folder: str | None) -> Manifest | None:
    """Return the run that was last published to this folder, or else to any."""
    anywhere = published(manifests, configuration)
    here = [run for run in anywhere if run["published_to"] == folder]
    return next(reversed(here if folder and here else anywhere), None)


def latest(root: Path) -> Manifest | None:
    """Return the complete run that finished, or was accepted, last."""
    newest_first = reversed(complete(history(root, brief=True)))
    return next(filter(None, (read_manifest(root, run["run_id"]) for run in newest_first)), None)


def last_published(root: Path) -> Manifest:
    """Return the run that was published last, unless several jobs publish from the store."""
    delivered = (run for run in complete(history(root, brief=True)) if run["published"])
    by_name = {run["configuration"]: run for run in delivered}
    # A job that has moved together with its store is still the same job.
    jobs = {
        os.path.relpath(run["configuration"], run.get("published_from") or root): run
        for run in complete(by_name.values())
    }
    if len(jobs) > 1:
        choices = (
            f"{run['published_to'] or run['run_id']} "
            f"({Path(run['configuration']).name}, run {run['run_id']})"
            for run in jobs.values()
        )
        raise SettingsError(
            f"The store {root} serves {len(jobs)} jobs. Which is meant? In place of `published`, "
            f"name its output folder or its run: {listing(choices, spell=str)}."
        )
    if jobs and (manifest := _read(root, jobs.popitem()[1]["run_id"])):
        return manifest
    raise SettingsError(f"The store {root} has published no run; `fuzzyrules runs` lists all.")


def require_store(root: Path) -> None:
    if not layout.check_format(root):
        raise SettingsError(f"There is no store at {root}; run `fuzzyrules run`, or give --store.")


def resolve(root: Path, run: str = LATEST) -> Manifest:
    """Return the run that an id, a unique prefix, `latest` or `published` means."""
    require_store(root)
    if run == PUBLISHED:
        return last_published(root)
    if run == LATEST:
        if manifest := latest(root):
            return manifest
        raise SettingsError(f"The store {root} has no complete run; `fuzzyrules runs` lists all.")
    ids = [run_id for run_id in run_ids(root) if run and run_id.startswith(str(run))]
    if len(ids) > 1:
        raise SettingsError(f"{run!r} could mean {listing(ids)}; give more of the id.")
    if ids and (manifest := _read(root, ids[0])):
        return manifest
    raise SettingsError(f"The store {root} has no run {run!r}; `fuzzyrules runs` lists them.")
