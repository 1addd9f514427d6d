"""Garbage collection: forget old runs, then delete the entries that no other run needs."""

import shutil
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fuzzyrules.store import atomic, layout, runs
from fuzzyrules.store.cache import CLAIMS
from fuzzyrules.store.runs import Manifest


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
    """A run stays if either rule keeps it. So do running runs and the latest complete one."""
    runs.require_store(root)
    layout.create(root)
    with layout.locked(root, alone=True):
        history = runs.history(root)
        own = [
            manifest for manifest in history if configuration in (None, manifest["configuration"])
        ]
        removed = _expired(own, keep_last, older_than)
        kept = [manifest for manifest in history if manifest["run_id"] not in removed]
        needed = {at for one in kept for stage in one["stages"] for at in stage["entries"]}
        garbage = []
        for work in (root / layout.WORK).iterdir():
            if not runs.is_running(root, work.name):
                garbage.append(work)
            elif (work / CLAIMS).exists():
                needed.update((work / CLAIMS).read_text().split())
        entries = {path.relative_to(root).as_posix() for path in root.glob(f"{layout.STAGES}/*/*")}
        unneeded = sorted(entries - needed)
        garbage += [root / address for address in unneeded]
        freed = sum(file.stat().st_size for folder in garbage for file in _files(folder))
        if not dry_run:
            for run_id in removed:
                runs.manifest_path(root, run_id).unlink()
            for folder in garbage:  # moved first, so that a kill leaves no half of an entry
                shutil.rmtree(folder.rename(root / layout.WORK / atomic.unique_name()), True)
    return Collected(removed, [manifest["run_id"] for manifest in kept], unneeded, freed)


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _expired(history: list[Manifest], keep_last: int | None, age: timedelta | None) -> list[str]:
    """`keep_last` counts complete runs; a failed one stays while it is newer than one of them."""
    starts = [one["started"] for one in history if one["status"] == runs.COMPLETE]
    kept_starts = starts[-(keep_last or 1) :]
    cutoffs = [datetime.fromisoformat(start) for start in kept_starts[:1]]
    if age is not None:
        cutoffs.append(datetime.now(UTC) - age)
    return [
        manifest["run_id"]
        for manifest in history
        if cutoffs
        and datetime.fromisoformat(manifest["started"]) < min(cutoffs)
        and manifest["status"] != runs.RUNNING
    ]
