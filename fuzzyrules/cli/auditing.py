"""The commands runs, why, diff, verify and gc, and their screens."""

import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import fuzzyrules
from fuzzyrules.audit.difference import difference_of
from fuzzyrules.audit.explanation import Explanation, Step
from fuzzyrules.audit.history import GcReport
from fuzzyrules.audit.verification import Verification
from fuzzyrules.cli.arguments import given_limit
from fuzzyrules.cli.terminal import answer, table, width, wrapped
from fuzzyrules.cli.values import cell, command, duration, fitted, left_out, listed, moment, size
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.store.layout import RUNS
from fuzzyrules.store.runs import COMPLETE
from fuzzyrules.tasks.publish.changes import changes_in_words
from fuzzyrules.tasks.publish.compare import Difference
from fuzzyrules.tasks.publish.rule_changes import GAINED, LOST, MOVED
from fuzzyrules.tasks.words import plural, rule_in_words

MOST_LISTED = 20
LONGEST_ERROR = 64
_RUN = re.compile(r"latest|[0-9a-f]{1,12}")
_MARKS = {True: "✓", False: "✗", None: "·"}
_TITLES = {
    "dimension": "dimensions",
    "same_dimension": "items",
    "value": "items",
    "label": "labels",
    "max_consequent": "consequent",
    "min_confidence": "confidence",
    "min_lift": "lift",
    "drop_redundant": "redundancy",
    "top": "rank",
    "max_level": "depth",
}


def _checklist(rows: list[tuple[bool | None, str, str, str | None]]) -> Iterator[str]:
    """Lay out (passed, title, detail, arithmetic). Arithmetic that does not fit gets a line."""
    wide, previous = max(len(row[1]) for row in rows), None
    for passed, title, detail, arithmetic in rows:
        head = f"  {_MARKS[passed]} {'' if title == previous else title:{wide}}  "
        parts = [f"{detail}:", arithmetic] if arithmetic else [detail]
        if len(head + " ".join(parts)) <= width():
            parts = [" ".join(parts)]
        for part in parts:
            first, *more = wrapped("_" * len(head) + part, " " * len(head))
            yield from [head + first[len(head) :], *more]
            head = " " * len(head)
        previous = title


def runs(parsed: Namespace) -> None:
    found = fuzzyrules.runs(store=parsed.store)
    answer(parsed, found, _history(found))


def _history(runs: pl.DataFrame) -> Iterator[str]:
    if runs.is_empty():
        yield "The store has no runs."
        return
    rows, configuration = [], None
    for run in runs.iter_rows(named=True):
        notes = run["changes"] + ([cell(run["error"], LONGEST_ERROR)] if run["error"] else [])
        if run["configuration"] != configuration:
            configuration = run["configuration"]
            notes.insert(0, Path(configuration).name)
        is_complete = run["status"] == COMPLETE
        rows.append(
            [
                run["run_id"],
                moment(run["started"]),
                "latest" if run["latest"] else run["status"],
                duration(run["seconds"]),
                f"{run['rows']:,}" if run["rows"] else "",
                f"{run['rules']:,}" if is_complete else "",
                "; ".join(notes),
            ]
        )
    header = ["run", "started", "status", "took", "rows", "rules", "what changed"]
    yield from table(header, rows, "<<<>>><")


def why(parsed: Namespace) -> None:
    question, run, store = parsed.question, parsed.run, parsed.store
    if not _RUN.fullmatch(run) and _RUN.fullmatch(question):
        question, run = run, question
    elif "=" in run:
        raise SettingsError("The question is in several pieces; put quotes round all of it.")
    found = fuzzyrules.why(question, run, store=store, rows=parsed.rows, limit=given_limit(parsed))
    answer(parsed, vars(found), _explanation(found, store))


def _explanation(found: Explanation, store: str) -> Iterator[str]:
    yield from wrapped(found.answer, "")
    yield ""
    yield from _checklist(
        [(step["passed"], _title(step), step["detail"], step["arithmetic"]) for step in found.steps]
    )
    if found.mend:
        yield ""
        yield "This gets it past every ✗:"
        yield f"  {command(store, 'rerun', found.run_id, *found.mend)}"
    if found.rows is not None:
        yield ""
        yield from _source_rows(found.rows, found.row_count or 0)


def _title(step: Step) -> str:
    return f"level {step['level']}" if step["level"] else _TITLES.get(step["check"], step["check"])


def _source_rows(rows: pl.DataFrame, total: int) -> Iterator[str]:
    holding = f"{plural(total, 'row')} hold{'s' * (total == 1)} it"
    if rows.is_empty():
        yield f"{holding}." if total else "No row holds it."
        return
    files = [Path(name).name for name in rows["file"]]
    columns = [rows["row"], *rows["cells"].struct.unnest()]
    if (rows["degree"] != 1).any():
        columns.insert(1, rows["degree"])
    if len(set(files)) > 1:
        columns.insert(0, pl.Series("file", files))
    else:
        holding += f"{'; these are' if rows.height < total else ','} in {files[0]}"
    yield f"{holding}:"
    yield from fitted([column.name for column in columns], zip(*columns, strict=True))
    yield from left_out(rows.height, total)


