"""The command show, and its screens: a run's lineage, and a stage's rows."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

import fuzzyrules
from fuzzyrules.audit.history import seconds_taken
from fuzzyrules.audit.stages import StageTable
from fuzzyrules.cli.arguments import given_limit
from fuzzyrules.cli.run_names import located, tell_of_held_run
from fuzzyrules.cli.terminal import answer, short_path, table, wrapped
from fuzzyrules.cli.values import cell, command, duration, fitted, labels_found, left_out, moment
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import (
    CheckRecord,
    InputRecord,
    LevelRecord,
    Manifest,
    SettingsJson,
    all_inputs,
    own_shards,
)
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.schemas.settings import non_default
from fuzzyrules.store.runs import LATEST, WITH_RESULT
from fuzzyrules.tasks.compare.changes import notable_in_words
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.text.words import figure

KEY_DIGITS = 8
MOST_INPUTS = 10
BAR = 30
_ALWAYS_SHOWN = ("lambda", "min_confidence")
_NOUNS = {
    "load": "row",
    "validate": "column",
    "qualify": "column",
    "encode": "item",
    "rules": "rule",
    "publish": "itemset",
}


def show(parsed: Namespace) -> None:
    (store, name), stage = located(parsed.store, parsed.run), parsed.stage
    run = fuzzyrules.show(name, store=store)
    if parsed.run == LATEST:
        tell_of_held_run(Path(store).expanduser())
    if stage is not None:
        stored = fuzzyrules.show(run["run_id"], stage=stage, store=store, limit=given_limit(parsed))
        answer(parsed, vars(stored), _stage(stored, run, store, parsed.verbose))
    elif parsed.limit is not None:
        raise SettingsError("--limit counts the rows of a stage; give --stage too.")
    else:
        answer(parsed, run, _lineage(run, parsed.verbose))


def _lineage(run: Manifest, verbose: bool) -> Iterator[str]:
    took = f", took {duration(seconds_taken(run))}" if run["finished"] else ""
    yield f"Run {run['run_id']}: {run['status']}, started {moment(run['started'])}{took}"
    if run["status"] in WITH_RESULT:
        yield f"Result: {words.totals(run)}"
    yield from _checks(run["checks"], verbose)
    for change in notable_in_words(run["notable"], run["labels"], MOST_INPUTS):
        yield from wrapped(change)
    for title, fact in _facts(run, verbose).items():
        yield from wrapped(f"{title}: {fact}") if fact else ()
    if run["inputs"]:
        yield from ("", *_inputs(all_inputs(run), verbose))
    if run["stages"]:
        yield from ("", *_stages(run, verbose))
    if run["stopped_because"]:
        yield f"Mining stopped because {run['stopped_because']}."
    yield from labels_found(run, "Labels found from the data:")
    for note in run["notes"]:
        yield from wrapped(f"Note: {note}")


def _checks(checks: list[CheckRecord], verbose: bool) -> Iterator[str]:
    for check in checks:
        if verbose or not check["passed"]:
            mark = "✓" if check["passed"] else "✗"
            yield from wrapped(f"{mark} {check['name']}: {check['detail']}")
    if not verbose and (passed := [check["name"] for check in checks if check["passed"]]):
        yield from wrapped(f"Checks passed: {', '.join(passed)}")


def _facts(run: Manifest, verbose: bool) -> dict[str, object]:
    path = str if verbose else _short_source
    is_toml = run["configuration"].lower().endswith(".toml")
    facts: dict[str, object] = {
        "Error": run["error"],
        "Source": path(run["source"] or run["configuration"]),
        "Settings file": is_toml and path(run["configuration"]),
        "Rerun of": run["base_run"],
        "Run before": None if run["base_run"] else run["previous_run"],
        "Checked against": run["baseline_run"],
        "Accepted": "accepted" in run and moment(run["accepted"]),
        "Published to": run["published_to"] and path(run["published_to"]),
        "Settings": _settings(run["settings"], verbose),
    }
    if verbose:
        facts["Prefect flow run"] = run["prefect_flow_run_id"]
        facts["Versions"] = ", ".join(map(" ".join, run["versions"].items()))
    return facts


def _short_source(source: str) -> str:
    return short_path(source) if Path(source).is_absolute() else source


def _settings(settings: SettingsJson, verbose: bool) -> str:
    """List the settings that are not at their defaults. Those by column are long."""
    shown = {*non_default(settings), *_ALWAYS_SHOWN} - {"store"}
    values = {key: words.setting_value(settings[key]) for key in settings if key in shown}
    if not verbose:
        values.pop("out", None)
        if "columns" in values:
            values["columns"] = f"{{{listing(settings['columns'], spell=str)}}}"
    return ", ".join(f"{key}={value}" for key, value in values.items())


def _inputs(inputs: list[InputRecord], verbose: bool) -> Iterator[str]:
    rows = [
        [
            cell(Path(part["name"]).name, 40),
            f"{part['rows']:,}",
            *[(part["fingerprint"] or "")[:KEY_DIGITS]] * verbose,
            words.reading_in_words(part),
        ]
        for part in inputs[:MOST_INPUTS]
    ]
    yield from table(["input", "rows", *["hash"] * verbose, "read as"], rows, "<><" + "<" * verbose)
    yield from left_out(MOST_INPUTS, len(inputs), "--json has all")


def _stages(run: Manifest, verbose: bool) -> list[str]:
    rows = [
        [
            stage["name"],
            *[stage["key"][:KEY_DIGITS]] * verbose,
            duration(stage["seconds"]),
            _holds(run, stage["name"]),
            "reused" if stage["reused"] else f"computed: {stage['reason']}",
        ]
        for stage in run["stages"]
    ]
    header = ["stage", *["key"] * verbose, "took", "holds", "how"]
    return table(header, rows, "<" * verbose + "<><<")


def _holds(run: Manifest, stage: str) -> str:
    kept = [column["cardinality"] for column in run["dimensions"] if column["qualified"]]
    match stage:
        case "load":
            shards = sum(len(own_shards(part)) for part in run["inputs"])
            rows = sum(part["rows"] for part in run["inputs"])
            return f"{plural(rows, 'row')} in {plural(shards, 'shard')}"
        case "validate":
            invalid = run["rows_quarantined"]
            return plural(run["rows"], "valid row") + f", {invalid:,} quarantined" * bool(invalid)
        case "qualify":
            return f"{len(kept):,} of {plural(len(run['dimensions']), 'column')}"
        case "encode":
            return plural(sum(kept), "item")
        case "rules":
            return plural(run["rules"], "rule")
        case "publish":
            return plural(run["itemsets"], "itemset")
    level = _level_of(run, stage)
    return f"{level['frequent']:,} of {level['candidates']:,} reach β = {level['beta_as_given']}"


def _level_of(run: Manifest, stage: str) -> LevelRecord:
    return run["levels"][int(stage.removeprefix("level-")) - 1]


def _stage(stored: StageTable, run: Manifest, store: str, verbose: bool) -> Iterator[str]:
    title = f"{stored.stage} of run {stored.run_id}"
    if stored.betas is None:
        yield f"{title}: {plural(stored.row_count, _NOUNS[stored.stage])}"
    else:
        level = _level_of(run, stored.stage)
        beta = level["beta_as_given"]
        beta += f" (a support of {figure(level['beta'])})" if beta.endswith("%") else ""
        yield (
            f"{title}: {plural(stored.row_count, 'candidate')}, "
            f"{level['frequent']:,} frequent at β_{level['level']} = {beta}"
        )
    entries = next(stage["entries"] for stage in run["stages"] if stage["name"] == stored.stage)
    if verbose and stored.stage not in ("load", "encode"):
        yield f"Stored in {short_path(Path(store).expanduser() / entries[-1])}"
    if stored.rows.height:
        yield ""
        yield from _rows(stored.rows, stored.stage, run)
    yield from left_out(stored.rows.height, stored.row_count)
    if stored.betas is not None and stored.row_count:
        yield ""
        if level["level"] > 2 and "free" in level:
            yield words.ONLY_FREE
        else:
            yield from _betas(stored.betas, level["level"], run, store)
    if stored.confidences is not None and stored.confidences.height:
        yield ""
        yield from _confidences(stored.confidences, run, store)


def _rows(frame: pl.DataFrame, stage: str, run: Manifest) -> list[str]:
    rows, labelled = frame.to_dicts(), run["labels"]
    if stage == "rules":
        names = ["confidence", "lift", "count", "support"]
        names += [name for name in [run["settings"]["sort_by"]] if name and name not in names]
        names += ["p_adjusted"] if "p_adjusted" in frame else []
        texts = [words.rule_in_words(row, labelled) for row in rows]
    elif stage == "publish" or stage.startswith("level-"):
        names = [name for name in frame.columns if name != "items"]
        texts = [words.side_in_words(row["items"], labelled) for row in rows]
    elif stage == "validate":
        commonest = pl.col("commonest").list.eval(pl.element().struct["value"]).list.join(", ")
        profile = frame.select("dimension", "cardinality", "missing", "numbers", commonest)
        return fitted(profile.columns, profile.rows(), 40)
    else:
        return fitted(frame.columns, frame.rows(), 24 if stage == "load" else 48)
    cells = [
        [*(_figure(name, row[name]) for name in names), text]
        for row, text in zip(rows, texts, strict=True)
    ]
    header = [*names, "rule" if stage == "rules" else "itemset"]
    return table(header, cells, ">" * len(names) + "<")


def _figure(name: str, value: Any) -> str:
    if name in ("confidence", "lift"):
        return f"{value:.3f}"
    return f"{value:,.2f}" if name == "support" else cell(value)


def _betas(betas: pl.DataFrame, level: int, run: Manifest, store: str) -> Iterator[str]:
    rows = [
        [
            rung["beta"],
            words.rows_asked(run, rung["support"]),
            cell(rung["frequent"]),
            "?" if rung["needs_counting"] else cell(rung["rules"]),
            bar,
        ]
        for rung, bar in zip(betas.to_dicts(), _bars(betas, "frequent"), strict=True)
    ]
    yield f"What other values of β_{level} would give{_before_pruning(run)}:"
    yield from table([f"β_{level}", "rows asked", "frequent", "rules", ""], rows, ">>>><")
    if betas["needs_counting"].any():
        yield f"A ? needs counting: that β gives level {level + 1} new candidates."
    yield f"To try one: {command(store, 'rerun', run['run_id'], '--beta-at', f'{level}=B')}"


def _confidences(ladder: pl.DataFrame, run: Manifest, store: str) -> Iterator[str]:
    too_many = f"over {run['settings']['max_rules']:,}"
    rows = [
        [confidence, cell(rules) or too_many, bar]
        for (confidence, rules, _), bar in zip(ladder.rows(), _bars(ladder, "rules"), strict=True)
    ]
    yield f"What other values of min_confidence would give{_before_pruning(run)}:"
    yield from table(["confidence", "rules", ""], rows, ">><")
    yield f"To try one: {command(store, 'rerun', run['run_id'], '--min-confidence', 'C')}"


def _before_pruning(run: Manifest) -> str:
    return ", before rules are tested or pruned" if run.get("dropped") else ""


def _bars(ladder: pl.DataFrame, column: str) -> list[str]:
    counts = ladder[column].fill_null(0)
    most = max(1, *counts)
    return [
        "█" * -(-count * BAR // most) + " ← this run" * is_current
        for count, is_current in zip(counts, ladder["current"], strict=True)
    ]
