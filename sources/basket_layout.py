"""What the first lines of a file or sheet of baskets show: titles, a header, and ids.

Any line can be a basket, so one is skipped only on evidence. In doubt it stays, with a note.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.sources import layout
from fuzzyrules.sources.layout import Row

_MOST_TITLES = 5
_FEW_BASKETS = 3  # fewer than this show no pattern
_COMMENT = re.compile(r"(#+|%+|//)(\s|$)")
_PROSE = re.compile(r"[^\W\d]{2}\S* +\S")
_NUMBERS = re.compile(r"[\d ]*")
_NUMBERED = re.compile(r"(item|product|article|col(?:umn)?|v)[ _.]?\d+", re.IGNORECASE)
_ID = re.compile(r"(\D*)(\d{1,18})")
_ID_NAME = re.compile(r"|t?id|(basket|customer|invoice|order|transaction)[ _]?(id|no)?", re.I)


def count_titles(rows: Sequence[Row], has_ids: bool) -> int:
    """Count the rows down to the last one that is surely a title, a comment or a header."""
    filled = layout.filled_indices(rows)
    baskets = [rows[index] for index in filled]
    count = next((n for n, row in enumerate(baskets) if not _COMMENT.match(row[0])), 0)
    for end in range(count + 1, min(count + _MOST_TITLES, len(baskets) - 2) + 1):
        titles, below = [layout.filled_cells(row) for row in baskets[count:end]], baskets[end:]
        if not all(len(cells) == 1 and _PROSE.search(cells[0]) for cells in titles):
            break
        is_wordy = max(_words(cells[0]) for cells in titles) > _most_words(below)
        if _are_numbers(below) or (is_wordy and _is_only_gap(filled, end)):
            count = end
            break
    count += has_ids and _is_header_of_ids(baskets[count:])
    return filled[count - 1] + 1 if count else 0


def note_doubts(rows: Sequence[Row], has_ids: bool, notes: list[Note]) -> None:
    """Note a first line that may be no basket, and a first field that may be no item, or no id."""
    filled = layout.filled_indices(rows)
    if not (baskets := [rows[index] for index in filled]):
        return
    first, *below = baskets
    cells, has_header = layout.filled_cells(first), _is_header_of_ids(baskets)
    numbered = Counter(match[1] for cell in cells if (match := _NUMBERED.fullmatch(cell)))
    ends = range(1, min(_MOST_TITLES, len(below) // 2 + 1))
    is_set_apart = any(_is_only_gap(filled, end) for end in ends)
    is_wordy = bool(below) and _words(cells[0]) > _most_words(below) + 1
    if (
        layout.is_remark(cells[0])
        or cells[-1].endswith(":")
        or max(numbered.values(), default=0) > 2
        or (len(cells) == 1 and (is_set_apart or is_wordy))
        or (has_ids and has_header)
        or (_are_numbers(below) and not any(map(str.isdecimal, cells[0].split() + cells[1:])))
    ):
        notes.append(note("first_basket_looks_like_title", row=layout.shown(first)))
    baskets = baskets[has_header:]
    ids = [row[0] for row in baskets]
    if not has_ids and _are_ids(baskets):
        notes.append(note("basket_ids", {"basket_id": True}, ids=layout.shown(ids[:3])))
    elif has_ids and (len(set(ids)) < len(ids) or re.match(r"\d+:? +[^\W\d]", ids[0])):
        notes.append(note("doubtful_basket_ids", {"basket_id": False}, ids=layout.shown(ids[:3])))


def note_last_line(last: Row, notes: list[Note]) -> None:
    if any(last) and layout.is_remark(layout.filled_cells(last)[0]):
        notes.append(note("last_basket_looks_like_remark", row=layout.shown(last)))


def _are_ids(baskets: Sequence[Row]) -> bool:
    """Whether the first fields count up, or are all new while the other fields repeat."""
    ids, items = {row[0] for row in baskets}, [cell for row in baskets for cell in row[1:] if cell]
    parsed = [match for row in baskets if (match := _ID.fullmatch(row[0]))]
    if not _FEW_BASKETS <= len(baskets) == len(ids) == len(parsed) <= len(items):
        return False
    is_counted = all(a[1] == b[1] and int(a[2]) + 1 == int(b[2]) for a, b in pairwise(parsed))
    if not any(map(_ID.fullmatch, items)):
        return True
    are_new = len(ids) >= 10 and ids.isdisjoint(items) and 4 * len(set(items)) < 3 * len(items)
    return are_new or (is_counted and len(ids) > _FEW_BASKETS)


def _is_header_of_ids(baskets: Sequence[Row]) -> bool:
    if len(baskets) < 2:
        return False
    first, *others = (row[0] for row in baskets)
    are_numbered = all(re.search(r"\d", cell) for cell in others) and not re.search(r"\d", first)
    return are_numbered or bool(_ID_NAME.fullmatch(first) and 2 * others.count("") < len(others))


def _is_only_gap(filled: Sequence[int], position: int) -> bool:
    """Whether a blank line stands above this filled row, and none below it."""
    is_dense = filled[-1] - filled[position] == len(filled) - 1 - position
    return is_dense and filled[position] > filled[position - 1] + 1


def _are_numbers(baskets: Sequence[Row]) -> bool:
    cells = (cell for row in baskets for cell in row)
    return len(baskets) >= _FEW_BASKETS and all(map(_NUMBERS.fullmatch, cells))


def _most_words(baskets: Sequence[Row]) -> int:
    return max(_words(cell) for row in baskets for cell in row)


def _words(cell: str) -> int:
    return len(cell.split())
