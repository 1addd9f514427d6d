"""Checking that the output folder holds what its run published."""

import json
from pathlib import Path
from typing import Any

from fuzzyrules.store import fingerprints, runs
from fuzzyrules.tasks.publish.folder import MANIFEST
from fuzzyrules.tasks.stored import StoredRun


def folder_to_check(run: StoredRun) -> tuple[Path | None, str]:
    """Return the folder that should still hold the run's output, or None and the reason."""
    manifest = run.manifest
    if not manifest["published"] or manifest["status"] != runs.COMPLETE:
        return None, "the run published nothing"
    folder = Path(manifest.get("published_to") or manifest["settings"]["out"]).expanduser()
    if not folder.is_dir():
        return None, f"{folder} is not there; --out names the folder if it has moved"
    found = _manifest_in(folder)
    if found.get("run_id") != run.run_id and str(found.get("finished", "")) > (
        manifest["finished"] or ""
    ):
        return None, f"the later run {found.get('run_id')} has replaced {folder}"
    return folder, ""


def wrong_output(run: StoredRun, folder: Path) -> list[str]:
    """Compare the folder's files with the store's, byte for byte. The report need only be there."""
    found = _manifest_in(folder)
    if "run_id" in found and found["run_id"] != run.run_id:
        return [f"{folder / MANIFEST}: it is that of run {found['run_id']}"]
    stored, problems = run.result_files(), []
    for name in dict.fromkeys([*stored, *run.manifest["published"], MANIFEST]):
        try:
            content = fingerprints.of_file(folder / name)
        except OSError as error:
            problems.append(f"{folder / name}: {error.strerror}")
            continue
        if name == MANIFEST:
            is_same = found == run.manifest
        else:
            is_same = name not in stored or content == fingerprints.of_file(stored[name])
        if not is_same:
            problems.append(f"{folder / name}: it differs from what the run published")
    return problems


def _manifest_in(folder: Path) -> dict[str, Any]:
    try:
        found = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}
