"""The `fuzzyrules` command. A command's module, with its libraries, is imported only to run it."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from fuzzyrules.cli import commands, terminal
from fuzzyrules.cli.arguments import Parser
from fuzzyrules.cli.progress import showing_progress
from fuzzyrules.schemas.errors import FuzzyRulesError, unwrapping_interrupts

INTERRUPTED = 130
OBJECTS_BETWEEN_COLLECTIONS = 100_000
EXAMPLES = (
    "discover data/titanic.csv --target Survived",
    "run data/adult.csv.gz --lambda 16 --beta 1%,0.5% --min-confidence 0.8 --out out",
    "rerun --beta-at 3=0.25%",
    'why "sex=Female => income=<=50K"',
)
EPILOG = """\
`fuzzyrules COMMAND --help` has a command's examples and options.
exit codes: 0 done, 1 failed, 2 bad input or settings, 3 a limit was reached, 4 held by a check"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"fuzzyrules {version('fuzzyrules')}")
        parser.exit()


def build_parser() -> Parser:
    parser = Parser(
        prog="fuzzyrules",
        purpose="find the if-then patterns in a table: multidimensional fuzzy association rules",
        examples=EXAMPLES,
        usage="%(prog)s COMMAND [options]",
        epilog=EPILOG,
    )
    parser.add_general("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.set_defaults(verbose=False)
    added = commands.Commands(parser)
    commands.add_mining(added)
    commands.add_auditing(added)
    commands.add_using(added)
    commands.add_serving(added)
    return parser


def _collect_garbage_less_often() -> None:
    """Keep the garbage collector from scanning the imported libraries, at start-up and exit."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    terminal.tolerate_any_encoding()
    if arguments is None:  # we are the program, and not called from a test
        _collect_garbage_less_often()
    try:
        parsed = build_parser().parse_args(arguments)
        with showing_progress(parsed.verbose), unwrapping_interrupts():
            code: int | None = getattr(import_module(parsed.module), parsed.command)(parsed)
        sys.stdout.flush()
    except FuzzyRulesError as error:
        terminal.tell(f"error: {error}")
        return error.exit_code
    except KeyboardInterrupt:
        terminal.tell("Interrupted; finished stages stay cached.")
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; the flush at exit must not raise again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        terminal.tell("error: Out of memory; lower --shard-rows, --max-candidates or --max-rules.")
        return 3
    return code or 0
