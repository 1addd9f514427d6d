"""Replacing the output and recording that in the store, so that the two always agree.

No file system changes both in one step. So the run's final manifest is first written beside its
place in the store, and a rename, which needs no room on the disk, follows the change of the output.
If a kill comes between the two, the next command asks the output which run it holds.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.store import runs
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.publish.destination import Destination, destination
from fuzzyrules.tasks.session import log


def replace_and_record(
    store: Store,
    run: Manifest,
    out: Destination,
    files: Mapping[str, Path | bytes],
    keep: int | None,
) -> None:
    """Publish a run's files. An error is raised only if the output has not changed."""
    was_there = "accepted" in run and _holds(out, run)
    with runs.pending(store, run):
        try:
            out.replace(run, store.root, files, keep)
        except (OSError, FuzzyRulesError) as error:
            if was_there or not _holds(out, run):
                raise
            log.warning("The run is published, but tidying up after it failed: %s", error)
        with suppress(OSError):  # the next command then does it
            runs.confirm(store.root, run["run_id"])


def settle_deliveries(root: Path) -> None:
    """Record the outcome of each interrupted delivery. A read-only store is left as it is."""
    with suppress(OSError):
        for run in runs.abandoned(root):
            out = destination(run["published_to"] or "")
            with suppress(FuzzyRulesError):  # an output that is out of reach is asked next time
                out.repair()
                (runs.confirm if _holds(out, run) else runs.withdraw)(root, run["run_id"])


def _holds(out: Destination, run: Manifest) -> bool:
    current = out.current()
    return current is not None and current["run_id"] == run["run_id"]
