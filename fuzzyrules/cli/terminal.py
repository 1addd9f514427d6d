"""Writing to the terminal. All text passes through `printable`, so users' values stay text."""

import io
import json
import logging
import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.names import printable

_CLEAR_LINE = "\r\x1b[K"


def tolerate_any_encoding() -> None:
    """Under cron's bare locale, λ must not end a run."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _redraws() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _clear_progress() -> None:
    if _redraws():
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)


def width() -> int:
    return max(40, shutil.get_terminal_size((100, 24)).columns)


def show(lines: Iterable[str]) -> None:
    _clear_progress()
    print("\n".join(printable(line).rstrip() for line in lines), flush=True)


def show_json(value: Any) -> None:
    _clear_progress()
    print(json.dumps(value, indent=1, default=str))


def tell(message: str) -> None:
    _clear_progress()
    print(printable(message), file=sys.stderr, flush=True)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        for line in wrapped(f"Note: {note}") if _redraws() else [f"Note: {note}"]:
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
    """Relative to the working folder, where it is inside."""
    path = Path(path).absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> list[str]:
    """`align` has a < or > for each column. A last column of text wraps under itself."""
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(_cells_wide(row[at]) for row in cells) for at in range(len(header))]
    indent = sum(widths[:-1]) + 2 * len(header)
    lines = []
    for row in cells:
        padded = []
        for cell, side, wide in zip(row, align, widths, strict=True):
            gap = " " * (wide - _cells_wide(cell))
            padded.append(cell + gap if side == "<" else gap + cell)
        last = [padded[-1]]
        if align[-1] == "<" and indent + _cells_wide(row[-1]) > width() >= indent + 30:
            last = textwrap.wrap(row[-1], width() - indent, break_on_hyphens=False)
        lines.append("  " + "  ".join([*padded[:-1], last[0]]))
        lines += [" " * indent + more for more in last[1:]]
    return lines


def _cells_wide(text: str) -> int:
    return sum(
        2 if unicodedata.east_asian_width(char) in "WF" else not unicodedata.combining(char)
        for char in text
    )


class _Progress(logging.Handler):
    """One redrawn line on a terminal, and plain lines in a log."""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            tell(f"warning: {message}")
        elif _redraws():
            line = printable(f"… {message}")[: width() - 1]
            print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
        elif record.levelno >= logging.INFO:
            tell(message)


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, handler = logging.getLogger("fuzzyrules"), _Progress()
    before = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    try:
        yield
    finally:
        _clear_progress()
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]
