"""Garbage collection: forget old runs, then delete the entries that no other run needs."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypedDict

from fuzzyrules.schemas.manifest import Manifest, entries_of, failed_checks
from fuzzyrules.store import atomic, layout, runs
from fuzzyrules.store.cache import CLAIMS


class GcReport(TypedDict):
    """What `gc` did, or would do."""

    removed_runs: list[str]
    kept_runs: list[str]
    removed_entries: list[str]
    freed_bytes: int
    dry_run: bool


def collect(
    root: Path,
    *,
    keep_last: int | None = None,
    older_than: timedelta | None = None,
    configuration: str | None = None,
    dry_run: bool = False,
) -> GcReport:
    """Delete the runs that neither `keep_last` nor `older_than` keeps, and the unused entries.

    The latest run stays, as do those in use. With a `configuration`, only its runs are deleted.
    """
    runs.require_store(root)
    if not dry_run:
        layout.create(root)
    with layout.locked(root, alone=True):
        pending = list(runs.all_pending(root))  # first, as one may join the history meanwhile
        history = runs.history(root)
        candidates = [run for run in history if configuration in (None, run["configuration"])]
        in_use = _in_use(history) | _last_published(history)
        in_use |= {run["run_id"] for run in pending}
        removed = [
            run_id for run_id in _expired(candidates, keep_last, older_than) if run_id not in in_use
        ]
        removed += runs.damaged(root) if configuration is None else []
        kept = {run["run_id"]: run for run in history if run["run_id"] not in removed}
        needed = {address for run in (*kept.values(), *pending) for address in entries_of(run)}
        garbage = []
        for work in _folders(root, f"{layout.WORK}/*"):
            is_running = runs.is_running(root, work.name)
            if is_running or work.name in kept:  # a killed run's claims tell where to resume
                needed.update(_claims(work))
            if not is_running:
                garbage += _folders(work, "*") if work.name in kept else [work]
        entries = {
            folder.relative_to(root).as_posix() for folder in _folders(root, f"{layout.STAGES}/*/*")
        }
        unneeded = sorted(entries - needed)
        garbage += [root / address for address in unneeded]
        freed = sum(file.stat().st_size for folder in garbage for file in _files(folder))
        if not dry_run:
            for run_id in removed:
                runs.manifest_path(root, run_id).unlink()
            for folder in garbage:
                _delete(root, folder)
    return GcReport(
        removed_runs=removed,
        kept_runs=list(kept),
        removed_entries=unneeded,
        freed_bytes=freed,
        dry_run=dry_run,
    )


def _in_use(history: list[Manifest]) -> set[str | None]:
    """Return the running runs, and those that they take rows from or will be compared with."""
    running = [run for run in history if run["status"] == runs.RUNNING]
    return {run[key] for run in running for key in ("run_id", "base_run", "previous_run")}


def _last_published(history: list[Manifest]) -> set[str | None]:
    """Return each configuration's last published run, and the last that also passed its checks.

    A rerun may have gone to a folder of its own, so it does not displace the last night.
    """
    spared: set[str | None] = set()
    for configuration in {run["configuration"] for run in history}:
        published = runs.published(history, configuration)
        passed = [run for run in published if not failed_checks(run)]
        for group in (published, passed):
            nights = [run for run in group if not run["base_run"]]
            spared.update(run["run_id"] for run in group[-1:] + nights[-1:])
    return spared


def _claims(work: Path) -> list[str]:
    path = work / CLAIMS
    return path.read_text(errors="replace").split() if path.exists() else []


def _folders(parent: Path, pattern: str) -> list[Path]:
    return [path for path in parent.glob(pattern) if path.is_dir() and not path.is_symlink()]


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _delete(root: Path, folder: Path) -> None:
    """Delete a folder. An entry is moved away first, so that a kill leaves no half of it."""
    if not folder.is_relative_to(root / layout.WORK):
        folder = folder.rename(root / layout.WORK / atomic.unique_name())
    shutil.rmtree(folder, ignore_errors=True)


def _expired(history: list[Manifest], keep_last: int | None, age: timedelta | None) -> list[str]:
    """List the runs to forget. A failed run stays while it is newer than a kept complete one."""
    cutoffs = [runs.last_seen(run) for run in runs.complete(history)[-(keep_last or 1) :]]
    if age is not None:
        cutoffs.append(datetime.now(UTC) - age)
    if not cutoffs:
        return []
    cutoff = min(cutoffs)
    return [run["run_id"] for run in history if runs.last_seen(run) < cutoff]
