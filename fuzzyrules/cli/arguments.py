"""The arguments that several commands share."""

import argparse
import re
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import MISSING, Field, fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import DEFAULT_STORE, Settings, flag_of

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction["Parser"]
else:
    Commands = Any

Handler = Callable[[argparse.Namespace], int | None]
GROUPS = ("mining", "columns", "rules", "reading", "output")


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviated flag would break on the day that a release adds a similar one.
        options |= {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
        super().__init__(**options)

    def error(self, message: str) -> NoReturn:
        message = re.sub(r"[\w+]+://.*", lambda url: without_password(url[0]), message)
        raise SettingsError(f"{message}; see `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(args, namespace)
        if unknown:
            flag = unknown[0].partition("=")[0]
            self.error(f"unknown argument {flag!r}{near(flag, self._option_string_actions)}")
        return parsed, unknown


def add_command(
    commands: Commands, name: str, purpose: str, example: str, handle: Handler
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"example:\n  {example}",
    )
    parser.set_defaults(handle=handle)
    parser.add_argument("--json", action="store_true", help="print only JSON on stdout")
    return parser


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", nargs="?", default="latest", metavar="RUN", help="an id, a unique prefix, or latest"
    )


def add_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--store", default=DEFAULT_STORE, metavar="DIR", help="the store (default: %(default)s)"
    )


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str] | None = None) -> None:
    """A flag for each of the named settings, or for all."""
    chosen = [one for one in fields(Settings) if names is None or one.name in names]
    for title in GROUPS:
        group = parser.add_argument_group(title)
        for declared in chosen:
            if declared.metadata["group"] == title:
                _add_setting(group, declared)


def _add_setting(group: Any, declared: "Field[Any]") -> None:
    default, flag = declared.default, flag_of(declared)
    purpose = declared.metadata["purpose"].replace("%", "%%")
    common = {"dest": declared.name, "default": argparse.SUPPRESS}
    if isinstance(default, bool):
        group.add_argument(flag, action="store_const", const=not default, help=purpose, **common)
        # The opposite flag undoes what a TOML file or a stored run says.
        opposite = flag.replace("--no-", "--") if default else flag.replace("--", "--no-", 1)
        group.add_argument(
            opposite, action="store_const", const=default, help=argparse.SUPPRESS, **common
        )
    elif default in ((), MISSING):
        purpose += " (repeatable)"
        group.add_argument(
            flag, action="append", metavar=declared.metadata["metavar"], help=purpose, **common
        )
    else:
        purpose += "" if default is None else f" (default: {default})"
        group.add_argument(flag, metavar=declared.metadata["metavar"], help=purpose, **common)


def given_settings(parsed: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given as flags."""
    names = [*(declared.name for declared in fields(Settings)), "beta_at"]
    given = {name: getattr(parsed, name) for name in names if hasattr(parsed, name)}
    if "columns" in given:
        try:
            given["columns"] = tomllib.loads("\n".join(given["columns"]), parse_float=Decimal)
        except tomllib.TOMLDecodeError as error:
            raise SettingsError(
                f"--columns is not valid TOML ({error}); write it as 'age = {{ fuzzy = 3 }}'."
            ) from None
    return given
