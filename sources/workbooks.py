"""Excel and OpenDocument workbooks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import python_calamine as calamine

from fuzzyrules.schemas.errors import InputError, is_panic
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.schemas.tidying import trimmed
from fuzzyrules.sources import basket_layout, header_rows, headers, layout
from fuzzyrules.sources.headers import excerpt
from fuzzyrules.sources.parts import Notes, Reading
from fuzzyrules.sources.spelling import column_of, table_of, text_of
from fuzzyrules.sources.streams import damaged
from fuzzyrules.sources.typed import batch_rows
from fuzzyrules.sources.workbook_limits import refuse_oversized

Rows = list[list[Any]]


def read_workbook(name: str, path: Path, settings: Settings) -> Reading:
    reading = Reading(detected={"format": "excel"})
    sheet, rows = _sheet(name, path, settings, reading.notes)
    above = settings.skip_rows or 0
    layout.skip_given_rows(above, reading)
    filled = [index for index in range(above, len(rows)) if not _is_blank(rows[index])]
    if not filled:
        fix = "lower --skip-rows" if above else "choose another with --sheet"
        raise InputError(f"Sheet {sheet!r} of {name} holds no table; {fix}.")
    start, end = filled[0], filled[-1] + 1
    head = _texts(rows[start : start + layout.SAMPLE_ROWS])
    if settings.baskets:
        head = _without_margins(head)
        may_have_titles = settings.skip_rows is None
        titles = basket_layout.count_titles(head, settings.basket_id) if may_have_titles else 0
        layout.skip_lines("title", head[:titles], reading)
        basket_layout.note_doubts(head[titles:], settings.basket_id, reading.notes)
        basket_layout.note_last_line(_texts(rows[end - 1 : end])[0], reading.notes)
    else:
        header = header_rows.find_header(name, head, settings, reading.notes)
        titles, below = header.rows[0], header.rows[-1] + settings.header
        layout.skip_lines("title", head[:titles], reading)
        sample, tail = head[below:], _texts(rows[start + below : end][-len(head) :])
        footer = tail[layout.table_end(tail, sample, len(head[0]), reading.notes) :]
        layout.skip_lines("footer", footer, reading)
        end -= len(footer)
    start += titles
    reading.detected.update(sheet=sheet, skip_rows=start)
    table = [rows[index] for index in filled if start <= index < end]
    blank = filled[0] - above + (end - start - len(table)) + (len(rows) - filled[-1] - 1)
    reading.skip("blank", blank)
    layout.note_blanks(reading)
    if settings.baskets:
        table = [row[1:] for row in _without_margins(table)] if settings.basket_id else table
        reading.columns = reading.list_columns = [headers.BASKET_COLUMN]
        reading.batches = iter([pa.table([column_of(table, is_list=True)], reading.columns)])
    else:
        _fill(name, reading, _without_margins(table), header if settings.header else None)
    return reading


def _fill(name: str, reading: Reading, table: Rows, header: header_rows.Header | None) -> None:
    header_size = len(header.rows) if header else 0
    headers.check_width(name, len(table[0]))
    reading.columns = headers.numbered(len(table[0]))
    if header:
        head = _texts(table[: layout.SAMPLE_ROWS])
        names = header.names(head[:header_size])
        if header_size == 1:
            layout.note_header_doubts(names, head[1:], reading.notes)
        else:
            reading.detected["header_rows"] = header_size
        reading.columns = headers.column_names(name, names, reading.notes)
    size = batch_rows(len(reading.columns)) // 8
    reading.batches = (
        table_of(table[start : start + size], reading.columns, [])
        for start in range(header_size, len(table), size)
    )


def _sheet(name: str, path: Path, settings: Settings, notes: Notes) -> tuple[str, Rows]:
    refuse_oversized(name, path)
    with _calamine_errors(name), open(path, "rb") as file, calamine.load_workbook(file) as book:
        is_visible = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
        names, wanted, best = list(is_visible), settings.sheet, None
        choices = filter(is_visible.get, names) if wanted is None else [_named(name, wanted, names)]
        for choice in choices:
            refuse_oversized(name, path, choice)
            sheet = book.get_sheet_by_name(choice)
            if min(sheet.height, sheet.width) > 1:  # not a cover or a sheet of notes
                best = sheet
                break
            best = best if best and best.height else sheet
        if best is None:
            raise InputError(f"{name} has no visible sheet; name one with --sheet.")
        if wanted is None and len(names) > 1:
            others = excerpt([other for other in names if other != best.name], 5)
            notes.append(note("chosen_sheet", sheet=best.name, others=others))
        return best.name, _without_noise(best.to_python(skip_empty_area=False))


def _without_noise(rows: Rows) -> Rows:
    """Round a formula's 0.7999999999999999 to 0.8, as a spreadsheet keeps only 15 digits."""
    for row in rows:
        for column, cell in enumerate(row):
            if type(cell) is float and not cell.is_integer():
                short = float(f"{cell:.12g}")
                if short != cell and short == float(f"{cell:.15g}"):
                    row[column] = short
    return rows


def _named(name: str, wanted: str, sheets: list[str]) -> str:
    alike = [sheet for sheet in sheets if sheet.strip().casefold() == wanted.strip().casefold()]
    if wanted in sheets or len(alike) == 1:
        return wanted if wanted in sheets else alike[0]
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(
        f"{name} has no sheet {wanted!r}{near(wanted, sheets)}; "
        f"give --sheet one of {headers.some_of(sheets, 20)}."
    )


@contextmanager
def _calamine_errors(name: str) -> Iterator[None]:
    try:
        yield
    except calamine.PasswordError:
        raise InputError(f"{name} is locked with a password; save a copy without one.") from None
    except (calamine.CalamineError, OSError, ValueError, OverflowError) as error:
        raise damaged(name, "Excel", error) from None
    except BaseException as error:
        if not is_panic(error):
            raise
        raise damaged(name, "Excel", error) from None


def _without_margins(table: Rows) -> Rows:
    """Drop the empty columns left and right of the table."""
    left, right = 0, len(table[0])
    while _is_blank([row[left] for row in table]):
        left += 1
    while _is_blank([row[right - 1] for row in table]):
        right -= 1
    return table if right - left == len(table[0]) else [row[left:right] for row in table]


def _is_blank(cells: list[Any]) -> bool:
    return all(type(cell) is str and not trimmed(cell) for cell in cells)


def _texts(rows: Rows) -> list[list[str]]:
    return [[trimmed(text_of(cell) or "") for cell in row] for row in rows]
