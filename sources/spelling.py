"""Spelling Python values, which means writing them as an item's text, and making Arrow columns."""

import datetime
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.parsing import plain
from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.arrays import text_array

DAY_NANOSECONDS = 86_400 * 10**9
COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)
_ARROW_KEEPS = {
    str, bool, bytes, Decimal, datetime.date, datetime.datetime, datetime.time, datetime.timedelta,
}  # fmt: skip
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def text_of(value: Any) -> str | None:
    """Format a value as it stands in an item. Return None if it is missing.

    >>> [text_of(cell) for cell in (1.0, float("nan"), True, Decimal("2.50"), [1, None, "a"])]
    ['1', None, 'true', '2.5', '["1","a"]']
    """
    if value is None or type(value) is str:
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return _float_text(value)
    if isinstance(value, Decimal):
        if value.is_finite():
            return plain(value) if value else "0"
        return None if value.is_nan() else repr(float(value))
    if isinstance(value, bytes | bytearray | memoryview):
        return _binary_text(bytes(value))
    if isinstance(value, datetime.datetime | datetime.time | datetime.timedelta):
        return _time_text(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return text_of(value.astype(f"{value.dtype.char}8[us]").item())
    if isinstance(value, pa.MonthDayNano):
        return interval_text(value.months, value.days * DAY_NANOSECONDS + value.nanoseconds)
    if isinstance(value, Mapping):
        return member_text(value)
    if isinstance(value, COLLECTIONS):
        return _list_text(value)
    return str(value)


def member_text(value: Any) -> str | None:
    """Format a member of a list. What is nested in it stays nested, and is not quoted again.

    >>> member_text({"geo": {"xy": [[1.0, 2]], "name": None}})
    '{"geo":{"xy":[["1","2"]]}}'
    """
    tree = value if type(value) is str else _tree(value)
    return tree if isinstance(tree, str) else _json(tree)


def _tree(value: Any) -> Any:
    """Return lists and dicts with text for leaves, and without what is missing."""
    if isinstance(value, Mapping):
        trees = {str(text_of(key)): _tree(inner) for key, inner in value.items()}
        return {key: trees[key] for key in sorted(trees) if trees[key]}
    if not is_collection(value):
        return text_of(value)
    return list(filter(None, map(_tree, members_of(value))))


def is_collection(value: Any) -> bool:
    return isinstance(value, COLLECTIONS) and not isinstance(value, pa.MonthDayNano)


def members_of(value: Any) -> Iterable[Any]:
    """Return a collection's members in a fixed order. A lone value is a list of one."""
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda member: member_text(member) or "")
    if isinstance(value, np.ndarray):
        return value.ravel()
    return value if is_collection(value) else [value]


def _list_text(value: Any) -> str | None:
    """Format a cell of a list column, as a JSON array of its members' texts."""
    return _json(list(filter(None, map(member_text, members_of(value)))))


def column_of(values: Sequence[Any], is_list: bool = False) -> pa.Array:
    """Return Python values as an Arrow column: of their type if they share one, or else as text.

    >>> [str(column_of(values).type) for values in ([1, None], [1, 2.5, ""], [1, True])]
    ['int64', 'double', 'large_string']
    """
    kinds = set(map(type, values)) - {type(None)}
    if str in kinds and len(kinds) > 1 and not any(v for v in values if type(v) is str):
        values = [None if type(value) is str else value for value in values]  # a sheet's blanks
        kinds.remove(str)
    if kinds == {datetime.datetime}:
        values = [_in_utc(value) if value else None for value in values]
    if is_list:
        cells = (cell for value in values for cell in value or ())
        typed = _typed(values, list(cells)) if kinds <= {list} else None
        return text_array(list(map(_list_text, values))) if typed is None else typed
    if (typed := _typed(values, values)) is not None:
        return typed
    # Spell each distinct value once. That fails for True == 1, and for lists, which have no hash.
    if kinds <= {str, int, float} or kinds <= {str, bool, datetime.date}:
        texts = {value: text_of(value) for value in set(values)}
        return text_array([texts[value] for value in values])
    return text_array([text_of(value) for value in values])


def _typed(values: Sequence[Any], cells: Sequence[Any]) -> pa.Array | None:
    """Let Arrow choose a type, where that changes no value. `cells` are the values, flattened."""
    kinds = set(map(type, cells)) - {type(None)}
    if not (kinds <= {int, float} or (len(kinds) == 1 and kinds <= _ARROW_KEEPS)):
        return None
    if kinds & {datetime.datetime, datetime.time}:
        # Arrow drops a time's zone, and a timestamp's once Pandera sets PYARROW_IGNORE_TIMEZONE.
        zones = {cell.tzinfo for cell in cells if cell is not None}
        if zones != {None} and (zones != {datetime.UTC} or datetime.time in kinds):
            return None
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeEncodeError):
        return None  # such as an integer that is too long, or a decimal NaN


def duration_text(nanoseconds: int) -> str:
    """Format a duration as hours, minutes and seconds.

    >>> duration_text(90_061_500_000_000)
    '25:01:01.5'
    """
    seconds, fraction = divmod(abs(nanoseconds), 10**9)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "-" * (nanoseconds < 0) + clock + f".{fraction:09}".rstrip("0").rstrip(".")


def interval_text(months: int, nanoseconds: int) -> str:
    """Format a duration that may have months, which are no fixed number of days.

    >>> interval_text(12, 0), interval_text(1, 60 * 10**9), interval_text(0, 0)
    ('12 months', '1 month 00:01:00', '00:00:00')
    """
    if not months:
        return duration_text(nanoseconds)
    whole = f"{months} month{'' if abs(months) == 1 else 's'}"
    return f"{whole} {duration_text(nanoseconds)}" if nanoseconds else whole


def _json(texts: list[Any] | dict[str, Any] | None) -> str | None:
    return json.dumps(texts, ensure_ascii=False, separators=(",", ":")) if texts else None


def _float_text(value: Any) -> str | None:
    number = float(value) if isinstance(value, float) else float(str(value))  # 0.1f is 0.1
    if math.isnan(number):
        return None
    return str(int(number)) if number.is_integer() and abs(number) < 1e19 else repr(number)


def _binary_text(value: bytes) -> str:
    """Format bytes as text only if tidying leaves that alone, so that no two values merge."""
    with suppress(UnicodeDecodeError):
        if (text := value.decode()) == tidied(text) and not _CONTROL.search(text):
            return text
    return "0x" + value.hex()


def _in_utc(value: datetime.datetime) -> datetime.datetime:
    return value if value.utcoffset() is None else value.astimezone(datetime.UTC)


def _time_text(value: datetime.datetime | datetime.time | datetime.timedelta) -> str | None:
    if value != value:  # pandas' NaT
        return None
    if isinstance(value, datetime.timedelta):
        whole = (value.days * 86_400 + value.seconds) * 10**9 + value.microseconds * 1000
        return duration_text(whole + getattr(value, "nanoseconds", 0))
    value = _in_utc(value) if isinstance(value, datetime.datetime) else value
    text = re.sub(r"(\.\d+?)0+$", r"\1", str(value.replace(tzinfo=None)))
    if isinstance(value, datetime.time):
        return text + value.strftime("%z")
    # Spreadsheets and pandas hold dates as midnights.
    return text.removesuffix(" 00:00:00") if value.utcoffset() is None else text + "Z"
