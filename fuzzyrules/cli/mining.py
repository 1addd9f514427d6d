"""run, rerun and inspect."""

import argparse

import fuzzyrules
from fuzzyrules.cli import terminal
from fuzzyrules.cli.arguments import Commands, add_command, add_run, add_settings, given_settings
from fuzzyrules.schemas.job import Job, make_job
from fuzzyrules.schemas.settings import names_in

_SOURCE = "a file, folder, glob or database URL, or a TOML file that names one"


def add_commands(commands: Commands) -> None:
    run = add_command(
        commands,
        "run",
        "mine a table, as a Prefect flow run",
        "fuzzyrules run data/paper.csv --lambda 3 --beta 2,2,1.5 --out out",
        _run,
    )
    run.add_argument("source", metavar="SOURCE", help=_SOURCE)
    rerun = add_command(
        commands,
        "rerun",
        "mine a stored run's rows again with other settings",
        "fuzzyrules rerun --beta-at 3=1.5",
        _rerun,
    )
    add_run(rerun)
    for parser in (run, rerun):
        parser.usage = f"%(prog)s {'SOURCE' if parser is run else '[RUN]'} [options]"
        parser.add_argument("--direct", action="store_true", help="run without Prefect")
        parser.add_argument(
            "--dry-run", action="store_true", help="tell what would be reused and recomputed"
        )
        parser.add_argument(
            "--beta-at",
            action="append",
            default=argparse.SUPPRESS,
            metavar="K=B",
            help="change the β of level K alone (repeatable)",
        )
        parser.add_argument("--from-level", type=int, metavar="K", help="recount from level K on")
        add_settings(parser)
    inspect = add_command(
        commands,
        "inspect",
        "show each column's values, and what λ would keep",
        "fuzzyrules inspect data/adult.csv.gz --lambda 16 --missing '?'",
        _inspect,
    )
    inspect.usage = "%(prog)s SOURCE [options]"
    inspect.add_argument("source", metavar="SOURCE", help=_SOURCE)
    add_settings(inspect, ["lambda_", "fuzzy", *names_in("columns"), *names_in("reading")])


def _run(parsed: argparse.Namespace) -> None:
    _mine(make_job(parsed.source, given_settings(parsed), from_level=parsed.from_level), parsed)


def _rerun(parsed: argparse.Namespace) -> None:
    from fuzzyrules.flows.rerun import rerun_job

    _mine(rerun_job(parsed.run, given_settings(parsed), from_level=parsed.from_level), parsed)


def _mine(job: Job, parsed: argparse.Namespace) -> None:
    from fuzzyrules.api import run_directly
    from fuzzyrules.cli import screens
    from fuzzyrules.flows.dry_run import plan_run
    from fuzzyrules.flows.preflight import preflight

    if parsed.dry_run:
        steps = plan_run(job)
        if parsed.json:
            terminal.show_json(steps)
        else:
            terminal.show(screens.plan(steps))
        return
    if parsed.direct:
        manifest = run_directly(job, lambda run: run.manifest)
    else:
        preflight(job)
        from fuzzyrules.flows.launch import run_as_flow

        manifest = run_as_flow(job)
    terminal.tell_notes(manifest["notes"])
    if parsed.json:
        terminal.show_json(manifest)
    else:
        terminal.show(screens.summary(manifest))


def _inspect(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import screens

    found = fuzzyrules.inspect(parsed.source, **given_settings(parsed))
    if parsed.json:
        terminal.show_json({**vars(found), "columns": found.columns.to_dicts()})
    else:
        terminal.show(screens.inspection(found))
    terminal.tell_notes(found.notes)
