"""A table as an Excel workbook, in which text is never a formula, a link or a number."""

import math
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from fuzzyrules.schemas.errors import LimitError

LONGEST_CELL = 32_767
_WIDEST_COLUMN = 70


def write_workbook(path: Path, table: pl.DataFrame) -> None:
    widths = [_width(column) for column in table]
    with path.open("wb") as file:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": True})
        sheet = book.add_worksheet("rules")
        sheet.add_write_handler(str, _write_text)
        sheet.add_write_handler(float, _write_infinity)
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, table.height, table.width - 1)
        sheet.write_row(0, 0, table.columns, book.add_format({"bold": True}))
        for line, row in enumerate(table.iter_rows(), 1):
            sheet.write_row(line, 0, row)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _width(column: pl.Series) -> int:
    longest = 0
    if column.dtype == pl.String:
        longest = int(column.str.len_chars().drop_nulls().to_numpy().max(initial=0))
    if longest > LONGEST_CELL:
        raise LimitError(
            f"An Excel cell holds {LONGEST_CELL:,} characters, and one {column.name} has "
            f"{longest:,}; use a .csv or .parquet file."
        )
    return min(max(longest, len(column.name) + 4, 10), _WIDEST_COLUMN)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text, *style)


def _write_infinity(sheet: Any, row: int, column: int, number: float, *style: Any) -> Any:
    """Write ∞ as text, as Excel has no such number. None leaves other numbers to XlsxWriter."""
    return None if math.isfinite(number) else sheet.write_string(row, column, str(number))
