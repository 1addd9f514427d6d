"""Where the table lies among titles and footers, in a text file or a sheet.

A row is dropped only on evidence. In doubt it stays, to be read or to be refused as ragged.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.sources.headers import Excerpt, excerpt
from fuzzyrules.sources.parts import Reading

Row = Sequence[str]
"""Trimmed cells."""

SAMPLE_ROWS = 100
MOST_TITLES = 40
MOST_FOOTERS = 40

_FIGURE = re.compile(r"[-+−]?[.,]?\d[\d.,:/ -]*(?:[eE][-+]?\d+)?%?|true|false", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?totals?(?:\s*:.*)?|total (?:rows|records).*", re.IGNORECASE)
_REMARK = re.compile(
    r"```|©|(?:#|//|--|\*+)\s+\S|[#*]+\S+ \S+ \S|\(?\d[\d,]* (?:rows?|records?)\b"
    r"|(?:data )?(?:sources?|notes?|quelle|fuente|fonte|legend|nb)\s*:"
    r"|(?:generated|exported|printed|downloaded|last updated|copyright|end of)[ :]",
    re.IGNORECASE,
)


class _Body:
    """A sample of data rows, against which a doubtful row is compared."""

    def __init__(self, rows: Sequence[Row], width: int) -> None:
        self.width = width
        self.rows = [row for row in rows if len(row) == width and any(row)]
        self.columns = [list(filter(None, cells)) for cells in zip(*self.rows, strict=True)]
        self.columns = self.columns or [[] for _ in range(width)]
        self.used = [column for column, cells in enumerate(self.columns) if cells]

    @cached_property
    def holds_figures(self) -> list[bool]:
        distinct = [set(column) for column in self.columns]
        return [10 * sum(map(is_figure, values)) > 8 * len(values) for values in distinct]

    def cells(self, row: Row) -> list[tuple[int, str]]:
        return [(column, cell) for column, cell in enumerate(row[: self.width]) if cell]

    def resembling(self, row: Row) -> int:
        """Count the row's cells that occur in their column, or are figures among figures."""
        return sum(
            cell in self.columns[column] or (is_figure(cell) and self.holds_figures[column])
            for column, cell in self.cells(row)
        )

    def has_text_among_figures(self, row: Row) -> bool:
        return any(
            self.holds_figures[column] and not is_figure(cell) for column, cell in self.cells(row)
        )

    def is_named_by(self, row: Row) -> bool:
        """Whether the row looks like a header: the columns are regular, and it is unlike them."""
        if self.resembling(row):
            return False
        repeating = sum(0 < 2 * len(set(cells)) <= len(cells) for cells in self.columns)
        return self.has_text_among_figures(row) or 2 * repeating >= max(1, len(self.used))

    def extra_words(self, row: Row) -> int:
        """Return the most words by which a cell is longer than all values of its column."""
        most = [max((len(cell.split()) for cell in cells), default=1) for cells in self.columns]
        extra = (len(cell.split()) - most[column] for column, cell in self.cells(row))
        return max(extra, default=0)

    def is_marked(self, row: Row) -> bool:
        """Whether the row begins like a remark or a total, and no value of that column does."""
        return any(
            is_remark(cell) and not any(map(is_remark, self.columns[column]))
            for column, cell in self.cells(row)[:1]
        )


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of fields. Titles and footers of one field do not vote."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(row))
    most = max(widths.values(), default=0)
    return max((width for width, count in widths.items() if count == most), default=1)


