"""Every command's arguments. Its work is done by the function of its name in the given module."""

import argparse
from functools import partial

from fuzzyrules.cli.arguments import GROUPS, Parser, add_settings
from fuzzyrules.options import NEW_ROW_SETTINGS
from fuzzyrules.schemas.settings import DEFAULT_STORE, names_in

ON_SCREEN = 20
_RUN = "an id or a unique prefix, published, an output folder, or latest"
_SOURCE = "a file, folder, glob or database URL, or a TOML file that names one"
_TABLES = ".csv, .xlsx, .jsonl or .parquet"
_TO_DISCOVER = (
    "top", "lambda_", "beta", "max_level", "antecedent", "min_confidence", "min_lift", "mean",
)  # fmt: skip
_AS_IN_THE_RUN = (
    "The rows are read, cleaned and labelled as in the run, unless a flag says otherwise."
)


class Commands:
    """Adds commands to the main parser."""

    def __init__(self, parser: Parser) -> None:
        self._parsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(self, module: str, name: str, purpose: str, example: str) -> Parser:
        parser = self._parsers.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"example:\n  fuzzyrules {name} {example}",
        )
        parser.set_defaults(module=f"fuzzyrules.cli.{module}", command=name)
        parser.add_argument("--json", action="store_true", help="print only JSON on stdout")
        if module != "mining":  # there the store is one of the settings
            about = "the store (default: %(default)s)"
            parser.add_argument("--store", default=DEFAULT_STORE, metavar="DIR", help=about)
        return parser


def add_mining(commands: Commands) -> None:
    add = partial(commands.add, "mining")
    purpose = "find what leads to a target, or a table's strongest associations, with no thresholds"
    discover = add("discover", purpose, "data/titanic.csv --target Survived")
    discover.usage = "%(prog)s SOURCE [--target COL[=VALUE]] [--fuzzy] [--top K] [options]"
    discover.add_argument("source", metavar="SOURCE", help=_SOURCE)
    about = 'what to explain: a column, an item such as y=yes or yogurt, or "delay>15"'
    discover.add_argument("--target", metavar="COL[=VALUE]", help=about)
    for flag, about in {
        "--fuzzy": "let conditions on numbers be ramps, where those fit clearly better than steps",
        "--lower": "find what lowers the target",
        "--verbose": "also show each stage, the cuts, the thresholds and the files",
    }.items():
        discover.add_argument(flag, action="store_true", help=about)
    about = "write the chosen settings as a TOML file, for run and serve"
    discover.add_argument("--save", metavar="FILE", help=about)
    # discover never uses Prefect, but accepts the flag for symmetry with run.
    discover.add_argument("--direct", action="store_true", help=argparse.SUPPRESS)
    discover.set_defaults(direct=True, dry_run=False)
    groups = ("columns", "shape", "reading", "output")
    add_settings(discover, [*_TO_DISCOVER, *(name for group in groups for name in names_in(group))])

    example = "data/paper.csv --lambda 3 --beta 2,2,1.5 --out out"
    run = add("run", "mine a table, as a Prefect flow run", example)
    run.add_argument("source", metavar="SOURCE", help=_SOURCE)
    rerun = add("rerun", "mine a stored run's rows again with other settings", "--beta-at 3=1.5")
    _add_run(rerun)
    for parser in (run, rerun):
        parser.usage = f"%(prog)s {'SOURCE' if parser is run else '[RUN]'} [options]"
        parser.set_defaults(verbose=True)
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

    example = "data/adult.csv.gz --lambda 16 --missing '?'"
    inspect = add("inspect", "show each column's values, and what λ would keep", example)
    inspect.usage = "%(prog)s SOURCE [options]"
    inspect.add_argument("source", metavar="SOURCE", help=_SOURCE)
    add_settings(
        inspect,
        ["lambda_", "fuzzy", *names_in("columns"), *names_in("shape"), *names_in("reading")],
    )

    purpose = "write a commented TOML file that mines a source as it seems to be meant"
    init = add("init", purpose, "data/titanic.csv --out titanic.toml")
    init.usage = "%(prog)s SOURCE [--out FILE] [options]"
    init.add_argument("source", metavar="SOURCE", help="a file, folder, glob or database URL")
    init.add_argument("--out", dest="file", metavar="FILE", help="(default: after the source)")
    add_settings(init, [name for group in GROUPS if group != "output" for name in names_in(group)])


