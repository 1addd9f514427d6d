"""The setting `checks`: what a failed check does to a run, and where each one starts to fail."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError

WARN, HOLD, OFF = ACTIONS = ("warn", "hold", "off")
THRESHOLDS = {
    "new_rows": Decimal("0.5"),
    "invalid_rows": None,  # the setting max_invalid
    "rules": Decimal("0.5"),
    "repeated_rows": Decimal("0.4"),
    "lost_rows": Decimal("0.1"),
    "window": Decimal("0.5"),
    "missing_cells": Decimal("0.25"),
    "constant_columns": Decimal("0.05"),
    "units": Decimal("1.4"),
    "swapped_columns": Decimal("0.5"),
    "lost_values": Decimal("0.05"),
    "new_values": Decimal("0.25"),
}
"""The defaults. That of `units` is a factor, and the others are shares."""
NAMES = ("dimensions", "columns", "duplicate_files", *THRESHOLDS)
_WANTED = "one of 'warn', 'hold', 'off', or a table that sets each check"


@dataclass(frozen=True)
class Checks:
    default: str = WARN
    actions: dict[str, str] = field(default_factory=dict)
    thresholds: dict[str, Decimal] = field(default_factory=dict)

    def action(self, name: str) -> str:
        return self.actions.get(name, self.default)


def checks_as_json(value: Any) -> str | dict[str, Any]:
    """Give the setting its one spelling.

    >>> checks_as_json('{ default = "hold", rules = "80%", new_rows = "off" }')
    {'default': 'hold', 'new_rows': 'off', 'rules': {'action': 'hold', 'threshold': 0.8}}
    """
    checks = parse_checks(value)
    table: dict[str, Any] = dict(checks.actions)
    for name, threshold in checks.thresholds.items():
        table[name] = {"action": checks.action(name), "threshold": parsing.jsonable(threshold)}
    return {"default": checks.default, **table} if table else checks.default


def parse_checks(value: Any) -> Checks:
    """Parse an action for all checks, or a table, which a flag gives as TOML."""
    if value in ACTIONS:
        return Checks(value)
    value = parsing.inline_table(value, _WANTED)
    if not isinstance(value, Mapping):
        raise ValueError(_WANTED)
    checks = Checks(_action("default", value.get("default", WARN)))
    for name, given in value.items():
        if name != "default":
            _add(checks, name, given)
    return checks


def _action(name: str, given: Any) -> str:
    if given not in ACTIONS:
        raise SettingsError(f"checks.{name} must be warn, hold or off, not {given!r}.")
    return str(given)


def _factor(given: Any) -> Decimal:
    if (factor := parsing.decimal(given)) <= 1:
        raise ValueError("a factor above 1, such as 2")
    return factor


def _add(checks: Checks, name: str, given: Any) -> None:
    """Add one check's action, its threshold, or a table of both."""
    if name not in NAMES:
        raise SettingsError(
            f"There is no check {name!r}{parsing.near(str(name), NAMES)}; "
            f"use default, {', '.join(NAMES)}."
        )
    if not isinstance(given, Mapping):
        given = {"action" if str(given).isalpha() else "threshold": given}
    if unknown := given.keys() - {"action", "threshold"}:
        raise SettingsError(f"checks.{name} takes action and threshold, not {min(unknown)!r}.")
    if "action" in given:
        checks.actions[name] = _action(name, given["action"])
    if "threshold" in given:
        if name not in THRESHOLDS:
            raise SettingsError(f"checks.{name} has no threshold; give it warn, hold or off.")
        try:
            parse = _factor if name == "units" else parsing.share
            checks.thresholds[name] = parse(given["threshold"])
        except ValueError as wanted:
            raise SettingsError(f"The threshold of checks.{name} must be {wanted}.") from None
