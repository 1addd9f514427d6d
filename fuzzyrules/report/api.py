"""Using rules from Python. A `run` is an id, a unique prefix, `latest`, or a Result."""

from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.report.applying import application
from fuzzyrules.report.evaluating import evaluation
from fuzzyrules.report.exporting import export_page, export_rules
from fuzzyrules.report.rule_set import Chosen, RuleSet, complete_run
from fuzzyrules.result import Result
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.session import log


def apply(
    data: Any,
    run: str | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
    top: int | None = None,
    rule: Chosen = None,
    broken: bool = False,
    max_matches: int | None = None,
    schema: Any = None,
    **reading: Any,
) -> pl.DataFrame | None:
    """A row for each rule that fires on a row of `data`; with `broken`, for each that it breaks.

    With `out` they stream to that file, and nothing is returned.
    """
    rule_set = RuleSet.of(run, store, top, rule)
    done = application(rule_set, data, out, broken, max_matches, reading, schema)
    _warn(done.notes)
    return done.matches if out is None else None


def evaluate(
    data: Any,
    run: str | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
    top: int | None = None,
    rule: Chosen = None,
    schema: Any = None,
    **reading: Any,
) -> pl.DataFrame:
    """Each rule's figures in its run (`old_support`, …) and on `data` (`new_support`, …)."""
    done = evaluation(RuleSet.of(run, store, top, rule), data, out, reading, schema)
    _warn(done.notes)
    return done.table


def export(
    file: str | Path,
    run: str | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    top: int | None = None,
    rule: Chosen = None,
) -> Path:
    """Write the rules as .csv, .xlsx, .jsonl, .parquet or .pmml."""
    return export_rules(RuleSet.of(run, store, top, rule), file)


def write_report(
    file: str | Path = "report.html", run: str = "latest", *, store: str | Path = DEFAULT_STORE
) -> Path:
    """Write one self-contained page about a stored run."""
    if not isinstance(run, str):
        raise SettingsError(
            "A report needs a store: give a run's id and store=, or mine with report=True and out=."
        )
    return export_page(complete_run(store, run), file)


def _warn(notes: list[str]) -> None:
    for note in notes:
        log.warning("%s", printable(note))
