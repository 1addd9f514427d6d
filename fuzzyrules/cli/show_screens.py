"""The screens of show: a run's lineage, and a stage's rows."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.audit.history import seconds_taken
from fuzzyrules.audit.stages import StageTable
from fuzzyrules.cli.audit_values import cell, command, duration, fitted, left_out, moment
from fuzzyrules.cli.terminal import short_path, table, wrapped
from fuzzyrules.schemas.manifest import InputRecord, LevelRecord, Manifest, SettingsJson
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks import words
from fuzzyrules.tasks.words import figure, plural

KEY_DIGITS = 8
MOST_INPUTS = 10
BAR = 30
_ALWAYS_TOLD = ("lambda", "min_confidence")
_NOUNS = {
    "load": "row",
    "validate": "column",
    "qualify": "column",
    "encode": "item",
    "rules": "rule",
    "publish": "itemset",
}


def lineage(run: Manifest) -> Iterator[str]:
    took = f", took {duration(seconds_taken(run))}" if run["finished"] else ""
    yield f"Run {run['run_id']}: {run['status']}, started {moment(run['started'])}{took}"
    facts = {
        "Error": run["error"],
        "Source": run["source"] or run["configuration"],
        "Settings file": run["configuration"].lower().endswith(".toml") and run["configuration"],
        "Rerun of": run["base_run"],
        "Run before": None if run["base_run"] else run["previous_run"],
        "Prefect flow run": run["prefect_flow_run_id"],
        "Settings": _settings(run["settings"]),
        "Versions": ", ".join(f"{name} {version}" for name, version in run["versions"].items()),
    }
    for title, fact in facts.items():
        yield from wrapped(f"{title}: {fact}") if fact else ()
    if run["inputs"]:
        yield ""
        yield from _inputs(run["inputs"])
    if run["stages"]:
        yield ""
        rows = [
            [
                one["name"],
                one["key"][:KEY_DIGITS],
                duration(one["seconds"]),
                _holds(run, one["name"]),
                "reused" if one["reused"] else f"computed: {one['reason']}",
            ]
            for one in run["stages"]
        ]
        yield from table(["stage", "key", "took", "holds", "how"], rows, "<<><<")
    if run["stopped_because"]:
        yield f"Mining stopped because {run['stopped_because']}."
    if pins := words.labels_as_toml(run["labels"]):
        yield "Labels found from the data:"
        yield from (f"  {line}" for line in pins)
    for note in run["notes"]:
        yield from wrapped(f"Note: {note}")


def _settings(settings: SettingsJson) -> str:
    """Those that are not at their defaults."""
    defaults = Settings().to_json() | {"store": settings["store"]}
    return ", ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for key, value in settings.items()
        if key in _ALWAYS_TOLD or value != defaults.get(key)
    )


def _inputs(inputs: list[InputRecord]) -> Iterator[str]:
    rows = [
        [
            cell(Path(one["name"]).name, 40),
            f"{one['rows']:,}",
            (one["fingerprint"] or "")[:KEY_DIGITS],
            words.reading_in_words(one),
        ]
        for one in inputs[:MOST_INPUTS]
    ]
    yield from table(["input", "rows", "hash", "read as"], rows, "<><<")
    if len(inputs) > MOST_INPUTS:
        yield f"  … and {len(inputs) - MOST_INPUTS:,} more; --json has all."


def _holds(run: Manifest, stage: str) -> str:
    kept = [one["cardinality"] for one in run["dimensions"] if one["qualified"]]
    match stage:
        case "load":
            rows = plural(sum(one["rows"] for one in run["inputs"]), "row")
            return f"{rows} in {plural(sum(len(one['shards']) for one in run['inputs']), 'shard')}"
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


def stage(found: StageTable, run: Manifest, store: str) -> Iterator[str]:
    title = f"{found.stage} of run {found.run_id}"
    if found.betas is None:
        yield f"{title}: {plural(found.row_count, _NOUNS[found.stage])}"
    else:
        level = _level_of(run, found.stage)
        beta = level["beta_as_given"]
        beta += f" (a support of {figure(level['beta'])})" if beta.endswith("%") else ""
        yield (
            f"{title}: {plural(found.row_count, 'candidate')}, "
            f"{level['frequent']:,} frequent at β_{level['level']} = {beta}"
        )
    entries = next(one["entries"] for one in run["stages"] if one["name"] == found.stage)
    if found.stage not in ("load", "encode"):
        yield f"Stored in {short_path(Path(store).expanduser() / entries[-1])}"
    if found.rows.height:
        yield ""
        yield from _rows(found.rows, found.stage, run)
    yield from left_out(found.rows.height, found.row_count)
    if found.betas is not None and found.row_count:
        yield ""
        yield from _betas(found.betas, level["level"], found.run_id, store)


def _rows(table_of_stage: pl.DataFrame, stage: str, run: Manifest) -> list[str]:
    rows, labelled = table_of_stage.to_dicts(), run["labels"]
    if stage == "rules":
        names = ["confidence", "lift", "count", "support"]
        names += [name for name in [run["settings"]["sort_by"]] if name and name not in names]
        names += ["p_adjusted"] if "p_adjusted" in table_of_stage else []
        texts = [words.rule_in_words(row, labelled) for row in rows]
    elif stage == "publish" or stage.startswith("level-"):
        names = [name for name in table_of_stage.columns if name != "items"]
        texts = [words.side_in_words(row["items"], labelled) for row in rows]
    elif stage == "validate":
        names = ["dimension", "cardinality", "missing", "numbers"]
        profiles = [
            [*(row[name] for name in names), ", ".join(one["value"] for one in row["commonest"])]
            for row in rows
        ]
        return fitted([*names, "commonest"], profiles, 40)
    else:
        longest = {} if stage == "load" else {"longest": 48}
        return fitted(table_of_stage.columns, table_of_stage.rows(), **longest)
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


def _betas(betas: pl.DataFrame, level: int, run_id: str, store: str) -> Iterator[str]:
    most = max(1, *betas["frequent"])
    rows = [
        [beta, f"{kept:,}", "█" * -(-kept * BAR // most) + " ← this run" * is_current]
        for beta, _, kept, is_current in betas.iter_rows()
    ]
    yield f"What other values of β_{level} would keep of these candidates:"
    yield from table([f"β_{level}", "frequent", ""], rows, ">><")
    yield f"To try one: {command(store, 'rerun', run_id, '--beta-at', f'{level}=B')}"
