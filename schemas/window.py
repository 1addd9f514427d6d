"""The setting `window`."""

from collections.abc import Mapping
from typing import Any, TypedDict

from fuzzyrules.schemas import parsing


class Window(TypedDict):
    column: str
    days: int


def parse_window(value: Any) -> Window:
    """
    >>> parse_window('column = "date", days = 30')
    {'column': 'date', 'days': 30}
    """
    wanted = 'a table such as { column = "date", days = 30 } with at least one day'
    table = parsing.inline_table(value, wanted)
    try:
        if isinstance(table, Mapping) and table.keys() == {"column", "days"}:
            return {
                "column": parsing.cell(table["column"]),
                "days": parsing.whole(1, 10**5)(table["days"]),
            }
    except ValueError:
        pass
    raise ValueError(wanted)
