"""Checking that the output folder or prefix holds what its run published."""

from collections.abc import Iterator
from pathlib import Path

from fuzzyrules.audit.files import metadata_of
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.tasks.publish.destination import Destination, destination
from fuzzyrules.tasks.publish.folder import MANIFEST, Folder
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.model import FAILURES


def place_to_check(run: StoredRun) -> Destination | str:
    """Return the place that should still hold the run's output, or the reason why none does."""
    manifest = run.manifest
    if not manifest["published"] or manifest["status"] != runs.COMPLETE:
        return "the run published nothing"
    out = destination(manifest.get("published_to") or manifest["settings"]["out"])
    found = out.current()
    if found and (other := found["run_id"]) != run.run_id:
        # Runs that overlap may publish in any order, and gc may have forgotten the other one.
        is_recent = str(found.get("finished") or "") > manifest["started"]
        if is_recent or other in runs.run_ids(run.root):
            return f"run {other} has replaced {out}"
    # Format 1 may give a relative path, which from here can mean an unrelated folder.
    is_relative = isinstance(out, Folder) and not out.path.is_absolute()
    if not out.exists() or (is_relative and found != manifest):
        return f"its output is not at {out}; --out names the folder if it has moved"
    return out


def wrong_output(run: StoredRun, out: Destination) -> Iterator[str]:
    """Compare the published files with the store's, byte for byte. A report need only be there."""
    found, stored = out.current(), run.result_files()
    if found and found["run_id"] != run.run_id:
        yield f"{out}/{MANIFEST}: it is that of run {found['run_id']}"
        return
    with out.as_folder() as (folder, place):
        for name in dict.fromkeys([*stored, *run.manifest["published"], MANIFEST]):
            if fault := _fault(run, folder, name, stored.get(name)):
                yield f"{place}/{name}: {fault}"
        if FAILURES not in stored and "fuzzyrules.stage" in metadata_of(folder / FAILURES):
            yield f"{place}/{FAILURES}: it is from another run"


def _fault(run: StoredRun, folder: Path, name: str, original: Path | None) -> str | None:
    try:
        content = fingerprints.of_file(folder / name)
    except OSError as error:
        return error.strerror
    is_changed = original and content != fingerprints.of_file(original)
    if is_changed or (name == MANIFEST and Folder(folder).current() != run.manifest):
        return "it differs from what the run published"
    return None
