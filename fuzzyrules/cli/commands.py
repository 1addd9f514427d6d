"""Every command's arguments. Its work is done by the function of its name in the given module."""

import argparse
from functools import partial

from fuzzyrules.cli.arguments import COMMON, Parser, add_settings
from fuzzyrules.options import NEW_ROW_SETTINGS
from fuzzyrules.schemas.settings import DEFAULT_STORE, names_in

ON_SCREEN = 10
_RUN = "an id or a unique prefix, published, an output folder, or latest"
_SOURCE = "a file, folder, glob or database URL, or a TOML file that names one"
_A_RULE = '"sex=Female => income=<=50K"'
_TABLES = ".csv, .xlsx, .jsonl or .parquet"
_TO_DISCOVER = (
    "top", "lambda_", "beta", "max_level", "antecedent", "min_confidence", "min_lift", "mean",
)  # fmt: skip
_COMMON_SETTINGS = (
    "lambda_", "beta", "max_level", "weighting", "fuzzy", "exclude", "missing", "min_confidence",
    "consequent", "out", "report",
)  # fmt: skip
_AS_IN_THE_RUN = (
    "The rows are read, cleaned and labelled as in the run, unless a flag says otherwise."
)


class Commands:
    """Adds commands to the main parser."""

    def __init__(self, parser: Parser) -> None:
        self._parsers = parser.add_subparsers(
            title="commands", metavar="COMMAND", required=True, prog=parser.prog
        )

    def add(self, module: str, name: str, purpose: str, *examples: str) -> Parser:
        examples = tuple(f"{name} {example}".strip() for example in examples)
        parser = self._parsers.add_parser(name, help=purpose, purpose=purpose, examples=examples)
        parser.set_defaults(module=f"fuzzyrules.cli.{module}", command=name)
        parser.add_general("--json", action="store_true", help="print only JSON on stdout")
        if module != "mining":  # there the store is one of the settings
            about = "the store (default: %(default)s)"
            parser.add_general("--store", default=DEFAULT_STORE, metavar="DIR", help=about)
        return parser


def add_mining(commands: Commands) -> None:
    add = partial(commands.add, "mining")
    discover = add(
        "discover",
        "find what leads to a target, or a table's strongest associations, with no thresholds",
        "data/titanic.csv --target Survived",
        'data/adult.csv.gz --target "hours-per-week>50" --fuzzy --out answer --report',
        "data/titanic.csv --top 5",
    )
    discover.usage = "%(prog)s SOURCE [--target COL[=VALUE]] [--fuzzy] [--top K] [options]"
    discover.add_argument("source", metavar="SOURCE", help=_SOURCE)
    about = 'what to explain: a column, an item such as y=yes or yogurt, or "delay>15"'
    discover.add_flag("--target", metavar="COL[=VALUE]", help=about)
    about = "let conditions on numbers be ramps, where those fit clearly better than steps"
    discover.add_flag("--fuzzy", action="store_true", help=about)
    discover.add_flag("--lower", action="store_true", help="find what lowers the target")
    about = "write the chosen settings as a TOML file, for run and serve"
    discover.add_flag("--save", metavar="FILE", help=about)
    _add_verbose(discover, "each stage, the cuts, the thresholds, the run's id and its files")
    # discover never uses Prefect, but accepts the flag for symmetry with run.
    discover.add_flag("--direct", action="store_true", help=argparse.SUPPRESS)
    discover.set_defaults(direct=True, dry_run=False)
    names = [*_TO_DISCOVER, *names_in("columns", "shape", "reading", "output")]
    add_settings(discover, names, common=["top", "exclude", "out", "report"])

    run = add(
        "run",
        "mine every rule within your thresholds, as a Prefect flow run",
        "data/paper.csv --lambda 3 --beta 2,2,1.5 --out out",
        "data/adult.csv.gz --beta 1% --fuzzy 3 --consequent income --missing '?' --direct",
        "data/adult.toml",
    )
    run.usage = "%(prog)s SOURCE [options]"
    run.add_argument("source", metavar="SOURCE", help=_SOURCE)
    rerun = add(
        "rerun",
        "mine a stored run's rows again with other settings",
        "--beta-at 3=1%",
        "out --min-confidence 0.9 --direct",
    )
    rerun.usage = "%(prog)s [RUN] [options]"
    _add_run(rerun)
    for parser in (run, rerun):
        parser.add_flag(
            "--beta-at",
            group=COMMON if parser is rerun else "mining",
            action="append",
            default=argparse.SUPPRESS,
            metavar="K=B",
            help="change the β of level K alone (repeatable)",
        )
        add_settings(parser, common=_COMMON_SETTINGS)
        parser.add_flag("--direct", action="store_true", help="run without Prefect")
        _add_verbose(parser, "each stage, the labels, the run's id and its files")
        about = "only tell what would be reused and recomputed"
        parser.add_general("--dry-run", action="store_true", help=about)
        about = "recount from level K on"
        parser.add_flag("--from-level", group="mining", type=int, metavar="K", help=about)

    example = "data/adult.csv.gz --lambda 16 --missing '?'"
    inspect = add("inspect", "show each column's values, and what λ would keep", example)
    inspect.usage = "%(prog)s SOURCE [options]"
    inspect.add_argument("source", metavar="SOURCE", help=_SOURCE)
    _add_verbose(inspect, "every column of a wide table")
    names = ["lambda_", "fuzzy", *names_in("columns", "shape", "reading")]
    add_settings(inspect, names, _COMMON_SETTINGS)

    purpose = "write a commented TOML file that mines a source as it seems to be meant"
    init = add("init", purpose, "data/titanic.csv --out titanic.toml")
    init.usage = "%(prog)s SOURCE [--out FILE] [options]"
    init.add_argument("source", metavar="SOURCE", help="a file, folder, glob or database URL")
    about = "the file to write (default: named after the source)"
    init.add_flag("--out", dest="file", metavar="FILE", help=about)
    names = names_in("mining", "columns", "shape", "rules", "reading")
    add_settings(init, names, _COMMON_SETTINGS)


