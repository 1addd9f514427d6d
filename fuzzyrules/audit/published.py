"""Checking that the output folder holds what its run published."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fuzzyrules.audit.files import metadata_of
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.tasks.publish.folder import MANIFEST
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.validate.cells import FAILURES


def folder_to_check(run: StoredRun) -> Path | str:
    """Return the folder that should still hold the run's output, or the reason why none does."""
    manifest = run.manifest
    if not manifest["published"] or manifest["status"] != runs.COMPLETE:
        return "the run published nothing"
    folder = Path(manifest.get("published_to") or manifest["settings"]["out"]).expanduser()
    found = _manifest_in(folder)
    if found and (other := found["run_id"]) != run.run_id:
        # Runs that overlap may publish in any order, and gc may have forgotten the other one.
        is_recent = str(found.get("finished") or "") > manifest["started"]
        if is_recent or other in runs.run_ids(run.root):
            return f"run {other} has replaced {folder}"
    # Format 1 may give a relative path, which from here can mean an unrelated folder.
    if not folder.is_dir() or not (folder.is_absolute() or found == manifest):
        return f"its output is not at {folder}; --out names the folder if it has moved"
    return folder


def wrong_output(run: StoredRun, folder: Path) -> Iterator[str]:
    """Compare the folder's files with the store's, byte for byte. The report need only be there."""
    found, stored = _manifest_in(folder), run.result_files()
    if found and found["run_id"] != run.run_id:
        yield f"{folder / MANIFEST}: it is that of run {found['run_id']}"
        return
    for name in dict.fromkeys([*stored, *run.manifest["published"], MANIFEST]):
        try:
            content = fingerprints.of_file(folder / name)
        except OSError as error:
            yield f"{folder / name}: {error.strerror}"
            continue
        is_changed = name in stored and content != fingerprints.of_file(stored[name])
        if is_changed or (name == MANIFEST and found != run.manifest):
            yield f"{folder / name}: it differs from what the run published"
    if FAILURES not in stored and "fuzzyrules.stage" in metadata_of(folder / FAILURES):
        yield f"{folder / FAILURES}: it is from another run"


def _manifest_in(folder: Path) -> Manifest | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        found: Manifest = json.loads((folder / MANIFEST).read_bytes())
        return found if found["run_id"] else None
    return None
