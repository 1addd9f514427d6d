"""Which character separates the fields."""

import re
from collections import Counter
from typing import NamedTuple

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import record_start

NO_SEPARATOR = b"\x1f"
"""The separator `none`: a character that no text holds."""

_NAMES = {
    "tab": b"\t", "\\t": b"\t", "comma": b",", "semicolon": b";", "pipe": b"|", "space": b" ",
    "none": NO_SEPARATOR,
}  # fmt: skip
_CANDIDATES = (b",", b"\t", b";", b"|")
_SAMPLE_LINES = 100
_QUOTED = re.compile(rb'"(?<![^,;\t| \r\n]")(?:[^"]++|"")*+(?:"(?![^,;\t| \r\n])|\Z)')
_DECLARED = re.compile(rb'"?sep=([^"\r\n\x80-\xff])"?[,;\t ]*(?:\r|\n|\Z)', re.IGNORECASE)
_PLAIN_COMMA = re.compile(rb",(?! )(?:(?<!\d,)|(?!\d))")
_BETWEEN_ITEMS = re.compile(rb"[,\t;|]|\d +\d")
_DECIMAL_COMMA = re.compile(rb"\s*[-+]?[\d.]+(,\d+)?\s*")


class _Fit(NamedTuple):
    """How well a separator cuts the sample. The best sorts first."""

    misfits: int
    is_unlikely: bool
    first_row: int
    fewer_fields: int


def named_separator(text: Text, settings: Settings) -> bytes | None:
    """Return the separator that --separator names, or a first line such as Excel's `sep=;`."""
    declared = _DECLARED.match(text.head)
    if declared and not text.lines_above:
        text.lines_above = 1
        text.reading.skip("title", 1, note("skipped_separator_line"))
    if not (given := settings.separator):
        return declared[1] if declared else None
    separator = _NAMES.get(given.lower()) or (given.strip(" ") or given).encode(errors="ignore")
    if len(separator) != 1 or separator in b'"\r\n':
        raise SettingsError(
            "separator (--separator) must be one ASCII character, or tab, space or none, "
            f"not {given!r}."
        )
    return separator


def spelled(separator: bytes) -> str:
    return "none" if separator == NO_SEPARATOR else separator.decode()


def table_separator(head: bytes, prefer_tabs: bool, has_header: bool, notes: list[Note]) -> bytes:
    """Choose the separator that gives most lines the same number of fields.

    >>> table_separator(b"a;b\\n1,5;2,5\\n", False, True, [])
    b';'
    """
    lines = _sample(head)
    if has_header and _is_one_decimal_column(lines):
        return NO_SEPARATOR
    fits = {mark: fit for mark in _CANDIDATES if (fit := _fit(lines, mark))}
    if not fits or (prefer_tabs and b"\t" in fits):
        return b"\t" if prefer_tabs else b","
    best, *others = sorted(fits, key=fits.__getitem__)
    if others and fits[others[0]][:3] == fits[best][:3]:
        notes.append(_ambiguity(best, others[0], "fields"))
    return best


def note_other_separator(cells: list[str], notes: list[Note]) -> None:
    """Note a character that would split all cells of a one-column table alike."""
    for mark in ",;\t|:~^ ":
        pattern = " +" if mark == " " else re.escape(mark)
        counts = {len(re.split(pattern, cell)) for cell in cells if cell}
        if len(cells) > 2 and len(counts) == 1 and counts != {1}:
            notes.append(note("one_column", {"separator": mark}, mark=mark))
            return


