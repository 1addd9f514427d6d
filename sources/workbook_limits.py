"""A look inside a zipped workbook. A sheet is held whole, so its size is checked first."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.sources.parts import MAX_CELL_BYTES, MAX_LINE_BYTES
from fuzzyrules.sources.streams import CHUNK_BYTES, UNPACKING_ERRORS, damaged, first_bytes

MAX_UNPACKED_BYTES = 2 << 30
MAX_SHEET_CELLS = 30_000_000

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^<>/]*+>')
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


def is_workbook(name: str, path: Path) -> bool:
    """Whether a zip file is a workbook."""
    with _opened(name, path) as archive:
        members = archive.namelist()
    return any(re.fullmatch(r"xl/workbook\.\w+|content\.xml", member) for member in members)


def refuse_oversized(name: str, path: Path, sheet: str | None = None) -> None:
    """Refuse a sheet that is too large to hold. With no sheet, check what all sheets share."""
    if not first_bytes(path).startswith(b"PK"):  # the old format has a lower limit of its own
        return
    with _opened(name, path) as archive:
        members = _sheet_members(archive)
        shared = [own for own in archive.infolist() if own.filename not in members.values()]
        if sheet is None:
            cause = _excess(archive, shared, 0)
        else:
            own = [archive.getinfo(members[sheet])] if sheet in members else []
            cause = _excess(archive, own, sum(member.file_size for member in shared))
    if cause:
        where, others = (f" (in {sheet!r})", "choose another --sheet, ") if sheet else ("", "")
        raise InputError(
            f"{name} {cause}{where}, which is past the limit; {others}delete stray cells, "
            "or save the sheet as CSV."
        )


@contextmanager
def _opened(name: str, path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except UNPACKING_ERRORS as error:
        raise damaged(name, "Excel or zip", error) from None


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the member of an .xlsx file that holds each sheet, as far as that can be told."""

    def elements(member: str, tag: str) -> list[dict[str, str]]:
        with archive.open(member) as xml:
            found = ElementTree.fromstring(xml.read(MAX_LINE_BYTES)).iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: text for key, text in own.items()} for own in found]

    try:
        links = elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link["Id"]: posixpath.join("/xl", link["Target"])[1:] for link in links}
        sheets = {own["name"]: targets[own["id"]] for own in elements("xl/workbook.xml", "sheet")}
    except (LookupError, ElementTree.ParseError):  # then every sheet counts as shared
        return {}
    names = set(archive.namelist())
    return {sheet: member for sheet, member in sheets.items() if member in names}


def _excess(archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], beside: int) -> str | None:
    """Say which limit the members pass, if any, when held beside so many other bytes."""
    if beside + sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        return f"unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB"
    for member in members:
        if member.filename.endswith(".xml") and member.file_size > MAX_LINE_BYTES:
            with archive.open(member) as content:
                if _holds_long_text(content):
                    return f"has a cell of over {MAX_CELL_BYTES >> 20} MiB"
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
            with archive.open(member) as sheet:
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
        if found := _FILLED_CELL.findall(data):
            columns = max(columns, *map(_column_number, {letters for letters, _ in found}))
            rows = max(rows, int(found[-1][1]))
        more = sheet.read(CHUNK_BYTES)
        data = data[-256:] + more if more else b""
    return columns * rows


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
