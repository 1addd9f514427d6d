"""Writing to the terminal. All text passes through `printable`, so users' values stay text."""

import io
import json
import math
import shutil
import sys
import textwrap
import unicodedata
from argparse import Namespace
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from fuzzyrules.cli.progress import hide_progress, is_terminal
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.names import printable

NARROWEST_COLUMN = 24


def tolerate_any_encoding() -> None:
    """Escape what the locale cannot encode, so that λ does not end a run under cron."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def width() -> int:
    return max(40, shutil.get_terminal_size((100, 24)).columns)


def answer(parsed: Namespace, value: object, screen: Iterable[str]) -> None:
    """Print a command's answer: the value with --json, and else the screen."""
    if parsed.json:
        text = json.dumps(_for_json(value), indent=1, default=str)
    else:
        text = "\n".join(printable(line).rstrip() for line in screen)
    hide_progress()
    print(text, flush=True)


def _for_json(value: object) -> object:
    """Turn tables into lists, and ∞ into "inf" as in a manifest's labels, since JSON has none."""
    if hasattr(value, "to_dicts"):  # a DataFrame; importing Polars here would slow --help
        value = value.to_dicts()
    if isinstance(value, dict):
        return {key: _for_json(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_for_json(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value.isoformat() if isinstance(value, datetime) else value


def tell(message: str) -> None:
    hide_progress()
    print(printable(message), file=sys.stderr, flush=True)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        for line in wrapped(f"Note: {note}") if is_terminal() else [f"Note: {note}"]:
            tell(line)


def wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        printable(text),
        width(),
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def short_path(path: str | Path) -> str:
    """Format a path relative to the working folder, if it is inside. A URL stays as it is."""
    if is_object_url(str(path)):
        return str(path)
    path = Path(path).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> list[str]:
    """Lay out a table. `align` has a < or > for each column.

    Text in the last column wraps, or goes below its row where there is too little room.
    """
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(_display_width, column)) for column in zip(*cells, strict=True)]
    indent = sum(widths[:-1]) + 2 * len(header)
    lines = []
    for row in cells:
        padded = []
        for cell, side, wide in zip(row, align, widths, strict=True):
            gap = " " * (wide - _display_width(cell))
            padded.append(cell + gap if side == "<" else gap + cell)
        start, last = "  " + "  ".join([*padded[:-1], ""]), padded[-1]
        if align[-1] == ">" or indent + _display_width(row[-1]) <= width():
            lines.append(start + last)
        elif width() >= indent + NARROWEST_COLUMN:
            first, *more = textwrap.wrap(row[-1], width() - indent, break_on_hyphens=False)
            lines += [start + first, *(" " * indent + line for line in more)]
        else:
            lines += [start, *wrapped(" " * 6 + row[-1], " " * 6)]
    return lines


def _display_width(text: str) -> int:
    return sum(
        2 if unicodedata.east_asian_width(char) in "WF" else not unicodedata.combining(char)
        for char in text
    )
