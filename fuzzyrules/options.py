"""Options that several public functions and commands share."""

from typing import Any

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import flag_name
from fuzzyrules.schemas.settings import names_in

NEW_ROW_SETTINGS = (
    *names_in("reading"),
    "missing",
    "decimal",
    "on_invalid",
    "max_invalid",
    "where",
    "window",
)
"""The settings that `apply` and `evaluate` let differ from the run's."""


def whole_number(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """Parse an option, or refuse it by its name and flag."""
    try:
        return int(parsing.whole(least, most)(value))
    except ValueError as wanted:
        raise SettingsError(
            f"{name} ({flag_name(name)}) must be {wanted}, not {value!r}."
        ) from None


def checked_limit(limit: Any) -> int | None:
    return None if limit is None else whole_number("limit", limit, 0, 2**31 - 1)
