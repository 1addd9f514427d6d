"""For the page's chart of a chosen rule: the counts of the first rules in each file."""

from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.manifest import NotableChange
from fuzzyrules.schemas.results import ITEM_LIST, SIDES
from fuzzyrules.tasks.compare.arrivals import Span, spans_of
from fuzzyrules.tasks.compare.recounting import Recounter
from fuzzyrules.tasks.report.overview import shown
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.rules.stage import RULES, rules_at
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words

MOST_FILES, MOST_RULES, MOST_POINTS = 400, 2000, 60_000
_MOST_ROWS_TIMES_RULES = 10**10


def trends(run: StoredRun, notable: list[NotableChange], numbers: list[int]) -> dict[str, Any]:
    """Count the notable rules and the first of these `numbers`, in each of the last files."""
    inputs = run.manifest["inputs"]
    parts = [number for number, part in enumerate(inputs) if part["rows"]][-MOST_FILES:]
    if len(parts) < 2 or not (notable or numbers):
        return {"files": [], "rules": []}
    most = min(
        MOST_RULES, MOST_POINTS // len(parts), _MOST_ROWS_TIMES_RULES // run.manifest["rows"]
    )
    numbers = sorted(numbers[: max(1, most)])
    chosen = rules_at(run.entry(RULES), pl.Series(numbers, dtype=pl.Int64) - 1, pl.col(SIDES))
    rules = pl.concat([pl.DataFrame(notable, dict.fromkeys(SIDES, ITEM_LIST)), chosen])
    rows, counts = _count_by_file(run, RuleSet.of_sides(run.manifest, rules), parts)
    names = words.short_names([inputs[part]["name"] for part in parts])
    labels: list[dict[str, Any]] = [
        {"text": shown(words.rule_in_words(rule, run.manifest["labels"]))} for rule in notable
    ]
    labels += [{"number": number} for number in numbers]
    return {
        "files": list(map(shown, names)),
        "rows": rows.tolist(),
        "rules": [
            label | {"counts": by_file} for label, by_file in zip(labels, counts, strict=True)
        ],
    }


def _count_by_file(
    run: StoredRun, rules: RuleSet, parts: list[int]
) -> tuple[np.ndarray, list[Any]]:
    """Return each file's mined rows, and for each rule its count and its sides' in each file."""
    by_file: dict[int, list[Span]] = {part: [] for part in parts}
    for span in (span for span in spans_of(run) if span.part in by_file):
        by_file[span.part].append(span)
    rows, ticks = Recounter(rules, run, run).count_each(list(by_file.values()), sides=2)
    return rows, (ticks.T / TICKS if (ticks % TICKS).any() else ticks.T // TICKS).tolist()
