"""What the readers of all databases have in common."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.parsing import near
from fuzzyrules.sources.headers import some_of
from fuzzyrules.sources.parts import LivePart, Reading
from fuzzyrules.sources.spelling import column_of

_FETCH_CELLS = 1 << 19
_FIRST_FETCH_ROWS = 64
_FETCH_BYTES = 32 << 20

Conversion = Callable[[Any], Any]


def query_part(name: str, run: Callable[[], Iterator[Reading | pa.Table]]) -> LivePart:
    """Make a part of a generator that yields its reading and then its batches.

    One generator gives both, so that it can close its connection however the reading ends.
    """

    def read() -> Reading:
        steps = run()
        reading: Reading = next(steps)
        reading.batches = steps
        return reading

    return LivePart(name, read)


def statement(name: str, query: str | None, tables: dict[str, str]) -> str:
    """Return the SQL to run. `tables` maps each name that a user may give to its quoted form."""
    if query is None:
        if len(set(tables.values())) != 1:
            raise InputError(f"{name} needs --query, with SQL or a table's name{_listed(tables)}.")
        return f"SELECT * FROM {next(iter(tables.values()))}"
    query = query.strip().rstrip("; \t\r\n")
    bare = re.sub('["`]', "", query)
    alike = {quoted for table, quoted in tables.items() if table.casefold() == bare.casefold()}
    if exact := tables.get(query) or tables.get(bare):
        alike = {exact}
    if len(alike) == 1:
        return f"SELECT * FROM {alike.pop()}"
    if not re.search(r"[\s(*]", query):
        raise InputError(
            f"{name} has no table {query!r}{near(query, tables)}; "
            f"give --query SQL or a table's name{_listed(tables)}."
        )
    return query


def quoted(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


def refused(name: str, cause: str) -> InputError:
    return InputError(
        f"{name} refused the query ({cause}); give --query one SELECT or a table's name."
    )


def fetched(
    fetch: Callable[[int], Sequence[Sequence[Any]]],
    reading: Reading,
    conversions: Mapping[int, Conversion] | None = None,
) -> Iterator[pa.Table]:
    """Fetch the rows in batches, which grow as far as the rows' size allows.

    `conversions` has, by column number, a function for the cells that are not NULL.
    """

    def column(number: int, cells: Sequence[Any]) -> pa.Array:
        if conversions and (convert := conversions.get(number)):
            cells = [cell if cell is None else convert(cell) for cell in cells]
        array = column_of(cells, reading.columns[number] in reading.list_columns)
        if pa.types.is_decimal128(array.type):  # batches of different widths would become text
            return array.cast(pa.decimal128(38, array.type.scale))
        return array

    size = _FIRST_FETCH_ROWS
    while rows := fetch(size):
        arrays = [column(number, cells) for number, cells in enumerate(zip(*rows, strict=True))]
        table = pa.Table.from_arrays(arrays, names=reading.columns)
        fitting = _FETCH_BYTES * len(rows) // max(1, table.nbytes)
        size = max(1, min(8 * size, fitting, _FETCH_CELLS // len(reading.columns)))
        yield table


def _listed(tables: dict[str, str]) -> str:
    longest_first = sorted(tables, key=len, reverse=True)
    shortest = {tables[table]: table for table in longest_first}
    return f": {some_of(sorted(shortest.values()), 10)}" if tables else ", but it has no table"
