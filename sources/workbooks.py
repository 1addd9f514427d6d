"""Excel and OpenDocument workbooks. A sheet is held whole, so its size is checked first."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import pyarrow as pa
import python_calamine as calamine

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.schemas.tidying import trimmed
from fuzzyrules.sources import basket_layout, header_rows, headers, layout
from fuzzyrules.sources.headers import excerpt
from fuzzyrules.sources.parts import MAX_CELL_BYTES, MAX_LINE_BYTES, Reading
from fuzzyrules.sources.spelling import column_of, text_of
from fuzzyrules.sources.streams import CHUNK_BYTES, UNPACKING_ERRORS, first_bytes, refusing_damage
from fuzzyrules.sources.typed import batch_rows

Rows = list[list[Any]]
MAX_UNPACKED_BYTES = 2 << 30
MAX_SHEET_CELLS = 30_000_000

_DAMAGE = (calamine.CalamineError, OSError, ValueError, OverflowError)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^<>/]*+>')
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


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
        _add_table(name, reading, _without_margins(table), header if settings.header else None)
    return reading


def _add_table(name: str, reading: Reading, table: Rows, header: header_rows.Header | None) -> None:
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
    pieces = (table[start : start + size] for start in range(header_size, len(table), size))
    reading.batches = (
        pa.table(list(map(column_of, zip(*rows, strict=True))), reading.columns) for rows in pieces
    )


def _sheet(name: str, path: Path, settings: Settings, notes: list[Note]) -> tuple[str, Rows]:
    _refuse_oversized(name, path)
    with _calamine_errors(name), open(path, "rb") as file, calamine.load_workbook(file) as book:
        is_visible = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
        names, wanted, best = list(is_visible), settings.sheet, None
        choices = filter(is_visible.get, names) if wanted is None else [_named(name, wanted, names)]
        for choice in choices:
            _refuse_oversized(name, path, choice)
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
    with refusing_damage(name, "Excel", _DAMAGE):
        try:
            yield
        except calamine.PasswordError:
            message = f"{name} is locked with a password; save a copy without one."
            raise InputError(message) from None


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


def is_workbook(name: str, path: Path) -> bool:
    """Whether a zip file is a workbook."""
    with _opened_zip(name, path) as archive:
        paths = archive.namelist()
    return any(re.fullmatch(r"xl/workbook\.\w+|content\.xml", path) for path in paths)


def _refuse_oversized(name: str, path: Path, sheet: str | None = None) -> None:
    """Refuse a sheet that is too large to hold. With no sheet, check what all sheets share."""
    if not first_bytes(path).startswith(b"PK"):  # the old format has a lower limit of its own
        return
    with _opened_zip(name, path) as archive:
        paths = _sheet_paths(archive)
        shared = [file for file in archive.infolist() if file.filename not in paths.values()]
        if sheet is None:
            cause = _exceeded_limit(archive, shared, 0)
        else:
            files = [archive.getinfo(paths[sheet])] if sheet in paths else []
            cause = _exceeded_limit(archive, files, sum(file.file_size for file in shared))
    if cause:
        where, others = (f" (in {sheet!r})", "choose another --sheet, ") if sheet else ("", "")
        raise InputError(
            f"{name} {cause}{where}, which is past the limit; {others}delete stray cells, "
            "or save the sheet as CSV."
        )


@contextmanager
def _opened_zip(name: str, path: Path) -> Iterator[zipfile.ZipFile]:
    with refusing_damage(name, "Excel or zip", UNPACKING_ERRORS), zipfile.ZipFile(path) as archive:
        yield archive


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return each sheet's path inside an .xlsx file, as far as that can be told."""

    def elements(path: str, tag: str) -> list[dict[str, str]]:
        with archive.open(path) as xml:
            nodes = ElementTree.fromstring(xml.read(MAX_LINE_BYTES)).iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: text for key, text in node.items()} for node in nodes]

    try:
        links = elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link["Id"]: posixpath.join("/xl", link["Target"])[1:] for link in links}
        paths = {node["name"]: targets[node["id"]] for node in elements("xl/workbook.xml", "sheet")}
    except (LookupError, ElementTree.ParseError):  # then every sheet counts as shared
        return {}
    names = set(archive.namelist())
    return {sheet: path for sheet, path in paths.items() if path in names}


def _exceeded_limit(
    archive: zipfile.ZipFile, files: list[zipfile.ZipInfo], beside: int
) -> str | None:
    """Describe the limit that the files exceed, if any. `beside` counts other bytes in memory."""
    if beside + sum(file.file_size for file in files) > MAX_UNPACKED_BYTES:
        return f"unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB"
    for file in files:
        if file.filename.endswith(".xml") and file.file_size > MAX_LINE_BYTES:
            with archive.open(file) as content:
                if _holds_long_text(content):
                    return f"has a cell of over {MAX_CELL_BYTES >> 20} MiB"
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", file.filename):
            with archive.open(file) as sheet:
                if _spanned_cells(sheet) > MAX_SHEET_CELLS:
                    return f"has a sheet of over {MAX_SHEET_CELLS:,} cells"
    return None


def _holds_long_text(xml: IO[bytes]) -> bool:
    pieces = iter(lambda: xml.read(CHUNK_BYTES), b"")
    return any(len(piece) == CHUNK_BYTES and b"<" not in piece for piece in pieces)


def _spanned_cells(sheet: IO[bytes]) -> int:
    """Count the cells from A1 to the last row and column, which one stray value can inflate."""
    data = sheet.read(4096)
    declared = _DIMENSION.search(data)
    if declared and (cells := _column_number(declared[1]) * int(declared[2])) < 1 << 24:
        return cells
    columns = rows = 0
    while data:
        if filled := _FILLED_CELL.findall(data):
            columns = max(columns, *map(_column_number, {letters for letters, _ in filled}))
            rows = max(rows, int(filled[-1][1]))
        more = sheet.read(CHUNK_BYTES)
        data = data[-256:] + more if more else b""
    return columns * rows


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
