"""The commands discover, run, rerun, serve, init and inspect."""

import shlex
from argparse import Namespace
from collections.abc import Iterator

import fuzzyrules
from fuzzyrules.api import run_directly
from fuzzyrules.cli.arguments import given_settings
from fuzzyrules.cli.run_names import located
from fuzzyrules.cli.run_screen import run_screen, source_lines
from fuzzyrules.cli.terminal import answer, table, tell_notes
from fuzzyrules.cli.values import cell, left_out
from fuzzyrules.flows.inspection import Inspection, inspect_job
from fuzzyrules.flows.orchestration import serving
from fuzzyrules.flows.orchestration.launch import compiling_if_first, preflight, run_as_flow
from fuzzyrules.flows.rerun import rerun_job
from fuzzyrules.flows.trial import plan_run
from fuzzyrules.schemas.errors import HeldError
from fuzzyrules.schemas.job import Job, make_job
from fuzzyrules.schemas.manifest import DimensionRecord, columns_over_lambda
from fuzzyrules.schemas.settings import DEFAULT_STORE

MOST_COLUMNS = 24
LONGEST_VALUE = 28


def discover(parsed: Namespace) -> None:
    from fuzzyrules.discovery.discover import discovery_job, read_question  # it imports SciPy

    question, given = read_question(parsed.target, given_settings(parsed))
    job = make_job(parsed.source, given)
    with compiling_if_first(job):
        job = discovery_job(job, given, question, parsed.save)
    _mine(job, parsed)


def run(parsed: Namespace) -> None:
    _mine(make_job(parsed.source, given_settings(parsed), from_level=parsed.from_level), parsed)


def rerun(parsed: Namespace) -> None:
    given = given_settings(parsed)
    given["store"], run = located(given.get("store") or DEFAULT_STORE, parsed.run)
    _mine(rerun_job(run, given, from_level=parsed.from_level), parsed)


def _mine(job: Job, parsed: Namespace) -> None:
    if parsed.dry_run:
        plan = plan_run(job)
        screen = (
            f"{step['name']}: {'reused' if step['reused'] else step['reason']}" for step in plan
        )
        answer(parsed, plan, screen)
        return
    if not parsed.direct:
        preflight(job)
    try:
        with compiling_if_first(job):
            run = run_directly(job, lambda run: run) if parsed.direct else run_as_flow(job)
    except HeldError as held:
        if held.manifest:
            tell_notes(held.manifest["notes"])
            if parsed.json:
                answer(parsed, held.manifest, ())
        raise
    if parsed.json:
        answer(parsed, run.manifest, ())
    else:
        for part in run_screen(run, parsed.verbose, parsed.direct):
            if lines := list(part):
                answer(parsed, None, lines)
    tell_notes(run.manifest["notes"])


def serve(parsed: Namespace) -> None:
    def announce(served: serving.Served) -> None:
        screen = [
            f"Serving {served.deployment}; Ctrl-C stops it.",
            f"Next run: {served.next_run}",
            f"Prefect's UI: {served.ui_url}",
        ]
        answer(parsed, vars(served), screen)

    given, limit = given_settings(parsed), parsed.timeout_seconds
    serving.serve(parsed.config, given, parsed.cron, parsed.timezone, announce, limit)


def init(parsed: Namespace) -> None:
    path = fuzzyrules.init(parsed.source, parsed.file, **given_settings(parsed))
    text = path.read_text(encoding="utf-8")
    screen = [
        f"Wrote {path}. Read it, and then mine with:",
        f"  {shlex.join(['fuzzyrules', 'run', str(path)])}",
    ]
    answer(parsed, {"file": str(path), "toml": text}, screen)


def inspect(parsed: Namespace) -> None:
    inspection, dimensions = inspect_job(make_job(parsed.source, given_settings(parsed)))
    answer(parsed, vars(inspection), _inspection(inspection, dimensions, parsed.verbose))
    tell_notes(inspection.notes)


def _inspection(
    inspection: Inspection, dimensions: list[DimensionRecord], verbose: bool
) -> Iterator[str]:
    columns, total = inspection.columns, inspection.rows
    verdict = f"{columns['qualified'].sum()} of {columns.height} columns would be kept."
    if over := list(columns_over_lambda(dimensions).values()):
        verdict += f" --lambda {min(over)} would keep {over.count(min(over))} more."
    yield verdict
    if over:
        yield "A run leaves out a column if its number of values, n(D), is over λ."
    yield from (*source_lines(inspection.inputs, total), "")
    rows = [
        [
            cell(column["dimension"], 40),
            f"{column['cardinality']:,}",
            _percent(column["missing_share"]),
            "yes" if column["qualified"] else "no",
            ", ".join(
                f"{cell(common['value'], LONGEST_VALUE)} ({_percent(common['count'] / total)})"
                for common in column["commonest"]
            ),
        ]
        for column in columns[: None if verbose else MOST_COLUMNS].iter_rows(named=True)
    ]
    yield from table(["column", "n(D)", "missing", "kept", "commonest values"], rows, "<>><<")
    yield from left_out(len(rows), columns.height, "--verbose shows all")


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"