def add_auditing(commands: Commands) -> None:
    add = partial(commands.add, "auditing")
    runs = add("runs", "list the last runs of a store", "", "--store .fuzzyrules --json")
    _add_verbose(runs, "the older runs, and long changes in full")

    purpose = "show a run's lineage, or the rows of a stage"
    show = commands.add("showing", "show", purpose, "", "--stage level-2", "out --stage rules")
    show.usage = "%(prog)s [RUN] [--stage STAGE] [options]"
    _add_verbose(show, "hashes, paths, versions, every setting and every check")
    _add_run(show)
    show.add_flag(
        "--stage", help="load, validate, qualify, encode, level-1 and on, rules or publish"
    )
    _add_limit(show, "rows of the stage")

    purpose = "explain why an itemset or a rule is in a result, or is not"
    why = add("why", purpose, _A_RULE, 'out "sex=Female, race=Other" --rows')
    why.usage = "%(prog)s [RUN] QUESTION [options]"
    question = "an itemset, 'A=a, B=b', or a rule, 'A=a => B=b'; names and values may be \"quoted\""
    _add_run_and(why, "QUESTION", question)
    why.add_flag("--rows", action="store_true", help="list the source rows that hold it")
    _add_limit(why, "source rows")

    purpose = "show a rule's figures file by file, or by a column"
    trend = commands.add("changes", "trend", purpose, _A_RULE, f"{_A_RULE} --by race")
    trend.usage = "%(prog)s [RUN] RULE [options]"
    _add_run_and(trend, "RULE", "such as 'A=a => B=b', written as for why")
    trend.add_flag("--by", metavar="COL", help="a line for each value of this column")
    _add_limit(trend, "lines, the last ones", 3 * ON_SCREEN)

    purpose = "show what changed between two runs"
    diff = commands.add("changes", "diff", purpose, "", "out latest --out changes.parquet")
    diff.usage = "%(prog)s [OLD] [NEW] [options]"
    _add_words(diff, OLD="a run (default: the one before NEW)", NEW="(default: latest)")
    diff.add_flag("--out", metavar="FILE", help="write the whole difference as Parquet")
    _add_limit(diff, "rules of each kind", ON_SCREEN // 2)

    verify = add(
        "verify", "check that a run's files are whole, right and complete", "", "out --all"
    )
    _add_run(verify)
    verify.add_flag("--all", action="store_true", help="check everything, not a sample")
    verify.add_flag("--out", metavar="DIR", help="the published folder, if it has moved")
    verify.add_flag("--seed", type=int, default=0, metavar="N", help="draw another sample")

    purpose = "publish a stored run: accept a held one, or go back to an older one"
    publish = add("publish", purpose, "3f2a")
    publish.add_argument("run", metavar="RUN", help=_RUN)
    publish.add_flag("--out", metavar="DIR", help="the folder (default: that of its job)")

    gc = add("gc", "forget old runs, and delete what only they need", "--keep-last 5")
    gc.add_flag("--keep-last", metavar="N", help="keep the last N complete runs")
    gc.add_flag("--older-than", metavar="AGE", help="forget runs older than 12h, 30d, 2w, …")
    gc.add_flag("--dry-run", action="store_true", help="only tell what would go")


def add_using(commands: Commands) -> None:
    add = partial(commands.add, "using")
    purpose = "tell which rules fire on which new rows, and which rows break them"
    apply = add("apply", purpose, "new.csv --broken --out broken.csv")
    apply.usage = "%(prog)s [RUN] NEW_DATA --out FILE [options]"
    apply.add_flag("--out", required=True, metavar="FILE", help=f"the matches, as {_TABLES}")
    about = "each row's K best items: a prediction, or recommendations"
    apply.add_flag("--best", metavar="K", help=about)
    apply.add_flag("--broken", action="store_true", help="only where a row breaks a rule")
    apply.add_flag(
        "--max-matches",
        metavar="N",
        help="refuse to write more (default: 10 million, or 100 million as Parquet)",
    )
    purpose = "give each new row the probability or the amount that the scorecard predicts"
    predict = add("predict", purpose, "new.csv --keep id --out predictions.csv")
    predict.usage = apply.usage
    predict.add_flag("--out", required=True, metavar="FILE", help=f"the lines, as {_TABLES}")
    predict.set_defaults(top=None, rule=None)  # a scorecard needs all its rules
    for parser in (apply, predict):
        about = "carry this column, such as an id, into the output (repeatable)"
        parser.add_flag("--keep", action="append", metavar="COL", help=about)
    evaluate = add("evaluate", "measure the rules on new rows, beside their old figures", "new.csv")
    evaluate.usage = "%(prog)s [RUN] NEW_DATA [options]"
    evaluate.add_flag("--out", metavar="FILE", help=f"every rule's figures, as {_TABLES}")
    export = add(
        "export", "write the rules, or every stage, for another tool", "rules.xlsx --top 1000"
    )
    export.usage = "%(prog)s [RUN] FILE [options]\n       %(prog)s [RUN] DIR --stages"
    _add_run_and(export, "FILE", f"a name that ends in .sql, .pmml, .graphml, {_TABLES}")
    about = "write the rows, items, levels and rules as Parquet files in a folder"
    export.add_flag("--stages", action="store_true", help=about)
    for parser in (apply, evaluate, export):
        parser.add_flag("--top", metavar="K", help="only the first K rules")
        parser.add_flag(
            "--rule", action="append", metavar="N", help="only the rule of that number (repeatable)"
        )
    for parser in (apply, predict, evaluate):
        _add_run_and(parser, "NEW_DATA", "a file, folder, glob or database URL")
        parser.description = _AS_IN_THE_RUN
        add_settings(parser, [*NEW_ROW_SETTINGS, "schema"])

    report = add("report", "write one HTML page about a run", "--out report.html")
    _add_run(report)
    report.add_flag(
        "--out", default="report.html", metavar="FILE", help="the page (default: %(default)s)"
    )


def add_serving(commands: Commands) -> None:
    example = 'nightly.toml --cron "0 2 * * *" --timezone Europe/Berlin'
    serve = commands.add("mining", "serve", "mine on a schedule, as a Prefect deployment", example)
    serve.usage = "%(prog)s CONFIG.toml --cron SCHEDULE [options]"
    serve.add_argument("config", metavar="CONFIG.toml", help="read anew by every run")
    serve.add_flag(
        "--cron", required=True, metavar="SCHEDULE", help="minute, hour, day, month and weekday"
    )
    serve.add_flag(
        "--timezone", default="UTC", metavar="NAME", help="of the schedule (default: %(default)s)"
    )
    serve.add_flag(
        "--timeout-seconds",
        metavar="N",
        help="end a run that takes longer; 0 sets no limit (default: 43200, which is 12 hours)",
    )
    add_settings(serve)


def _add_verbose(parser: Parser, what: str) -> None:
    parser.add_general("--verbose", action="store_true", help=f"also show {what}")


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
    parser.add_flag(
        "--limit", metavar="N", help=f"show so many {what} (default: {most}, or all with --json)"
    )
