"""Garbage collection: forget old runs, then delete the entries that no other run needs."""

import shutil
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.store import atomic, layout, runs
from fuzzyrules.store.cache import CLAIMS


@dataclass(frozen=True)
class Collected:
    removed_runs: list[str]
    kept_runs: list[str]
    removed_entries: list[str]
    freed_bytes: int


def collect(
    root: Path,
    *,
    keep_last: int | None = None,
    older_than: timedelta | None = None,
    configuration: str | None = None,
    dry_run: bool = False,
) -> Collected:
    """A run stays if either rule keeps it. So do running runs and the latest complete one.

    With a `configuration`, the runs of all others stay.
    """
    runs.require_store(root)
    if not dry_run:
        layout.create(root)
    with layout.locked(root, alone=True):
        history = runs.history(root)
        own = [one for one in history if configuration in (None, one["configuration"])]
        in_use = _in_use(history)
        removed = [one for one in _expired(own, keep_last, older_than) if one not in in_use]
        removed += runs.damaged(root) if configuration is None else []
        kept = {one["run_id"]: one for one in history if one["run_id"] not in removed}
        needed = {at for one in kept.values() for stage in one["stages"] for at in stage["entries"]}
        garbage = []
        for work in _folders(root, f"{layout.WORK}/*"):
            is_running = runs.is_running(root, work.name)
            if is_running or work.name in kept:  # a killed run's claims tell where to resume
                needed.update(_claims(work))
            if not is_running:
                garbage += _folders(work, "*") if work.name in kept else [work]
        entries = {
            one.relative_to(root).as_posix() for one in _folders(root, f"{layout.STAGES}/*/*")
        }
        unneeded = sorted(entries - needed)
        garbage += [root / address for address in unneeded]
        freed = sum(file.stat().st_size for folder in garbage for file in _files(folder))
        if not dry_run:
            for run_id in removed:
                runs.manifest_path(root, run_id).unlink()
            for folder in garbage:
                _delete(root, folder)
    return Collected(removed, list(kept), unneeded, freed)


def _in_use(history: list[Manifest]) -> set[str | None]:
    """A running run takes its rows from its base run, and compares itself with the one before."""
    running = [one for one in history if one["status"] == runs.RUNNING]
    return {one[key] for one in running for key in ("run_id", "base_run", "previous_run")}


def _claims(work: Path) -> list[str]:
    path = work / CLAIMS
    return path.read_text(errors="replace").split() if path.exists() else []


def _folders(parent: Path, pattern: str) -> list[Path]:
    return [path for path in parent.glob(pattern) if path.is_dir() and not path.is_symlink()]


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _delete(root: Path, folder: Path) -> None:
    """An entry is moved away first, so that a kill leaves no half of it."""
    if not folder.is_relative_to(root / layout.WORK):
        folder = folder.rename(root / layout.WORK / atomic.unique_name())
    shutil.rmtree(folder, ignore_errors=True)


def _expired(history: list[Manifest], keep_last: int | None, age: timedelta | None) -> list[str]:
    """`keep_last` counts complete runs; a failed one stays while it is newer than one of them."""
    cutoffs = [runs.last_seen(one) for one in runs.complete(history)[-(keep_last or 1) :]]
    if age is not None:
        cutoffs.append(datetime.now(UTC) - age)
    if not cutoffs:
        return []
    cutoff = min(cutoffs)
    return [one["run_id"] for one in history if runs.last_seen(one) < cutoff]