def add_auditing(commands: Commands) -> None:
    add = partial(commands.add, "auditing")
    add("runs", "list the runs of a store", "--store .fuzzyrules")

    purpose = "show a run's lineage, or the rows of a stage"
    show = commands.add("showing", "show", purpose, "--stage level-2")
    _add_run(show)
    show.add_argument(
        "--stage", help="load, validate, qualify, encode, level-1 and on, rules or publish"
    )
    _add_limit(show, "rows of the stage")

    why = add("why", "explain why an itemset or a rule is in a result, or is not", '"A=A2 => C=C2"')
    why.usage = "%(prog)s [RUN] QUESTION [options]"
    question = "an itemset, 'A=a, B=b', or a rule, 'A=a => B=b'; names and values may be \"quoted\""
    _add_run_and(why, "QUESTION", question)
    why.add_argument("--rows", action="store_true", help="list the source rows that hold it")
    _add_limit(why, "source rows")

    purpose = "show a rule's figures file by file, or by a column"
    trend = commands.add("changes", "trend", purpose, '"A=A2 => C=C2"')
    trend.usage = "%(prog)s [RUN] RULE [options]"
    _add_run_and(trend, "RULE", "such as 'A=a => B=b', written as for why")
    trend.add_argument("--by", metavar="COL", help="a line for each value of this column")
    _add_limit(trend, "lines, the last ones", 2 * ON_SCREEN)

    purpose = "show what changed between two runs"
    diff = commands.add("changes", "diff", purpose, "3f2a latest --out d.parquet")
    diff.usage = "%(prog)s [OLD] [NEW] [options]"
    _add_words(diff, OLD="a run (default: the one before NEW)", NEW="(default: latest)")
    diff.add_argument("--out", metavar="FILE", help="write the whole difference as Parquet")
    _add_limit(diff, "rules of each kind", ON_SCREEN // 2)

    verify = add("verify", "check that a run's files are whole, right and complete", "--all")
    _add_run(verify)
    verify.add_argument("--all", action="store_true", help="check everything, not a sample")
    verify.add_argument("--out", metavar="DIR", help="the published folder, if it has moved")
    verify.add_argument("--seed", type=int, default=0, metavar="N", help="draw another sample")

    purpose = "publish a stored run: accept a held one, or go back to an older one"
    publish = add("publish", purpose, "3f2a")
    publish.add_argument("run", metavar="RUN", help=_RUN)
    publish.add_argument("--out", metavar="DIR", help="the folder (default: that of its job)")

    gc = add("gc", "forget old runs, and delete what only they need", "--keep-last 5")
    gc.add_argument("--keep-last", metavar="N", help="keep the last N complete runs")
    gc.add_argument("--older-than", metavar="AGE", help="forget runs older than 12h, 30d, 2w, …")
    gc.add_argument("--dry-run", action="store_true", help="only tell what would go")


def add_using(commands: Commands) -> None:
    add = partial(commands.add, "using")
    purpose = "tell which rules fire on which new rows, and which rows break them"
    apply = add("apply", purpose, "new.csv --broken --out broken.csv")
    apply.usage = "%(prog)s [RUN] NEW_DATA --out FILE [options]"
    apply.add_argument("--out", required=True, metavar="FILE", help=f"the matches, as {_TABLES}")
    about = "each row's K best items: a prediction, or recommendations"
    apply.add_argument("--best", metavar="K", help=about)
    apply.add_argument("--broken", action="store_true", help="only where a row breaks a rule")
    apply.add_argument(
        "--max-matches",
        metavar="N",
        help="refuse to write more (default: 10 million, or 100 million as Parquet)",
    )
    purpose = "give each new row the probability or the amount that the scorecard predicts"
    predict = add("predict", purpose, "new.csv --keep id --out predictions.csv")
    predict.usage = apply.usage
    predict.add_argument("--out", required=True, metavar="FILE", help=f"the lines, as {_TABLES}")
    predict.set_defaults(top=None, rule=None)  # a scorecard needs all its rules
    for parser in (apply, predict):
        about = "carry this column, such as an id, into the output (repeatable)"
        parser.add_argument("--keep", action="append", metavar="COL", help=about)
    evaluate = add("evaluate", "measure the rules on new rows, beside their old figures", "new.csv")
    evaluate.usage = "%(prog)s [RUN] NEW_DATA [options]"
    evaluate.add_argument("--out", metavar="FILE", help=f"every rule's figures, as {_TABLES}")
    export = add(
        "export", "write the rules, or every stage, for another tool", "rules.xlsx --top 1000"
    )
    export.usage = "%(prog)s [RUN] FILE [options]\n       %(prog)s [RUN] DIR --stages"
    _add_run_and(export, "FILE", f"a name that ends in .sql, .pmml, .graphml, {_TABLES}")
    about = "write the rows, items, levels and rules as Parquet files in a folder"
    export.add_argument("--stages", action="store_true", help=about)
    for parser in (apply, evaluate, export):
        parser.add_argument("--top", metavar="K", help="only the first K rules")
        parser.add_argument(
            "--rule", action="append", metavar="N", help="only the rule of that number (repeatable)"
        )
    for parser in (apply, predict, evaluate):
        _add_run_and(parser, "NEW_DATA", "a file, folder, glob or database URL")
        parser.description = f"{parser.description}\n{_AS_IN_THE_RUN}"
        add_settings(parser, [*NEW_ROW_SETTINGS, "schema"])

    report = add("report", "write one HTML page about a run", "--out report.html")
    _add_run(report)
    report.add_argument(
        "--out", default="report.html", metavar="FILE", help="the page (default: %(default)s)"
    )


def add_serving(commands: Commands) -> None:
    example = 'nightly.toml --cron "0 2 * * *" --timezone Europe/Berlin'
    serve = commands.add("mining", "serve", "mine on a schedule, as a Prefect deployment", example)
    serve.usage = "%(prog)s CONFIG.toml --cron SCHEDULE [options]"
    serve.add_argument("config", metavar="CONFIG.toml", help="read anew by every run")
    serve.add_argument(
        "--cron", required=True, metavar="SCHEDULE", help="minute, hour, day, month and weekday"
    )
    serve.add_argument(
        "--timezone", default="UTC", metavar="NAME", help="of the schedule (default: %(default)s)"
    )
    serve.add_argument(
        "--timeout-seconds",
        metavar="N",
        help="end a run that takes longer; 0 sets no limit (default: 43200, which is 12 hours)",
    )
    add_settings(serve)


def _add_run(parser: Parser) -> None:
    parser.add_argument("run", nargs="?", default="latest", metavar="RUN", help=_RUN)


def _add_words(parser: Parser, **purposes: str) -> None:
    """Add optional positional arguments. With nargs="?", argparse refuses a flag between them."""
    for metavar, about in purposes.items():
        parser.add_argument("words", action="append", metavar=metavar, help=about).required = False


def _add_run_and(parser: Parser, name: str, purpose: str) -> None:
    """Add [RUN] and one more word."""
    _add_words(parser, **{"RUN": f"{_RUN} (the default)", name: purpose})
    parser.set_defaults(complain=lambda: parser.error(f"{name} is required"))


def _add_limit(parser: Parser, what: str, most: int = ON_SCREEN) -> None:
    parser.set_defaults(on_screen=most)
    parser.add_argument(
        "--limit", metavar="N", help=f"show so many {what} (default: {most}, or all with --json)"
    )
