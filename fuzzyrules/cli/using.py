"""apply, evaluate, export and report."""

import argparse
from typing import TYPE_CHECKING, Any

from fuzzyrules.cli import terminal
from fuzzyrules.cli.arguments import (
    Commands,
    Handler,
    add_command,
    add_run,
    add_settings,
    add_store,
    given_settings,
)
from fuzzyrules.schemas.settings import names_in

if TYPE_CHECKING:
    from fuzzyrules.use.rule_set import RuleSet

_TABLES = ".csv, .xlsx, .jsonl or .parquet"
_AS_IN_THE_RUN = (
    "The rows are read, cleaned and labelled as in the run, unless a flag says otherwise."
)


def add_commands(commands: Commands) -> None:
    def add(name: str, purpose: str, example: str, handle: Handler) -> argparse.ArgumentParser:
        parser = add_command(commands, name, purpose, f"fuzzyrules {name} {example}", handle)
        add_store(parser)
        return parser

    apply = add(
        "apply",
        "tell which rules fire on which new rows, and which rows break them",
        "new.csv --broken --out broken.csv",
        _apply,
    )
    apply.usage = "%(prog)s [RUN] NEW_DATA --out FILE [options]"
    apply.add_argument("--out", required=True, metavar="FILE", help=f"the matches, as {_TABLES}")
    apply.add_argument("--broken", action="store_true", help="only where a row breaks a rule")
    apply.add_argument(
        "--max-matches",
        metavar="N",
        help="refuse to write more (default: 10 million, or 100 million as Parquet)",
    )
    evaluate = add(
        "evaluate", "measure the rules on new rows, beside their old figures", "new.csv", _evaluate
    )
    evaluate.usage = "%(prog)s [RUN] NEW_DATA [options]"
    evaluate.add_argument("--out", metavar="FILE", help=f"every rule's figures, as {_TABLES}")
    export = add("export", "write the rules for another tool", "rules.xlsx --top 1000", _export)
    export.usage = "%(prog)s [RUN] FILE [options]"
    _add_run_and(export, "FILE", f"a name that ends in .pmml, {_TABLES}")
    for parser in (apply, evaluate, export):
        parser.add_argument("--top", metavar="K", help="only the first K rules")
        parser.add_argument(
            "--rule", action="append", metavar="N", help="only the rule of that number (repeatable)"
        )
    for parser in (apply, evaluate):
        _add_run_and(parser, "NEW_DATA", "a file, folder, glob or database URL")
        parser.description = f"{parser.description}\n{_AS_IN_THE_RUN}"
        changeable = [
            "missing",
            "decimal",
            "schema",
            "on_invalid",
            "max_invalid",
            *names_in("reading"),
        ]
        add_settings(parser, changeable)
    report = add("report", "write one HTML page about a run", "--out report.html", _report)
    add_run(report)
    report.add_argument(
        "--out", default="report.html", metavar="FILE", help="the page (default: %(default)s)"
    )


def _add_run_and(parser: argparse.ArgumentParser, name: str, purpose: str) -> None:
    """With nargs="?", argparse would refuse a flag between RUN and what follows it."""
    first = parser.add_argument("words", action="append", metavar="RUN")
    first.help = "an id, a unique prefix, or latest (the default)"
    first.required = False
    parser.add_argument("words", action="append", metavar=name, help=purpose).required = False
    parser.set_defaults(complain=lambda: parser.error(f"{name} is required"))


def _rules_and_file(parsed: argparse.Namespace) -> tuple["RuleSet", str]:
    from fuzzyrules.use.rule_set import RuleSet

    *run, file = parsed.words or parsed.complain()
    return RuleSet.of(run[0] if run else "latest", parsed.store, parsed.top, parsed.rule), file


def _reading(parsed: argparse.Namespace) -> dict[str, Any]:
    own = ("store", "out", "top", "schema")
    return {name: value for name, value in given_settings(parsed).items() if name not in own}


def _schema(parsed: argparse.Namespace) -> str | None:
    return getattr(parsed, "schema", None)


def _apply(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import using_screens
    from fuzzyrules.use.applying import application

    (rules, data), out, reading = _rules_and_file(parsed), parsed.out, _reading(parsed)
    done = application(
        rules, data, out, parsed.broken, parsed.max_matches, reading, _schema(parsed)
    )
    terminal.tell_notes(done.notes)
    if parsed.json:
        terminal.show_json(done.to_json() | {"file": out})
    else:
        terminal.show(using_screens.applied(done, parsed.broken, out))


def _evaluate(parsed: argparse.Namespace) -> None:
    from fuzzyrules.cli import using_screens
    from fuzzyrules.use.evaluating import evaluation

    done = evaluation(*_rules_and_file(parsed), parsed.out, _reading(parsed), _schema(parsed))
    terminal.tell_notes(done.notes)
    if parsed.json:
        terminal.show_json(done.to_json())
    else:
        terminal.show(using_screens.evaluated(done, parsed.out))


def _export(parsed: argparse.Namespace) -> None:
    from fuzzyrules.tasks.words import plural
    from fuzzyrules.use.exporting import export_rules

    rules, file = _rules_and_file(parsed)
    path, run_id = export_rules(rules, file), rules.manifest["run_id"]
    if parsed.json:
        terminal.show_json({"run_id": run_id, "rules": len(rules), "file": str(path)})
    else:
        terminal.show([f"Wrote {plural(len(rules), 'rule')} of run {run_id} to {path}."])


def _report(parsed: argparse.Namespace) -> None:
    from fuzzyrules.use.exporting import export_page
    from fuzzyrules.use.rule_set import complete_run

    run = complete_run(parsed.store, parsed.run)
    path = export_page(run, parsed.out)
    if parsed.json:
        terminal.show_json({"run_id": run.run_id, "file": str(path)})
    else:
        terminal.show([f"Wrote the report of run {run.run_id} to {path}; open it in a browser."])
