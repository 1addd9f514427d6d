"""A header of several rows: one that --header-rows gives, a survey tool's or Orange's."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import layout, orange
from fuzzyrules.sources.layout import Row

# What SurveyMonkey writes below a question that has just one column.
_PLAIN_ANSWERS = ("Response", "Open-Ended Response")
_RESPONDENT = re.compile(r"respondent[ _]?id", re.IGNORECASE)
_IMPORT_ID = re.compile(r"""\{\W*ImportId\W*:""")
# Qualtrics' own columns, by their first two rows. Its workbooks have no third.
_QUALTRICS_COLUMNS = {
    ("StartDate", "Start Date"), ("EndDate", "End Date"), ("RecordedDate", "Recorded Date"),
    ("ResponseId", "Response ID"), ("Status", "Response Type"), ("IPAddress", "IP Address"),
    ("V1", "ResponseID"), ("V2", "ResponseSet"),
}  # fmt: skip


class Header(NamedTuple):
    rows: list[int]
    """The indices of its rows, or with no header that of the first row of data."""
    is_orange: bool = False

    def names(self, rows: Sequence[Row]) -> list[str]:
        """Return the columns' names, given the header's rows."""
        return orange.column_names(rows) if self.is_orange else _joined_names(rows)


def find_header(name: str, rows: Sequence[Row], settings: Settings, notes: list[Note]) -> Header:
    filled = layout.filled_indices(rows)
    may_have_titles, count = settings.skip_rows is None, settings.header_rows
    start = filled.index(layout.table_start(rows, settings.header)) if may_have_titles else 0
    if count == 1 or not settings.header:
        return Header([filled[start]])
    table = [rows[index] for index in filled]
    wide = next((n for n, row in enumerate(table) if n >= start and not _is_lone(row)), start)
    # An upper row with gaps may have been taken for a title, or a title for a header.
    for top in range(max(0, start - 2), wide + 1) if may_have_titles else [0]:
        tool, size = _survey_header(table[top:])
        has_gap = not all(map(any, rows[filled[top] :][:3]))
        if not tool and count is None and (orange_rows := orange.header_size(table[top:], has_gap)):
            tool, size = "Orange", orange_rows
        if tool and count is None:
            notes.append(note("header_of_tool", {"header_rows": 1}, rows=size, tool=tool))
        if tool and (count or size) <= size:
            return Header(filled[top : top + (count or size)], is_orange=tool == "Orange")
    if count is None:
        if has_prefixes := orange.has_prefixes(table[start]):
            notes.append(note("orange_prefixes", {"header_rows": 1}))
        elif orange.resembles_types(table[start:]):
            notes.append(note("second_row_looks_like_types", row=layout.shown(table[start + 1])))
        return Header([filled[start]], is_orange=has_prefixes)
    if may_have_titles and not layout.looks_like_data(table[wide], table[wide + 1 :]):
        start = wide
    for upper in reversed(range(max(0, start - count + 1), start)):
        if not _is_upper_row(table, upper, count, filled[start] > filled[upper] + 1):
            break
        start = upper
    header = table[start : start + count]
    if len(header) < count:
        raise InputError(f"{name} has fewer than {count} rows; lower --header-rows.")
    if layout.looks_like_data(header[-1], table[start + count :]):
        fix, row = {"header_rows": count - 1}, layout.shown(header[-1])
        notes.append(note("last_header_row_looks_like_data", fix, row=row))
    return Header(filled[start : start + count])


def _joined_names(header: Sequence[Row]) -> list[str]:
    """Join each column's cells. An upper cell also spans the empty ones to its right.

    >>> _joined_names([["id", "Rate", "", "Age", ""], ["", "Price", "Speed", "Response", ""]])
    ['id', 'Rate - Price', 'Rate - Speed', 'Age', '']
    """
    if len(header) == 1 or _qualtrics_rows(header):
        return list(header[0])
    names, left = [], [""] * len(header)
    for cells in zip_longest(*header, fillvalue=""):
        first = next((level for level, cell in enumerate(cells) if cell), 0)
        top, *lower = left = [*left[:first], *cells[first:]]
        lower = [cell for cell in lower if not (top and cell in _PLAIN_ANSWERS)]
        names.append(" - ".join(dict.fromkeys(filter(None, [top, *lower]))))
    return names


def _is_upper_row(table: Sequence[Row], index: int, count: int, is_set_apart: bool) -> bool:
    """Whether a row that seems to be a title is rather the top of a header of `count` rows."""
    row, below = table[index], table[index + 1 :]
    if len(below) < count or layout.looks_like_data(below[count - 1], below[count:]):
        return True
    first = next(cells[0] for cells in zip_longest(row, *below, fillvalue="") if any(cells))
    is_title = is_set_apart or (first and _is_lone(row)) or layout.is_remark(first)
    return not is_title and len(row) == len(below[0])


def _survey_header(table: Sequence[Row]) -> tuple[str | None, int]:
    """Return the tool whose header the table begins with, if any, and that header's rows."""
    if size := _qualtrics_rows(table):
        return "Qualtrics", size
    return ("SurveyMonkey", 2) if len(table) > 1 and _is_surveymonkey(*table) else (None, 1)


def _qualtrics_rows(table: Sequence[Row]) -> int:
    marked = [row for row in table if all(map(_IMPORT_ID.match, filter(None, row)))]
    if marked and marked[0] in table[1:3] and all(row == marked[0] for row in marked):
        return table.index(marked[0]) + 1
    pairs = zip(*table[:2], strict=False)
    return 2 if len(_QUALTRICS_COLUMNS.intersection(pairs)) > 1 else 0


def _is_surveymonkey(questions: Row, answers: Row, *below: Row) -> bool:
    if _is_lone(questions) or (all(questions) and set(answers).isdisjoint(_PLAIN_ANSWERS)):
        return False
    rows = [row for row in below if row not in (questions, answers)]
    columns = list(zip_longest(questions, answers, *rows, fillvalue=""))
    columns = [cells for cells in columns if any(cells)]
    plain = [cells for cells in columns if cells[1] in _PLAIN_ANSWERS]
    if any(not cells[0] or cells[1] in cells[2:] for cells in plain):
        return False
    # A question of several columns is named above the first only.
    spanned = {n for n, cells in enumerate(columns) if cells[1] and not cells[0]}
    first_name, first_answer, *ids = columns[0]
    has_ids = not first_answer and all(ids)
    if has_ids and _RESPONDENT.fullmatch(first_name):
        return bool(plain or spanned)
    is_explained = all(
        cells[1] in ("", *_PLAIN_ANSWERS) or spanned & {n, n + 1} for n, cells in enumerate(columns)
    )
    asked = sum(cells[0].endswith("?") for cells in plain)
    if is_explained and not _is_lone(answers):
        return bool(plain and (has_ids or asked))
    return len(plain) > 1 and has_ids + asked > 1  # someone has added or moved a column


def _is_lone(row: Row) -> bool:
    return layout.count_filled(row) < 2
