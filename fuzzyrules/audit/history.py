"""The runs of a store: listing them, and forgetting old ones."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from fuzzyrules.options import whole_number
from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.manifest import Manifest, all_inputs, content_of, failed_checks
from fuzzyrules.schemas.settings import DEFAULT_STORE, Settings, key_of, names_in
from fuzzyrules.store.collect import GcReport, collect
from fuzzyrules.store.runs import complete, history
from fuzzyrules.tasks.stored import open_store
from fuzzyrules.tasks.text.words import change_in_words, differing_settings

_COLUMNS: dict[str, pl.DataType | type[pl.DataType]] = {
    "run_id": pl.String,
    "status": pl.String,
    "latest": pl.Boolean,
    "started": pl.Datetime("us", "UTC"),
    "seconds": pl.Float64,
    "configuration": pl.String,
    "rows": pl.Int64,
    "rows_read": pl.Int64,
    "itemsets": pl.Int64,
    "rules": pl.Int64,
    "changes": pl.List(pl.String),
    "error": pl.String,
    "failed_checks": pl.List(pl.String),
    "published_to": pl.String,
}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_AGE = re.compile(r"([0-9]{1,12}(?:\.[0-9]+)?) *([smhdw])")
_LONGEST_AGE = timedelta(days=365_000)  # `datetime` cannot go back much further


def runs(*, store: str | Path = DEFAULT_STORE) -> pl.DataFrame:
    """List the runs of a store, the oldest first.

    Args:
        store: The store's folder.

    Returns:
        A row for each run, with its `run_id`, `status`, sizes, and `changes` from the run before.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.runs(store="store").select("status", "rules").row(-1)
        ('complete', 21)
    """
    manifests = {manifest["run_id"]: manifest for manifest in history(open_store(store))}
    latest = [manifest["run_id"] for manifest in complete(manifests.values())[-1:]]
    rows = [
        {
            **{name: manifest.get(name) for name in _COLUMNS},
            "latest": run_id in latest,
            "started": datetime.fromisoformat(manifest["started"]),
            "seconds": seconds_taken(manifest),
            "failed_checks": [check["name"] for check in failed_checks(manifest)],
            "changes": _changes(manifests.get(run_before(manifest) or ""), manifest),
        }
        for run_id, manifest in manifests.items()
    ]
    return pl.DataFrame(rows, schema=pl.Schema(_COLUMNS))


def run_before(manifest: Manifest) -> str | None:
    """Return the run that a rerun started from, or else the last of the same configuration."""
    return manifest["base_run"] or manifest["previous_run"]


def seconds_taken(manifest: Manifest) -> float | None:
    if not (finished := manifest["finished"]):
        return None
    taken = datetime.fromisoformat(finished) - datetime.fromisoformat(manifest["started"])
    return taken.total_seconds()


def _changes(earlier: Manifest | None, manifest: Manifest) -> list[str]:
    if earlier is None:
        return []
    ignored = dict.fromkeys(map(key_of, ["columns", *names_in("output")]))
    defaults = Settings().to_json()  # for the settings that an older release did not have
    old, new = (defaults | run["settings"] | ignored for run in (earlier, manifest))
    changes = list(map(change_in_words, differing_settings(old, new)))
    old, new = (run["settings"]["columns"] for run in (earlier, manifest))
    changes += [
        f"the settings of {name} changed" for name in old | new if old.get(name) != new.get(name)
    ]
    before, now = (list(map(content_of, all_inputs(run))) for run in (earlier, manifest))
    return changes + (["the rows changed"] if now and before != now else [])


def gc(
    *,
    keep_last: int | None = None,
    older_than: str | timedelta | None = None,
    dry_run: bool = False,
    store: str | Path = DEFAULT_STORE,
) -> GcReport:
    """Forget old runs, and delete what no kept or running run needs.

    Each configuration's last published run stays, and so does the last that passed its checks.

    Args:
        keep_last: Keep so many complete runs.
        older_than: Forget the runs older than this, such as "12h", "30d" or a timedelta. With
            `keep_last` too, a run stays if either keeps it.
        dry_run: Only tell what would be removed.
        store: The store's folder.

    Returns:
        A dict of `removed_runs`, `kept_runs`, `removed_entries`, `freed_bytes` and `dry_run`.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> len(fuzzyrules.gc(keep_last=1, store="store")["kept_runs"])
        1
    """
    if keep_last is None and older_than is None:
        raise SettingsError("Say which runs to keep, as in --keep-last 5 or --older-than 30d.")
    count = None if keep_last is None else whole_number("keep_last", keep_last)
    age, root = _age(older_than), open_store(store)
    try:
        return collect(root, keep_last=count, older_than=age, dry_run=dry_run)
    except OSError as error:
        raise StoreError(
            f"Cannot change {error.filename or root} ({error.strerror}); fix that and run again."
        ) from error


def _age(older_than: str | timedelta | None) -> timedelta | None:
    if older_than is None:
        return None
    if isinstance(older_than, timedelta) and older_than >= timedelta():
        return min(older_than, _LONGEST_AGE)
    if match := _AGE.fullmatch(str(older_than).strip()):
        seconds = float(match[1]) * _SECONDS[match[2]]
        return timedelta(seconds=min(seconds, _LONGEST_AGE.total_seconds()))
    raise SettingsError(
        "older_than (--older-than) must be an age in seconds, minutes, hours, days or weeks, "
        f"such as 90s, 45m, 12h, 30d or 2w, not {older_than!r}."
    )
