"""Guessing whether a column's whole numbers are ids or codes, and not quantities."""

import re

from fuzzyrules.tasks.table.distinct import MANY_VALUES
from fuzzyrules.tasks.table.facts import ColumnFacts

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|key|zip|no|nr|index|number|sku|phone)|code)$|[a-z](I[dD]|No)$"
    r"|(?i:^(row ?names?|row|order|transaction|invoice|receipt|tid|unnamed: 0)$)"
)
_CODE_NAME = re.compile(
    r"(?i:[\W_](num|nbr)|nummer|postal|postleitzahl)$|[a-z]Num$|(?i:^(id|kode|nomor|plz)([\W_]|$))"
)
_ROW_NUMBER_NAME = re.compile(r"(?i)column_1|_?c0|v1|\.+1|#|n|i|idx|seq|num|line|row_?num")
_PADDED = re.compile("0[0-9]{2}")
_ROWS_TO_TELL_AN_ID = 100


def is_id(column: ColumnFacts) -> bool:
    """Whether it holds whole numbers that look like ids, or that nearly all differ."""
    cells = column.table.rows - column.counts["missing"]
    is_unique = column.values >= 0.99 * cells and cells >= _ROWS_TO_TELL_AN_ID
    return _looks_like_id(column) or (is_unique and column.counts["whole_numbers"] == column.values)


def is_code(column: ColumnFacts) -> bool:
    """Whether `discover` and `init` treat its numbers as codes, and do not label them.

    This differs from `is_id`, which must stay as released since results depend on it. Whole
    numbers that all differ may be prices or populations, unless they leave few gaps.
    """
    name, values = column.name, column.values
    has_name = _ID_NAME.search(name) or (_CODE_NAME.search(name) and values > 30)
    if _looks_like_id(column) or (has_name and column.is_whole):
        return True
    if values < max(0.99 * column.table.rows, _ROWS_TO_TELL_AN_ID) or not column.is_whole:
        return False
    numbers = column.counted_numbers()[0]
    return bool(numbers[-1] - numbers[0] < 2 * values)


def is_id_among_flags(column: ColumnFacts) -> bool:
    """Whether one-hot must leave it alone. A column named `phone` may also be a product."""
    if not _ID_NAME.search(column.name):
        return _is_row_number(column)
    rows = column.cells + column.missing
    if 10 * (rows - column.tally["true_flags"]) < rows:
        return True
    return column.missing <= 1 and rows > 2 and column.values == column.cells


def _looks_like_id(column: ColumnFacts) -> bool:
    """Whether its whole numbers have an id's name, are padded with zeros, or number the rows."""
    counts, values = column.counts, column.values
    if not values or counts["whole_numbers"] < values:
        return False
    if values > MANY_VALUES:  # then hardly any value is common
        is_padded = 100 * counts["padded_numbers"] >= values
    else:
        is_padded = any(_PADDED.match(common["value"]) for common in counts["commonest"])
    return bool(_ID_NAME.search(column.name)) or is_padded or _is_row_number(column)


def _is_row_number(column: ColumnFacts) -> bool:
    is_first = column.name == column.table.columns[0]
    return is_first and bool(_ROW_NUMBER_NAME.fullmatch(column.name)) and column.counts_up