def table_start(rows: Sequence[Row], has_header: bool) -> int:
    """Return the index of the header, or of the first row of data where there is no header."""
    filled = filled_indices(rows)
    first, width = filled[0], usual_width(rows)
    top = filled[:MOST_TITLES]
    plain = next((index for index in top if not rows[index][0].startswith("#")), first)
    is_commented = has_header and plain > first and len(rows[plain]) == width > 1
    if is_commented and _Body(rows[plain + 1 :], width).has_text_among_figures(rows[plain]):
        return plain
    if width == 1 or (len(rows[first]) == width and all(rows[first])):
        return first
    body = _Body([rows[index] for index in filled[len(filled) // 2 :]], width)
    used = body.used
    # An index column, as pandas and R write it, has no name.
    named = used[1:] if len(used) > 2 else used
    if has_header and used:
        for index in top:
            row = rows[index]
            if len(row) >= width and all(row[column] for column in named) and count_filled(row) > 1:
                if index == first or _is_header_below_titles(rows, index, width):
                    return index
                break
    start = first
    for index, following in pairwise(top):
        row, is_set_apart = rows[index], following > index + 1
        if len(row) == width:
            if count_filled(row) > 1 or len(used) < 3 or body.resembling(row):
                break
            if not is_set_apart and not (has_header and is_remark(max(row))):
                continue
        elif not (is_remark(row[0]) or (len(row) == 1 and (width > 2 or is_set_apart))):
            break
        start = following
    return start if len(rows[start]) >= width else first


def _is_header_below_titles(rows: Sequence[Row], index: int, width: int) -> bool:
    above = [row for row in rows[:index] if any(row)]
    below = [row for row in rows[index + 1 :] if 2 * count_filled(row) > count_filled(rows[index])]
    body = _Body(below, width)
    if 2 * body.resembling(rows[index]) >= count_filled(rows[index]):
        return False
    are_lone = all(count_filled(row) == 1 for row in above)
    if (are_lone and count_filled(rows[index]) > 2) or all(is_remark(row[0]) for row in above):
        return not any(body.resembling(row) for row in above[1:] if len(row) == width)
    are_short = all(len(row) < width or _is_sparse(row, width) for row in above)
    if are_short and not any(rows[index - 1]):
        return bool(body.rows)
    return body.is_named_by(rows[index]) and not any(map(body.resembling, above[1:]))


def looks_like_data(header: Row, rows: Sequence[Row]) -> bool:
    body = _Body([row for row in rows[:30] if row != header], len(header))
    return bool(body.rows) and 2 * body.resembling(header) >= max(1, count_filled(header))


def is_underline(row: Row) -> bool:
    """Whether the row is the dashes that Markdown, psql and sqlcmd put below a header."""
    return any("---" in cell for cell in row) and not "".join(row).strip("-+: ")


def may_end_in_footer(last: Row, width: int) -> bool:
    return len(last) != width or _is_sparse(last, width) or is_remark(last[0])


def table_end(tail: Sequence[Row], sample: Sequence[Row], width: int, notes: list[Note]) -> int:
    """Return where the footer starts in `tail`, the last rows, or its length if there is none."""
    used = len(_Body(sample, width).used)
    filled = filled_indices(tail)
    odd: list[int] = []
    if len(filled) > 1 and filled[-1] > filled[-2] + 1 and _TOTAL.fullmatch(tail[filled[-1]][0]):
        odd.append(filled.pop())
    while filled and (len(tail[filled[-1]]) != width or _is_sparse(tail[filled[-1]], used)):
        odd.insert(0, filled.pop())
    suspects = {tuple(tail[index]) for index in odd}
    body = _Body([row for row in (*sample, *tail) if tuple(row) not in suspects], width)
    if width == 1 or not body.rows:
        return len(tail)
    is_dense = not any(_is_sparse(row, used) for row in body.rows)
    odd = odd[-MOST_FOOTERS:]
    for position, start in enumerate(odd):
        rows = [tail[index] for index in odd[position:]]
        is_set_apart = start > 0 and not any(tail[start - 1])
        if _is_footer(rows, body, is_set_apart, is_dense):
            return start
    if odd and is_dense and not body.resembling(tail[odd[-1]]):
        notes.append(note("last_row_looks_like_remark", row=shown(tail[odd[-1]])))
    last = tail[filled[-1]][0] if filled and not odd else ""
    if _TOTAL.fullmatch(last) and len({tuple(row) for row in body.rows if row[0] == last}) == 1:
        notes.append(note("last_row_looks_like_total", cell=last))
    return len(tail)


def _is_footer(rows: Sequence[Row], body: _Body, is_set_apart: bool, is_dense: bool) -> bool:
    if any(body.resembling(row) and not body.is_marked(row) for row in rows):
        # Lines such as "Rows,120" follow a remark, but a row that holds known values is data.
        cells = (pair for row in rows for pair in body.cells(row))
        known = any(cell in body.columns[column] for column, cell in cells)
        return is_set_apart and body.is_marked(rows[0]) and not known
    first = rows[0]
    if body.is_marked(first):
        return True
    if len(first) == body.width and not is_dense:
        return is_set_apart and body.extra_words(first) >= 2
    if is_set_apart:
        return any(body.extra_words(row) >= 1 or body.has_text_among_figures(row) for row in rows)
    if body.extra_words(first) >= 3 and (count_filled(first) == 1 or len(first) == body.width):
        return True
    return (
        len(rows) > 1
        and count_filled(first) == 1
        and any(map(body.has_text_among_figures, rows))
        and any(body.extra_words(row) >= 1 for row in rows)
    )


def skip_lines(kind: str, rows: Sequence[Row], reading: Reading) -> None:
    """Count and note the rows above (`title`) or below (`footer`) the table."""
    texts = [" ".join(filter(None, row)) for row in rows if any(row)]
    reading.skip("blank", len(rows) - len(texts))
    code = "skipped_titles" if kind == "title" else "skipped_footers"
    reading.skip(kind, len(texts), note(code, lines=len(texts), texts=excerpt(texts)))


def skip_given_rows(lines: int, reading: Reading) -> None:
    reading.skip("title", lines, note("skipped_given_rows", lines=lines))


def note_blanks(reading: Reading) -> None:
    if blank := reading.skipped.get("blank"):
        reading.notes.append(note("skipped_blank_rows", rows=blank))


def note_header_doubts(header: Row, rows: Sequence[Row], notes: list[Note]) -> None:
    body = _Body(rows[1:30], len(header))
    if looks_like_data(header, rows):
        notes.append(note("header_looks_like_data", {"header": False}, row=excerpt(header)))
    elif len(rows) > 3 and not body.resembling(rows[0]) and body.has_text_among_figures(rows[0]):
        notes.append(note("second_row_looks_like_header", {"header_rows": 2}, row=shown(rows[0])))


def shown(row: Row) -> Excerpt:
    return excerpt(filled_cells(row))


def filled_cells(row: Row) -> list[str]:
    return list(filter(None, row))


def filled_indices(rows: Sequence[Row]) -> list[int]:
    return [index for index, row in enumerate(rows) if any(row)]


def count_filled(row: Row) -> int:
    return len(row) - row.count("")


def _is_sparse(row: Row, used: int) -> bool:
    return 2 * count_filled(row) <= used


def is_figure(cell: str) -> bool:
    """Whether it is a number, date, time or truth value."""
    return _FIGURE.fullmatch(cell) is not None


def is_remark(cell: str) -> bool:
    return bool(_REMARK.match(cell) or _TOTAL.fullmatch(cell))
