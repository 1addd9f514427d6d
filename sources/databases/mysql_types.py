"""Converting MySQL's and MariaDB's values to those that a file or PostgreSQL would give."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import note
from fuzzyrules.sources.databases.queries import Conversion
from fuzzyrules.sources.parts import Reading

# Column types, as the client protocol numbers them.
_TINY, _FLOAT, _BIT, _JSON = 1, 4, 16, 245
_DATES = (7, 10, 12, 14)
_TRUTH = {0: False, 1: True, b"\0": False, b"\1": True, b"0": False, b"1": True}


def conversions(
    name: str, description: Sequence[Sequence[Any]], reading: Reading
) -> dict[int, Conversion]:
    """Return, by column number, what to do with each cell that is not NULL."""

    def truth(column: str, cell: Any) -> bool:
        if cell not in _TRUTH:
            raise InputError(
                f"Column {column!r} of {name} is a BOOLEAN, or TINYINT(1), but holds {cell}; "
                f"select `{column}` + 0 AS `{column}` in --query to read it as numbers."
            )
        return _TRUTH[cell]

    def bits(column: str, width: int, cell: Any) -> Any:
        if not isinstance(cell, bytes):
            return cell
        # MariaDB sends what it computes from a BIT, such as its MAX, as digits of the same type.
        if len(cell) != -(-width // 8) or int.from_bytes(cell) >> width:
            raise InputError(f"Column {column!r} of {name} is a computed BIT; add + 0 to it.")
        return int.from_bytes(cell)

    def date(column: str, cell: Any) -> Any:
        if not (isinstance(cell, str) and cell.startswith("0000-00-00")):
            return cell
        if (zero_dates := note("zero_dates", column=column)) not in reading.notes:
            reading.notes.append(zero_dates)
        return None

    by_number: dict[int, Conversion] = {}
    for number, (column, field) in enumerate(zip(reading.columns, description, strict=True)):
        kind, width = field[1], field[3]
        if kind in (_TINY, _BIT) and width == 1:
            by_number[number] = partial(truth, column)
        elif kind == _BIT:
            by_number[number] = partial(bits, column, width)
        elif kind in _DATES:
            by_number[number] = partial(date, column)
        elif kind == _JSON:
            by_number[number] = json.loads
        elif kind == _FLOAT:
            reading.notes.append(note("rounded_floats", column=column))
    return by_number