def diff(parsed: Namespace) -> None:
    limit, store = given_limit(parsed), parsed.store
    found = difference_of(parsed.old, parsed.new, store, parsed.out, limit)
    rules = found.rules
    answer(parsed, {**found.to_json(), "rules": rules}, _changes(found, rules, store, parsed.out))


def _changes(found: Difference, shown: pl.DataFrame, store: str, out: str | None) -> Iterator[str]:
    old, new = (fuzzyrules.show(run, store=store) for run in (found.old_run, found.new_run))
    yield (
        f"From run {found.old_run} ({moment(old['started'])}) "
        f"to run {found.new_run} ({moment(new['started'])}):"
    )
    for change in changes_in_words(found):
        yield from wrapped(f"  {change}", "    ")
    labelled = {*old["labels"], *new["labels"]}
    for kind, ages in ((GAINED, ["new"]), (LOST, ["old"]), (MOVED, ["old", "new"])):
        rows = [
            [
                " → ".join(f"{rule[f'{age}_confidence']:.3f}" for age in ages),
                " → ".join(f"{rule[f'{age}_lift']:.2f}" for age in ages),
                " → ".join(f"{rule[f'{age}_support']:,.2f}" for age in ages),
                rule_in_words(rule, labelled),
            ]
            for rule in shown.filter(change=kind).iter_rows(named=True)
        ]
        if rows:
            yield ""
            yield f"{kind.capitalize()}{', the furthest first' * (kind == MOVED)}:"
            yield from table(["conf", "lift", "support", "rule"], rows, ">>><")
            yield from left_out(len(rows), getattr(found, kind))
    if out:
        yield ""
        yield f"The whole difference is in {out}."


def verify(parsed: Namespace) -> int:
    store = parsed.store
    found = fuzzyrules.verify(
        parsed.run, store=store, all=parsed.all, seed=parsed.seed, out=parsed.out
    )
    answer(parsed, vars(found), _verification(found, store))
    return 0 if found else 1


def _verification(found: Verification, store: str) -> Iterator[str]:
    run = fuzzyrules.show(found.run_id, store=store)
    which = "a sample of" if found.sampled else "all"
    purposes = {
        "hashes": f"{plural(found.files, 'file')} against the hashes taken when they were written",
        "schemas": "every table against its Pandera schema, and its metadata",
        "dimensions": f"N and each n(D) against {plural(run['rows'], 'stored row')}",
        "counts": f"{which} {plural(found.recounted, 'itemset')} recounted from those rows",
        "candidates": "each level against the candidates that the level before gives",
        "itemsets": "the published itemsets against the frequent ones",
        "rules": "the published rules against those that the frequent itemsets give",
        "published": f"the files in {found.published} against the store",
    }
    checks: list[tuple[bool | None, str, str, str | None]] = [
        (ok, name, "not checked" if ok is None else purposes[name], None)
        for name, ok in found.checks.items()
    ]
    if "published" not in found.checks:
        checks.append((None, "published", f"not checked: {found.published}", None))
    yield from _checklist(checks)
    yield ""
    if found:
        unfinished = f" as far as it went; its status is {run['status']}"
        yield f"Run {found.run_id} is sound{unfinished * (run['status'] != COMPLETE)}."
        return
    yield f"Run {found.run_id} has {plural(len(found.problems), 'problem')}:"
    yield from (f"  {problem}." for problem in found.problems[:MOST_LISTED])
    yield from left_out(MOST_LISTED, len(found.problems), "--json has all")
    if found.problems[0].startswith(RUNS):
        yield "Restore that from a copy, or let `fuzzyrules gc` forget the run."
    elif found.checks["hashes"] is False:
        yield f"To rebuild the damaged files: {command(store, 'rerun', found.run_id)}"
    elif [name for name, ok in found.checks.items() if ok is False] == ["published"]:
        report = ["--report"] if run["settings"]["report"] else []
        again = command(store, "rerun", found.run_id, "--out", found.published, *report)
        yield f"Move that folder away, and publish again with: {again}"
    else:
        yield "Its files have their hashes, so a run would reuse them; mine into a new --store."


def gc(parsed: Namespace) -> None:
    options = {name: getattr(parsed, name) for name in ("keep_last", "older_than", "dry_run")}
    found = fuzzyrules.gc(store=parsed.store, **options)
    answer(parsed, found, _collected(found))


def _collected(found: GcReport) -> Iterator[str]:
    removed, kept, is_dry = found["removed_runs"], found["kept_runs"], found["dry_run"]
    entries = len(found["removed_entries"])
    yield from wrapped(
        f"{'Would remove' if is_dry else 'Removed'} {plural(len(removed), 'run')} and "
        f"{entries:,} cached {'entry' if entries == 1 else 'entries'}, freeing "
        f"{size(found['freed_bytes'])}; {plural(len(kept), 'run')} "
        f"{'would stay' if is_dry else 'stays' if len(kept) == 1 else 'stay'}."
    )
    if removed:
        yield from wrapped(f"  {listed(removed, MOST_LISTED)}")
