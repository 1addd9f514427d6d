"""runs, show, why, diff, verify and gc."""

import argparse
import re
from typing import Any

import fuzzyrules
from fuzzyrules.cli import terminal
from fuzzyrules.cli.arguments import Commands, Handler, add_command, add_run, add_store
from fuzzyrules.schemas.errors import SettingsError

ON_SCREEN = 20
_RUN = re.compile(r"latest|[0-9a-f]{1,12}")


def add_commands(commands: Commands) -> None:
    def add(name: str, purpose: str, example: str, handle: Handler) -> argparse.ArgumentParser:
        parser = add_command(commands, name, purpose, f"fuzzyrules {name} {example}", handle)
        add_store(parser)
        return parser

    add("runs", "list the runs of a store", "--store .fuzzyrules", _runs)

    show = add("show", "show a run's lineage, or the rows of a stage", "--stage level-2", _show)
    add_run(show)
    show.add_argument(
        "--stage", help="load, validate, qualify, encode, level-1 and on, rules or publish"
    )
    _add_limit(show, "rows of the stage")

    why = add(
        "why", "explain why an itemset or a rule is in a result, or is not", '"A=A2 => C=C2"', _why
    )
    add_run(why)
    why.add_argument(
        "question",
        metavar="QUESTION",
        help="an itemset, 'A=a, B=b', or a rule, 'A=a => B=b'; names and values may be \"quoted\"",
    )
    why.add_argument("--rows", action="store_true", help="list the source rows that hold it")
    _add_limit(why, "source rows")

    diff = add("diff", "show what changed between two runs", "3f2a latest --out d.parquet", _diff)
    diff.add_argument("old", nargs="?", metavar="OLD", help="a run (default: the one before NEW)")
    diff.add_argument("new", nargs="?", default="latest", metavar="NEW", help="(default: latest)")
    diff.add_argument("--out", metavar="FILE", help="write the whole difference as Parquet")
    _add_limit(diff, "rules of each kind", ON_SCREEN // 2)

    verify = add(
        "verify", "check that a run's files are whole, right and complete", "--all", _verify
    )
    add_run(verify)
    verify.add_argument("--all", action="store_true", help="check everything, not a sample")
    verify.add_argument("--out", metavar="DIR", help="the published folder, if it has moved")
    verify.add_argument("--seed", type=int, default=0, metavar="N", help="draw another sample")

    gc = add("gc", "forget old runs, and delete what only they need", "--keep-last 5", _gc)
    gc.add_argument("--keep-last", metavar="N", help="keep the last N complete runs")
    gc.add_argument("--older-than", metavar="AGE", help="forget runs older than 12h, 30d, 2w, …")
    gc.add_argument("--dry-run", action="store_true", help="only tell what would go")


def _add_limit(parser: argparse.ArgumentParser, what: str, most: int = ON_SCREEN) -> None:
    parser.set_defaults(on_screen=most)
    parser.add_argument(
        "--limit", metavar="N", help=f"show so many {what} (default: {most}, or all with --json)"
    )


def _limit(parsed: argparse.Namespace) -> Any:
    return parsed.on_screen if parsed.limit is None and not parsed.json else parsed.limit


def _runs(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import audit_screens, audit_values

    found = fuzzyrules.runs(store=parsed.store)
    if parsed.json:
        terminal.show_json(audit_values.for_json(found))
    else:
        terminal.show(audit_screens.history(found))


def _show(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import audit_values, show_screens

    manifest = fuzzyrules.show(parsed.run, store=parsed.store)
    if parsed.stage is None:
        if parsed.limit is not None:
            raise SettingsError("--limit counts the rows of a stage; give --stage too.")
        if parsed.json:
            terminal.show_json(manifest)
        else:
            terminal.show(show_screens.lineage(manifest))
        return
    found = fuzzyrules.show(
        manifest["run_id"], stage=parsed.stage, store=parsed.store, limit=_limit(parsed)
    )
    if parsed.json:
        terminal.show_json(audit_values.for_json(vars(found)))
    else:
        terminal.show(show_screens.stage(found, manifest, parsed.store))


def _why(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import audit_screens, audit_values

    question, run = parsed.question, parsed.run
    if not _RUN.fullmatch(run) and _RUN.fullmatch(question):
        question, run = run, question
    elif "=" in run:
        raise SettingsError("The question is in several pieces; put quotes round all of it.")
    found = fuzzyrules.why(
        question, run, store=parsed.store, rows=parsed.rows, limit=_limit(parsed)
    )
    if parsed.json:
        terminal.show_json(audit_values.for_json(vars(found)))
    else:
        terminal.show(audit_screens.explanation(found, parsed.store))


def _diff(parsed: argparse.Namespace) -> None:
    from fuzzyrules.audit.stages import checked_limit
    from fuzzyrules.cli import audit_screens, audit_values

    limit = checked_limit(_limit(parsed))
    found = fuzzyrules.diff(parsed.old, parsed.new, store=parsed.store, out=parsed.out)
    rules = found.rules
    if limit is not None:
        rules = rules.group_by("change", maintain_order=True).head(limit)
    if parsed.json:
        terminal.show_json(audit_values.for_json({**found.to_json(), "rules": rules}))
        return
    old, new = (fuzzyrules.show(run, store=parsed.store) for run in (found.old_run, found.new_run))
    terminal.show(audit_screens.difference(found, rules, old, new, parsed.out))


def _verify(parsed: argparse.Namespace) -> int:
    from fuzzyrules.cli import audit_screens

    found = fuzzyrules.verify(
        parsed.run, store=parsed.store, all=parsed.all, seed=parsed.seed, out=parsed.out
    )
    if parsed.json:
        terminal.show_json(vars(found))
    else:
        manifest = fuzzyrules.show(found.run_id, store=parsed.store)
        terminal.show(audit_screens.verification(found, manifest, parsed.store))
    return 0 if found else 1


def _gc(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import audit_screens

    found = fuzzyrules.gc(
        keep_last=parsed.keep_last,
        older_than=parsed.older_than,
        dry_run=parsed.dry_run,
        store=parsed.store,
    )
    if parsed.json:
        terminal.show_json(found)
    else:
        terminal.show(audit_screens.collected(found))