def basket_separator(head: bytes, has_ids: bool, notes: list[Note]) -> bytes:
    """Choose the separator that most lines hold, or a space between whole numbers as in FIMI."""
    lines = _sample(head)
    # A file that is sorted by size may begin with many baskets of one item.
    if not any(map(_BETWEEN_ITEMS.search, lines)) and (later := _BETWEEN_ITEMS.search(head)):
        lines += _sample(head[record_start(head, later.start()) :])
    after_ids = {match[0] for line in lines if (match := re.search(rb"[,\t;|]", line))}
    if has_ids and len(after_ids) == 1:
        return after_ids.pop()
    holding = {mark: sum(mark in line for line in lines) for mark in _CANDIDATES}
    best, second, *_ = sorted(holding, key=holding.__getitem__, reverse=True)
    if not holding[best]:
        if not b"".join(lines).translate(None, b"0123456789 "):
            return b" "
        if any(b" " in line.strip() for line in lines):
            notes.append(note("space_separated_baskets", {"separator": "space"}))
    elif 2 * holding[second] > holding[best]:
        notes.append(_ambiguity(best, second, "items"))
    return best


def inner_separator(
    rows: list[list[str]], outer: bytes, has_ids: bool, notes: list[Note]
) -> bytes | None:
    """Choose what separates the items, if each basket stands in one field as Excel may save it.

    >>> inner_separator([["tea,jam"], ["jam"]], b",", False, [])
    b','
    """
    rows = [row[has_ids:] for row in rows]
    if outer == NO_SEPARATOR or any(any(row[1:]) for row in rows):
        return None
    cells = [row[0] for row in rows if any(row)]
    mark = max(map(bytes.decode, _CANDIDATES), key=lambda mark: sum(mark in cell for cell in cells))
    baskets = [[piece.strip() for piece in cell.split(mark) if piece.strip()] for cell in cells]
    # An item occurs at several positions in a basket, or alone. The parts of `Smith, Ann` do not.
    places = {(item, n, len(items) == 1) for items in baskets for n, item in enumerate(items)}
    if len(places) > len({item for item, _, _ in places}):
        if has_ids:
            notes.append(note("split_field_after_id", mark=mark))
        else:
            notes.append(note("split_field", {"separator": "none"}, mark=mark))
        return mark.encode()
    if 2 * sum(len(items) > 1 for items in baskets) > len(baskets):
        notes.append(note("unsplit_field", mark=mark))
    return None


def _ambiguity(best: bytes, other: bytes, what: str) -> Note:
    fix = {"separator": spelled(other)}
    return note("ambiguous_separator", fix, taken=spelled(best), other=spelled(other), what=what)


def _sample(head: bytes) -> list[bytes]:
    """Return the first records that hold anything, with `q` for each quoted field."""
    size = 1 << 13
    while True:
        lines = _QUOTED.sub(b"q", head[:size]).splitlines()
        is_whole = size >= len(head)
        if len(lines) > 1 and not is_whole:
            lines.pop()
        lines = [line for line in lines[: 10 * _SAMPLE_LINES] if line.strip(b" \t,;|")] or lines
        if is_whole or len(lines) >= _SAMPLE_LINES:
            return lines[:_SAMPLE_LINES]
        size *= 4


def _fit(lines: list[bytes], separator: bytes) -> _Fit | None:
    counts = [line.count(separator) for line in lines]
    if not any(counts):
        return None
    usual, rows = Counter(filter(None, counts)).most_common(1)[0]
    first, end = counts.index(usual), len(counts) - counts[::-1].index(usual)
    # Titles and footers may lack the separator, but the lines between them may not.
    if not counts[0] and (rows < 2 or 10 * counts[first:end].count(0) > end - first):
        return None
    # Commas that all precede a space or stand between digits may be those of prose and numbers.
    is_unlikely = separator == b"," and not any(map(_PLAIN_COMMA.search, lines))
    return _Fit(len(counts) - rows + counts.count(0), is_unlikely, first, -usual)


def _is_one_decimal_column(lines: list[bytes]) -> bool:
    return (
        len(lines) > 1
        and not any(mark in lines[0] for mark in _CANDIDATES)
        and all(map(_DECIMAL_COMMA.fullmatch, lines[1:]))
        and any(b"," in line for line in lines)
    )
