"""How the auditing commands spell values: in JSON, in cells and in suggested commands."""

import math
import shlex
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import polars as pl

from fuzzyrules.cli.terminal import table, width
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.words import figure, plural

LONGEST_CELL = 24


def for_json(value: Any) -> Any:
    """JSON has no infinity, so a conviction of ∞ is the text "inf", as in a manifest's labels."""
    if isinstance(value, pl.DataFrame):
        value = value.to_dicts()
    if isinstance(value, dict):
        return {key: for_json(one) for key, one in value.items()}
    if isinstance(value, list):
        return [for_json(one) for one in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value.isoformat() if isinstance(value, datetime) else value


def moment(when: datetime | str) -> str:
    """In the local time zone."""
    when = datetime.fromisoformat(when) if isinstance(when, str) else when
    return f"{when.astimezone():%Y-%m-%d %H:%M:%S}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    """
    >>> size(12), size(3_400_000)
    ('12 bytes', '3.4 MB')
    """
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return plural(int(count), "byte")


def command(store: str, *words: str) -> str:
    return shlex.join(["fuzzyrules", *words, *["--store", store] * (store != DEFAULT_STORE)])


def cell(value: Any, longest: int = LONGEST_CELL) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else figure(value)
    text = "" if value is None else printable(str(value))
    return text if len(text) <= longest else text[: longest - 1] + "…"


def fitted(
    header: Sequence[str], rows: Iterable[Sequence[Any]], longest: int = LONGEST_CELL
) -> list[str]:
    """A table of as many of the columns as the terminal has room for."""
    rows = list(rows)
    longest = max(longest, width() // len(header) - 2)
    cells = [[cell(value, longest) for value in row] for row in [header, *rows]]
    used, kept = 0, 0
    for column in zip(*cells, strict=True):
        if (used := used + 2 + max(map(len, column))) > width() and kept > 1:
            break
        kept += 1
    is_number = [any(type(row[at]) in (int, float) for row in rows) for at in range(kept)]
    align = "".join(">" if one else "<" for one in is_number)
    lines = table(cells[0][:kept], [row[:kept] for row in cells[1:]], align)
    if kept < len(header):
        lines.append(f"  ({plural(len(header) - kept, 'more column')}; --json has all.)")
    return lines


def left_out(shown: int, total: int) -> list[str]:
    return [f"  … and {total - shown:,} more; --limit shows more."] if shown < total else []
