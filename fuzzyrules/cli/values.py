"""What the screens share: how they spell values, tables and suggested commands."""

import shlex
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from fuzzyrules.cli.terminal import table, width
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import plural, printable
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.text.words import figure, labels_as_toml

LONGEST_CELL = 24


def moment(when: datetime | str) -> str:
    """Format a time in the local zone."""
    when = datetime.fromisoformat(when) if isinstance(when, str) else when
    return f"{when.astimezone():%Y-%m-%d %H:%M:%S}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    """Format a number of bytes.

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
    """Lay out a table of as many of the columns as the terminal has room for."""
    rows = list(rows)
    longest = max(longest, width() // len(header) - 2)
    cells = [[cell(value, longest) for value in row] for row in [header, *rows]]
    used, kept = 0, 0
    for column in zip(*cells, strict=True):
        if (used := used + 2 + max(map(len, column))) > width() and kept > 1:
            break
        kept += 1
    types = ({type(row[column]) for row in rows} for column in range(kept))
    align = "".join(">" if kinds & {int, float} else "<" for kinds in types)
    lines = table(cells[0][:kept], [row[:kept] for row in cells[1:]], align)
    if kept < len(header):
        lines.append(f"  ({plural(len(header) - kept, 'more column')}; --json has all.)")
    return lines


def left_out(shown: int, total: int, hint: str = "--limit shows more") -> list[str]:
    return [f"  … and {total - shown:,} more; {hint}."] if shown < total else []


def labels_found(run: Manifest, title: str) -> list[str]:
    """List the labels that a run found from its data, as TOML."""
    pins = labels_as_toml(run["labels"])
    return [title, *(f"  {line}" for line in pins)] if pins else []
