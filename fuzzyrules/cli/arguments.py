"""The argument parser, and the flags that stand for settings."""

import argparse
import re
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import MISSING, Field, fields
from decimal import Decimal
from typing import Any, NoReturn

from fuzzyrules.options import checked_limit
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.locations import without_keys
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.peers import refuse_peer_flags
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings, flag_of

GROUPS = ("mining", "columns", "shape", "rules", "reading", "output")
COMMON, GENERAL = "common options", "general options"


class Parser(argparse.ArgumentParser):
    """A parser whose help opens with examples, and whose errors are SettingsErrors.

    Its help lists the common flags, then the general ones, and then the other settings by group.
    """

    def __init__(self, purpose: str, examples: Sequence[str], **options: Any) -> None:
        # An abbreviated flag would break on the day that a release adds a similar one.
        options |= {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
        super().__init__(add_help=False, **options)
        self.purpose, self.examples = purpose, examples
        self.flags: list[str] = []
        self._groups = {
            title: self.add_argument_group(title) for title in (COMMON, GENERAL, *GROUPS)
        }
        self.add_general("-h", "--help", action="help", help="show this help and exit")

    def add_flag(self, *names: str, group: str = COMMON, **options: Any) -> None:
        self.flags += names
        self._groups[group].add_argument(*names, **options)

    def add_general(self, *names: str, **options: Any) -> None:
        self.add_flag(*names, group=GENERAL, **options)

    def format_help(self) -> str:
        examples = "".join(f"  fuzzyrules {example}\n" for example in self.examples)
        purpose = self.purpose[0].upper() + self.purpose[1:]
        return f"{purpose}.\n\nexamples:\n{examples}\n{super().format_help()}"

    def error(self, message: str) -> NoReturn:
        message = re.sub(
            r"[\w+]+://.*", lambda url: without_password(without_keys(url[0])), message
        )
        raise SettingsError(f"{message}; see `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, unknown = super().parse_known_args(args, namespace)
        if unknown:
            refuse_peer_flags(args or unknown, self.flags)
            flag = unknown[0].partition("=")[0]
            self.error(f"unknown argument {flag!r}{near(flag, self.flags)}")
        return parsed, unknown


def add_settings(
    parser: Parser, names: Collection[str] | None = None, common: Collection[str] = ()
) -> None:
    """Add a flag for each of the named settings, or for all. Help lists the `common` ones first."""
    for setting in fields(Settings):
        if names is None or setting.name in names:
            group = COMMON if setting.name in common else setting.metadata["group"]
            for flag, options in _flags_of(setting).items():
                options |= {"dest": setting.name, "default": argparse.SUPPRESS}
                parser.add_flag(flag, group=group, **options)


def _flags_of(setting: "Field[Any]") -> dict[str, dict[str, Any]]:
    """Return a setting's flags, each with its keywords for `add_argument`."""
    default, flag, metavar = setting.default, flag_of(setting), setting.metadata["metavar"]
    purpose = setting.metadata["purpose"].replace("%", "%%")
    if isinstance(default, bool):
        # The opposite flag undoes what a TOML file or a stored run says.
        opposite = flag.replace("--no-", "--") if default else flag.replace("--", "--no-", 1)
        return {
            flag: {"action": "store_const", "const": not default, "help": purpose},
            opposite: {"action": "store_const", "const": default, "help": argparse.SUPPRESS},
        }
    if default in ((), MISSING):
        return {flag: {"action": "append", "metavar": metavar, "help": f"{purpose} (repeatable)"}}
    purpose += "" if default is None else f" (default: {default})"
    return {flag: {"metavar": metavar, "help": purpose}}


def given_limit(parsed: argparse.Namespace) -> int | None:
    """Return --limit. By default a screen has one, and JSON none."""
    is_default = parsed.limit is None and not parsed.json
    return checked_limit(parsed.on_screen if is_default else parsed.limit)


def given_settings(parsed: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that were given as flags, not yet parsed."""
    names = [*(setting.name for setting in fields(Settings)), "beta_at"]
    given = {name: getattr(parsed, name) for name in names if hasattr(parsed, name)}
    if "columns" in given:
        try:
            given["columns"] = tomllib.loads("\n".join(given["columns"]), parse_float=Decimal)
        except tomllib.TOMLDecodeError as error:
            raise SettingsError(
                f"--columns is not valid TOML ({error}); write it as 'age = {{ fuzzy = 3 }}'."
            ) from None
    return given
