"""For the page's chart of a chosen rule: the counts of the first rules in each file or night."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.manifest import NotableChange
from fuzzyrules.schemas.results import ITEM_LIST, SIDES
from fuzzyrules.tasks.compare.arrivals import Span, spans_of
from fuzzyrules.tasks.compare.days import oldest_first
from fuzzyrules.tasks.compare.history import History, history_of
from fuzzyrules.tasks.compare.recounting import Recounter
from fuzzyrules.tasks.report.overview import shown
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.rules.stage import RULES, rules_at
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words

MOST_FILES, MOST_RULES, MOST_POINTS = 400, 2000, 60_000
_MOST_ROWS_TIMES_RULES = 10**10


def trends(run: StoredRun, notable: list[NotableChange], numbers: list[int]) -> dict[str, Any]:
    """Count the notable rules and the first of these `numbers`, in each of the last files.

    For a query or a file that grows, the nights of the job's history stand in for files.
    """
    inputs = run.manifest["inputs"]
    parts = [part for part in oldest_first(inputs) if inputs[part]["rows"]][-MOST_FILES:]
    # A rerun's settings may count other rows than the nights that it inherits.
    has_nights = len(parts) < 2 and run.manifest.get("history") and not run.manifest["base_run"]
    history = history_of(run) if has_nights else History()
    if (points := len(history.nights) or len(parts)) < 2 or not (notable or numbers):
        return {"files": [], "notable": [], "rules": []}
    most = min(MOST_RULES, MOST_POINTS // points, _MOST_ROWS_TIMES_RULES // run.manifest["rows"])
    numbers = sorted(numbers[: max(1, most)])
    chosen = rules_at(run.entry(RULES), pl.Series(numbers, dtype=pl.Int64) - 1, pl.col(SIDES))
    rules = pl.concat([pl.DataFrame(notable, dict.fromkeys(SIDES, ITEM_LIST)), chosen])
    rows: list[int] = []
    if history.nights:
        names = [
            str(date.fromordinal(night["day"])) if night["is_dated"] else f"night {number}"
            for number, night in enumerate(history.nights, 1)
        ]
        nightly = history.rule_counts(rules).transpose(1, 0, 2)
        counts = np.where(np.isnan(nightly), np.array(None), nightly).tolist()
    else:
        names = words.short_names([inputs[part]["name"] for part in parts])
        rows, counts = _count_by_file(run, RuleSet.of_sides(run.manifest, rules), parts)
    return {
        "files": list(map(shown, names)),
        "rows": rows,
        "notable": counts[: len(notable)],
        "rules": list(zip(numbers, counts[len(notable) :], strict=True)),
    }


def _count_by_file(run: StoredRun, rules: RuleSet, parts: list[int]) -> tuple[list[int], list[Any]]:
    """Return each file's mined rows, and for each rule its count and its sides' in each file."""
    by_file: dict[int, list[Span]] = {part: [] for part in parts}
    for span in (span for span in spans_of(run) if span.part in by_file):
        by_file[span.part].append(span)
    rows, ticks = Recounter(rules, run, run).count_each(list(by_file.values()), sides=2)
    return rows.tolist(), (ticks.T / TICKS if (ticks % TICKS).any() else ticks.T // TICKS).tolist()
