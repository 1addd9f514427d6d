"""The commands runs, why, verify, publish and gc, and their screens."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import fuzzyrules
from fuzzyrules.audit.explanation import Explanation, Step
from fuzzyrules.audit.verification import Verification
from fuzzyrules.cli.arguments import given_limit
from fuzzyrules.cli.run_names import located, run_and_question
from fuzzyrules.cli.terminal import answer, short_path, table, width, wrapped
from fuzzyrules.cli.values import cell, command, duration, fitted, left_out, moment, size
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.store.collect import GcReport
from fuzzyrules.store.layout import RUNS
from fuzzyrules.store.runs import WITH_RESULT
from fuzzyrules.tasks.text.words import totals

MOST_LISTED = 20
LONGEST_NOTE = 64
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
    "drop_trivial": "structure",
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
    history = fuzzyrules.runs(store=parsed.store)
    answer(parsed, history, _history(history, parsed.verbose))


def _history(runs: pl.DataFrame, verbose: bool) -> Iterator[str]:
    if runs.is_empty():
        yield "The store has no runs."
        return
    rows, configuration = [], None
    shown = runs if verbose else runs.tail(MOST_LISTED)
    for run in shown.iter_rows(named=True):
        changes = run["changes"] if verbose else [cell(one, LONGEST_NOTE) for one in run["changes"]]
        notes = changes + ([cell(run["error"], LONGEST_NOTE)] if run["error"] else [])
        notes += [f"failed {', '.join(run['failed_checks'])}"] if run["failed_checks"] else []
        notes += [f"published to {short_path(run['published_to'])}"] if run["published_to"] else []
        if run["configuration"] != configuration:
            configuration = run["configuration"]
            notes.insert(0, Path(configuration).name)
        is_complete = run["status"] in WITH_RESULT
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
    if earlier := runs.height - shown.height:
        yield f"  … and {plural(earlier, 'older run')}; --verbose shows all."


def why(parsed: Namespace) -> None:
    run, question = run_and_question(parsed)
    store, run = located(parsed.store, run)
    explanation = fuzzyrules.why(
        question, run, store=store, rows=parsed.rows, limit=given_limit(parsed)
    )
    answer(parsed, vars(explanation), _explanation(explanation, store))


def _explanation(explanation: Explanation, store: str) -> Iterator[str]:
    yield from wrapped(explanation.answer, "")
    yield ""
    yield from _checklist(
        [
            (step["passed"], _title(step), step["detail"], step["arithmetic"])
            for step in explanation.steps
        ]
    )
    if explanation.mend:
        yield ""
        yield "This gets it past every ✗:"
        yield f"  {command(store, 'rerun', explanation.run_id, *explanation.mend)}"
    if explanation.rows is not None:
        yield ""
        yield from _source_rows(explanation.rows, explanation.row_count or 0)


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


def verify(parsed: Namespace) -> int:
    store, _ = located(parsed.store, parsed.run)  # a folder is checked too, so its name stays
    result = fuzzyrules.verify(
        parsed.run, store=store, all=parsed.all, seed=parsed.seed, out=parsed.out
    )
    answer(parsed, vars(result), _verification(result, store))
    return 0 if result else 1


def _verification(result: Verification, store: str) -> Iterator[str]:
    run = fuzzyrules.show(result.run_id, store=store)
    which = "a sample of" if result.sampled else "all"
    purposes = {
        "hashes": f"{plural(result.files, 'file')} against the hashes taken when they were written",
        "schemas": "every table against its Pandera schema, and its metadata",
        "dimensions": f"N and each n(D) against {plural(run['rows'], 'stored row')}",
        "counts": f"{which} {plural(result.recounted, 'itemset')} recounted from those rows",
        "candidates": "each level against the candidates that the level before gives",
        "itemsets": "the published itemsets against the frequent ones",
        "rules": "the published rules against those that the frequent itemsets give",
        "published": f"the files in {result.published} against the store",
    }
    checks: list[tuple[bool | None, str, str, str | None]] = [
        (ok, name, "not checked" if ok is None else purposes[name], None)
        for name, ok in result.checks.items()
    ]
    if "published" not in result.checks:
        checks.append((None, "published", f"not checked: {result.published}", None))
    if result:
        unfinished = f" as far as it went; its status is {run['status']}"
        yield f"Run {result.run_id} is sound{unfinished * (run['status'] not in WITH_RESULT)}."
    else:
        yield from _problems(result, run, store)
    yield from ("", *_checklist(checks))


def _problems(result: Verification, run: Manifest, store: str) -> Iterator[str]:
    yield f"Run {result.run_id} has {plural(len(result.problems), 'problem')}:"
    yield from (f"  {problem}." for problem in result.problems[:MOST_LISTED])
    yield from left_out(MOST_LISTED, len(result.problems), "--json has all")
    if result.problems[0].startswith(RUNS):
        yield "Restore that from a copy, or let `fuzzyrules gc` forget the run."
    elif result.checks["hashes"] is False:
        yield f"To rebuild the damaged files: {command(store, 'rerun', result.run_id)}"
    elif [name for name, ok in result.checks.items() if ok is False] == ["published"]:
        report = ["--report"] if run["settings"]["report"] else []
        again = command(store, "rerun", result.run_id, "--out", result.published, *report)
        yield f"Move that folder away, and publish again with: {again}"
    else:
        yield "Its files have their hashes, so a run would reuse them; mine into a new --store."


def publish(parsed: Namespace) -> None:
    run = fuzzyrules.publish(parsed.run, store=parsed.store, out=parsed.out).manifest
    folder = short_path(run["published_to"] or "")
    screen = [f"Published run {run['run_id']} to {folder}: {totals(run)}. It is now the baseline."]
    answer(parsed, run, screen)


def gc(parsed: Namespace) -> None:
    options = {name: getattr(parsed, name) for name in ("keep_last", "older_than", "dry_run")}
    report = fuzzyrules.gc(store=parsed.store, **options)
    answer(parsed, report, _collected(report))


def _collected(report: GcReport) -> Iterator[str]:
    removed, kept, is_dry = report["removed_runs"], report["kept_runs"], report["dry_run"]
    entries = len(report["removed_entries"])
    yield from wrapped(
        f"{'Would remove' if is_dry else 'Removed'} {plural(len(removed), 'run')} and "
        f"{entries:,} cached {'entry' if entries == 1 else 'entries'}, freeing "
        f"{size(report['freed_bytes'])}; {plural(len(kept), 'run')} "
        f"{'would stay' if is_dry else 'stays' if len(kept) == 1 else 'stay'}."
    )
    if removed:
        yield from wrapped(f"  {listing(removed, MOST_LISTED, spell=str)}")
