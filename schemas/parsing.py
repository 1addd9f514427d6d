"""Parsers that turn a flag's text, a TOML value or a Python value into one canonical setting.

Each raises ValueError with the words that finish "<setting> must be ...".
"""

import difflib
import os
import tomllib
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from fuzzyrules.schemas.tidying import tidied

Parser = Callable[[Any], Any]
MAX_DECIMALS = 18  # so that a threshold's numerator and denominator fit 64-bit integers


def near(word: str, known: Iterable[str]) -> str:
    """Return a suggestion to append to a message, or nothing.

    >>> near("lamda", ["lambda", "beta"])
    " (did you mean 'lambda'?)"
    """
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def decimal(value: Any) -> Decimal:
    """Return the decimal that the user typed: 0.28 is 28/100, not the nearest float."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        raise ValueError("a number") from None
    if not number.is_finite() or abs(number.adjusted()) > 300:
        raise ValueError("a finite number")
    return number


def plain(number: Decimal) -> str:
    """Return the shortest spelling with no exponent.

    >>> plain(Decimal("1.50")), plain(Decimal("1E+2"))
    ('1.5', '100')
    """
    spelled = f"{number:f}"
    return spelled.rstrip("0").rstrip(".") if "." in spelled else spelled


def jsonable(number: Decimal) -> int | float | str:
    """Return a JSON number where that loses nothing, and text otherwise."""
    if number == number.to_integral_value():
        return int(number)
    return float(number) if Decimal(repr(float(number))) == number else plain(number)


def share(value: Any) -> Decimal:
    spelled = str(value).strip()
    number = decimal(spelled[:-1]) / 100 if spelled.endswith("%") else decimal(spelled)
    if not 0 <= number <= 1:
        raise ValueError("between 0 and 1, such as 0.8 or 80%")
    if len(plain(number).partition(".")[2]) > MAX_DECIMALS:
        raise ValueError(f"a number of at most {MAX_DECIMALS} decimals")
    return number


def non_negative(value: Any) -> Decimal:
    if (number := decimal(value)) < 0:
        raise ValueError("0 or more")
    return number


def whole(least: int, most: int = 2**62) -> Parser:
    def parse(value: Any) -> int:
        wanted = f"a whole number from {least}" + (f" to {most:,}" if most < 2**62 else " up")
        try:
            number = decimal(value)
        except ValueError:
            raise ValueError(wanted) from None
        if number != number.to_integral_value() or not least <= number <= most:
            raise ValueError(wanted)
        return int(number)

    return parse


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal | os.PathLike):
        raise ValueError("text")
    if (spelled := str(value)) == "" or "\0" in spelled:
        raise ValueError("text that is not empty")
    return spelled


def cell(value: Any) -> str:
    """Trim and Unicode-normalise a value, as is done to a loaded cell."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | int | float | Decimal):
        raise ValueError("text or a list of texts")
    return tidied(str(value))


def name(value: Any) -> str:
    if not (spelled := cell(text(value))):
        raise ValueError("a name that is not empty")
    return spelled


def unless_empty(parse: Parser, empty: Any = None) -> Parser:
    """Let empty text reset a setting, so that a flag can undo a TOML file's or a stored run's."""
    return lambda value: empty if value in ("", [""]) else parse(value)


def listed(value: Any) -> list[Any]:
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(value) if is_many else [value]


def cells(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(cell, listed(value))))


def inline_table(value: Any, wanted: str) -> Any:
    """Read a flag's text as a TOML table, with or without its braces. Leave other values alone."""
    if not isinstance(value, str):
        return value
    table = value if value.lstrip().startswith("{") else f"{{ {value} }}"
    try:
        return tomllib.loads(f"table = {table}", parse_float=Decimal)["table"]
    except tomllib.TOMLDecodeError:
        raise ValueError(wanted) from None


def one_of(*choices: str) -> Parser:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError("one of " + ", ".join(map(repr, choices)))
        return str(value)

    return parse
