"""How items and columns are spelled, in the store, on the screen and in what users type."""

import json
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.parsing import listed, near

MISSING_VALUE = "(missing)"
_QUOTED_DIMENSION = re.compile(r'"((?:[^"]|"")*)"=')
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def only_known(column: str, where: str | None) -> str:
    """Extend a condition so that it skips the rows in which a column is missing.

    >>> only_known("y", "a = 1")
    '"y" IS NOT NULL AND (a = 1)'
    """
    return f"{quoted(column)} IS NOT NULL" + (f" AND ({where})" if where else "")


def also_unknown(column: str, where: str | None) -> str | None:
    """Undo `only_known`.

    >>> also_unknown("y", only_known("y", "a = 1")), also_unknown("y", only_known("y", None))
    ('(a = 1)', None)
    """
    known = only_known(column, None)
    return None if where in (None, known) else (where or "").removeprefix(f"{known} AND ")


def toml_key(name: str) -> str:
    is_bare = name.isascii() and name.replace("-", "").replace("_", "").isalnum()
    return name if is_bare else json.dumps(name, ensure_ascii=False)


def item_name(dimension: str, value: str) -> str:
    """Return an item's name. It is unique, and does not depend on the other items.

    >>> item_name("income", "<=50K"), item_name("a=b", "c")
    ('income=<=50K', '"a=b"=c')
    """
    is_plain = "=" not in dimension and '"' not in dimension
    return f"{dimension if is_plain else quoted(dimension)}={value}"


def dimension_of(item: str) -> str:
    if match := _QUOTED_DIMENSION.match(item):
        return match[1].replace('""', '"')
    return item.partition("=")[0]


def printable(text: str) -> str:
    r"""Escape the control characters in a user's text, so that it is safe to print.

    >>> print(printable("a\x1b[31m\nb"))
    a\x1b[31m\nb
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """Find a column by its exact name, or else in any letter case if only one matches."""
    if name in columns:
        return name
    alike = [column for column in columns if column.casefold() == name.casefold()]
    if len(alike) > 1:
        raise SettingsError(f"{name!r} could mean {listing(alike)}; spell it exactly.")
    return alike[0] if alike else None


def require_column(name: str, columns: Sequence[str], setting: str) -> str:
    if (column := find_column(name, columns)) is None:
        if "," in name and all(find_column(part.strip(), columns) for part in name.split(",")):
            raise SettingsError(
                f"{setting} takes {name!r} for one column's name; repeat it for each column."
            )
        raise SettingsError(
            f"{setting} names the column {name!r}, which the table lacks{near(name, columns)}; "
            f"use one of {listing(columns)}."
        )
    return column


def listing(names: Iterable[str], most: int = 8, *, spell: Callable[[str], str] = repr) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(spell, names[:most])) + more


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def flag_name(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def typed_flag(setting: str, value: object) -> str:
    """Format a setting as a flag that can be pasted into a shell.

    >>> typed_flag("one_hot", True), typed_flag("missing", "n a"), typed_flag("missing", "-x")
    ('--one-hot', "--missing 'n a'", '--missing=-x')
    """
    flag, text = flag_name(setting), str(value)
    if isinstance(value, bool):
        return flag if value else flag.replace("--", "--no-")
    if isinstance(value, list):
        return " ".join(typed_flag(setting, each) for each in value)
    return f"{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def typed_flags(settings: Mapping[str, Any]) -> Iterator[str]:
    """Format settings as flags. A list repeats its flag, and so does each column of `columns`.

    >>> print(*typed_flags({"include": ["a", "b"], "columns": {"tags": {"split": ";"}}}))
    --include a --include b --columns 'tags = { split = ";" }'
    """
    for setting, values in settings.items():
        if setting != "columns":
            yield from (typed_flag(setting, value) for value in listed(values))
    for column, keys in settings.get("columns", {}).items():
        as_toml = json.JSONEncoder(separators=(", ", " = ")).encode
        pairs = ", ".join(f"{key} = {as_toml(value)}" for key, value in keys.items())
        yield shlex.join(["--columns", f"{toml_key(column)} = {{ {pairs} }}"])
