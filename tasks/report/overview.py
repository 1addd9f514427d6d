"""What the page shows of a run apart from its rules and levels. Every list is bounded."""

import math
from collections.abc import Sequence
from itertools import takewhile
from pathlib import PurePath
from typing import Any

from fuzzyrules.schemas.columns import Interval
from fuzzyrules.schemas.errors import StoreError
from fuzzyrules.schemas.job import is_config
from fuzzyrules.schemas.manifest import (
    DimensionRecord,
    InputRecord,
    LabellingRecord,
    Manifest,
    StageRecord,
    failed_checks,
)
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.settings import non_default
from fuzzyrules.tasks.compare.changes import CAUSES_IN_WORDS, changes_in_words, notable_in_words
from fuzzyrules.tasks.compare.days import oldest_first
from fuzzyrules.tasks.compare.difference import Difference, compare
from fuzzyrules.tasks.compare.rule_changes import RuleChanges, in_both_runs
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import findings, words

LONGEST_TEXT = 600
MOST_DIMENSIONS, MOST_CURVES, MOST_LABELS, MOST_INPUTS, MOST_SENTENCES = 400, 24, 20, 40, 60
MOST_CHANGED_RULES = 5
_RUN_KEYS = ("run_id", "status", "started", "rows", "itemsets", "stopped_because", "versions")


def shown(text: str, longest: int = LONGEST_TEXT) -> str:
    """Escape control characters, and cut the middle out of a very long text.

    >>> shown("a\\tb"), shown("abcdef", 4)
    ('a\\\\tb', 'ab…ef')
    """
    half = longest // 2
    return printable(text if len(text) <= longest else f"{text[:half]}…{text[-half:]}")


def difference_from_previous(run: StoredRun) -> Difference | StoreError | None:
    if (previous := run.previous()) is None:
        return None
    try:
        return compare(RuleChanges.between(previous, run), MOST_CHANGED_RULES)
    except StoreError as error:  # an older run's damage must not fail this one
        return error


def overview(run: StoredRun, difference: Difference | StoreError | None) -> dict[str, Any]:
    manifest = run.manifest
    inputs = [manifest["inputs"][part] for part in reversed(oldest_first(manifest["inputs"]))]
    dimensions = sorted(manifest["dimensions"], key=lambda column: not column["qualified"])
    return {
        "title": shown(_title(manifest)),
        "job": shown(manifest["configuration"]) if is_config(manifest["configuration"]) else "",
        "answer": _answer(manifest) if findings.are_findings(manifest) else None,
        "run": {key: value for key, value in manifest.items() if key in _RUN_KEYS},
        "kept": sum(column["qualified"] for column in dimensions),
        "notes": _sentences(manifest["notes"]),
        "dimensions": _bounded([_dimension(column) for column in dimensions], MOST_DIMENSIONS),
        "labels": _bounded(
            [_labels(*pair) for pair in manifest["labels"].items() if "sets" not in pair[1]],
            MOST_CURVES,
        ),
        "failed_checks": _sentences(
            [f"{check['name']}: {check['detail']}" for check in failed_checks(manifest)]
        ),
        "changes": _changes(run, difference),
        "settings": _settings(manifest),
        "inputs": _bounded([_input(part) for part in inputs], MOST_INPUTS),
        "stages": [_stage(stage) for stage in manifest["stages"]],
    }


def _title(manifest: Manifest) -> str:
    """Name the job by its TOML file, or else by the folder of its files."""
    job, source = PurePath(manifest["configuration"]), words.source_name(manifest["inputs"])
    if is_config(job):
        return f"{job.stem}: rules in {source}"
    path = PurePath(manifest["source"] or "").parts
    folders = list(takewhile(lambda name: not set(name) & set("*?["), path))
    is_many = len(manifest["inputs"]) > 1
    return f"{folders[-1]}: rules in {source}" if is_many and folders else f"Rules in {source}"


def _answer(manifest: Manifest) -> dict[str, Any]:
    headline, header, _, _ = findings.findings(manifest)
    mean = manifest["settings"].get("mean")
    return {
        "headline": shown(headline),
        "header": header,
        "legend": findings.legend(manifest),
        "scorecard": findings.scorecard_in_words(manifest),
        "mean": mean and {"column": shown(mean), "is_lower": manifest["settings"]["lower"]},
        "restating": findings.restating(manifest),
        "choices": _sentences(findings.choices(manifest)),
    }


def _bounded(entries: Sequence[Any], most: int) -> dict[str, Any]:
    return {"shown": entries[:most], "total": len(entries)}


def _sentences(sentences: Sequence[str]) -> dict[str, Any]:
    return _bounded([shown(text) for text in sentences], MOST_SENTENCES)


def _dimension(dimension: DimensionRecord) -> dict[str, Any]:
    facts = {key: dimension[key] for key in ("cardinality", "qualified", "reason", "missing")}
    return {"name": shown(dimension["dimension"]), **facts}


def _labels(name: str, labelling: LabellingRecord) -> dict[str, Any]:
    """Describe a column's labels. An interval is an upright trapezoid; None is an open end."""
    curves = []
    for label, meaning in Labelling.of(labelling).definitions.items():
        points = sorted(meaning * 2) if isinstance(meaning, Interval) else meaning
        corners = [None if point in (-math.inf, math.inf) else point for point in points]
        if isinstance(meaning, Interval):
            label = words.item_in_words(name, label, {name: labelling})
        curves.append({"label": shown(label), "points": corners})
    kind = "cuts" if "cuts" in labelling else "intervals"
    origin = "found from the data" if labelling["from_data"] else "labels from the settings"
    return {
        "name": shown(name),
        "origin": origin if "labels" in labelling else f"crisp {kind}, closed on the right",
        "curves": _bounded(curves, MOST_LABELS),
    }


def _changes(run: StoredRun, difference: Difference | StoreError | None) -> dict[str, Any]:
    if difference is None or (previous := run.previous()) is None:
        return {"since": None}
    if isinstance(difference, StoreError):
        return {"since": previous.run_id, "lines": _sentences([str(difference)]), "rules": []}
    labelled = previous.manifest["labels"] | run.manifest["labels"]
    notable = notable_in_words(difference.notable, labelled, prefix="")
    return {
        "since": previous.run_id,
        "notable": [
            {
                "sentence": shown(sentence),
                "text": shown(words.rule_in_words(change, labelled)),
                "usual": change.get("usual_range"),
            }
            for change, sentence in zip(difference.notable, notable, strict=True)
        ],
        "lines": _sentences(changes_in_words(difference, run.manifest)),
        "rules": [
            {
                "change": rule["change"],
                "cause": CAUSES_IN_WORDS.get(rule["cause"], ""),
                "total": getattr(difference, rule["change"]),
                "text": shown(words.rule_in_words(rule, labelled)),
                "confidence": in_both_runs(rule, "confidence"),
                "support": in_both_runs(rule, "support"),
            }
            for rule in difference.rules.iter_rows(named=True)
        ],
    }


def _settings(manifest: Manifest) -> list[dict[str, Any]]:
    given = non_default(manifest["settings"])
    return [
        {"name": key, "value": shown(words.setting_value(value), 2000), "given": key in given}
        for key, value in manifest["settings"].items()
    ]


def _input(part: InputRecord) -> dict[str, Any]:
    return {
        "name": shown(part["name"]),
        "rows": part["rows"],
        "reading": shown(words.reading_in_words(part)),
    }


def _stage(stage: StageRecord) -> dict[str, Any]:
    reason = stage["reason"] and shown(stage["reason"])
    return {"reason": reason, **{key: stage[key] for key in ("name", "key", "seconds")}}
