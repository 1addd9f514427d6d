"""Comparing two stored runs, and saving the difference."""

import io
import json
import os
from pathlib import Path

import polars as pl

from fuzzyrules.audit.history import run_before
from fuzzyrules.audit.items import require_complete
from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.store import atomic, runs
from fuzzyrules.tasks.publish.compare import Difference, compare
from fuzzyrules.tasks.stored import StoredRun

METADATA_KEY = "fuzzyrules.difference"


def diff(
    old: str | None = None,
    new: str = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
) -> Difference:
    """Compare two runs: their settings, inputs, dimensions, labels and rules.

    Args:
        old: The id of a run, or a unique prefix. By default it is the run before `new`.
        new: A run's id, a unique prefix of one, or "latest".
        store: The store that holds both runs.
        out: A Parquet file to write the changed rules to. All else goes in its metadata.

    Returns:
        What changed, with the numbers of rules `gained`, `lost` and `moved`, and those `rules`.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> _ = fuzzyrules.rerun(store="store", min_confidence=0.8)
        >>> fuzzyrules.diff(store="store").lost
        17
    """
    later = require_complete(StoredRun.open(store, new))
    earlier = require_complete(_before(later) if old is None else StoredRun.open(store, old))
    if out is not None:
        _check_replaceable(Path(out).expanduser())
    difference = compare(earlier, later)
    if out is not None:
        _write(difference, Path(out).expanduser())
    return difference


def _before(run: StoredRun) -> StoredRun:
    run_id = run_before(run.manifest)
    if manifest := run_id and runs.read_manifest(run.root, run_id):
        return StoredRun(run.root, manifest)
    raise SettingsError(
        f"The store has no run of the same configuration before {run.run_id}; name two runs, "
        "which `fuzzyrules runs` lists."
    )


def _check_replaceable(path: Path) -> None:
    if not os.path.lexists(path):
        return
    try:
        with path.open("rb") as file:
            if METADATA_KEY in pl.read_parquet_metadata(file):
                return
    except (OSError, pl.exceptions.PolarsError):
        pass
    raise SettingsError(
        f"{path} exists and was not written by `fuzzyrules diff`; give --out a new file's name."
    )


def _write(difference: Difference, path: Path) -> None:
    parquet = io.BytesIO()
    difference.rules.write_parquet(
        parquet, metadata={METADATA_KEY: json.dumps(difference.to_json())}
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic.write_file(path, parquet.getvalue())
    except OSError as error:
        raise StoreError(f"Cannot write {path} ({error.strerror}); give another --out.") from error
