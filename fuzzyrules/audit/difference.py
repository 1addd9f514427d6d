"""Comparing two stored runs, and saving the difference."""

import json
import os
from pathlib import Path

from fuzzyrules.audit.files import metadata_of
from fuzzyrules.audit.history import run_before
from fuzzyrules.result import Result, complete_run, locate
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.locations import local_path
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.store import runs
from fuzzyrules.tasks.compare.difference import Difference, compare
from fuzzyrules.tasks.compare.rule_changes import RuleChanges
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.use.files import replacing, write_parquet

METADATA_KEY = "fuzzyrules.difference"


def diff(
    old: str | Path | Result | None = None,
    new: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
) -> Difference:
    """Compare two runs: their settings, inputs, dimensions, labels and rules.

    Args:
        old: A run, named as `new` is. By default it is the run before `new`.
        new: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds both runs. A Result knows its own, which also serves an id.
        out: A Parquet file to write the changed rules to. All else goes in its metadata.

    Returns:
        What changed, with the numbers of rules `gained`, `lost` and `moved`, and those `rules`.
        `notable` lists the rules that behave differently in the new rows, beyond chance.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> _ = fuzzyrules.rerun(store="store", min_confidence=0.8)
        >>> fuzzyrules.diff(store="store").lost
        17
    """
    return difference_of(*runs_to_compare(old, new, store), out, most=None)


def runs_to_compare(
    old: str | Path | Result | None, new: str | Path | Result, store: str | Path
) -> tuple[StoredRun, StoredRun]:
    later = complete_run(_store_of(new, old, store), new)
    if old is not None:
        return complete_run(_store_of(old, new, store), old), later
    before = run_before(later.manifest)
    if before is None or not runs.read_manifest(later.root, before):
        raise SettingsError(
            f"The store has no run of the same configuration before {later.run_id}; "
            "name two runs, which `fuzzyrules runs` lists. `fuzzyrules show` gives a run's "
            "checks and notable changes."
        )
    return complete_run(later.root, before), later


def difference_of(
    earlier: StoredRun, later: StoredRun, out: str | Path | None, most: int | None
) -> Difference:
    """As `diff`. With `most`, only so many rules of each kind are returned; `out` gets all."""
    path = None if out is None else local_path(out, "The file to write")
    if path and os.path.lexists(path) and METADATA_KEY not in metadata_of(path):
        raise SettingsError(
            f"{path} exists and was not written by `fuzzyrules diff`; give --out a new file's name."
        )
    changes = RuleChanges.between(earlier, later)
    difference = compare(changes, most)
    if path:
        metadata = {METADATA_KEY: json.dumps(difference.to_json())}
        batches = changes.batches() if most is not None else iter([difference.rules])
        with replacing(path) as draft:
            write_parquet(draft, batches, metadata)
    return difference


def _store_of(
    run: str | Path | Result, other: str | Path | Result | None, store: str | Path
) -> str | Path:
    """Look for an id in the store of the Result or output folder that it is compared with."""
    if other is not None and store == DEFAULT_STORE and not isinstance(run, Result):
        return locate(store, other)[0]
    return store
