"""What the readers of all databases share: running a query, fetching its rows, and its errors."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from enum import Enum
from typing import Any, TypeVar

import pyarrow as pa

from fuzzyrules.schemas.errors import FuzzyRulesError, InputError, SourceUnavailableError
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.secrets import PASSWORD_VARIABLE
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.headers import some_of
from fuzzyrules.sources.parts import LivePart, Reading
from fuzzyrules.sources.spelling import column_of
from fuzzyrules.sources.streams import one_line

T = TypeVar("T")
Conversion = Callable[[Any], Any]

_FETCH_CELLS = 1 << 19
_FIRST_FETCH_ROWS = 64
_FETCH_BYTES = 32 << 20
# SQLSTATEs for a lost connection, a rollback, resources, a lock not granted, and shutdown.
_TEMPORARY_STATES = ("08", "40", "53", "55P03", "57P", "58")
# For a failed login most drivers give no code, only a message.
_REFUSED_LOGIN = re.compile(
    r"denied|not permitted|login failed|logon|authenticat|authoriz|password|credential|token"
    r"|certificate|private key|not support SSL|(TLS|SSL)\S* alert|pg_hba|invalid"
    r"|unknown database|not exist(?! or access)|data source name|can't open lib",
    re.IGNORECASE,
)


class Failure(Enum):
    """Why a query failed, and the message for it. Only UNAVAILABLE and LOCKED are retried."""

    UNAVAILABLE = "{name} cannot be reached now ({cause}); check that the server is up."
    LOCKED = "{name} cannot be read now ({cause}); try again when its writer is done."
    BAD_URL = "{name} is not a valid URL ({cause}); check its form and its parameters."
    BAD_LOGIN = (
        "{name} refused the login ({cause}); check the URL's database and user, and the password "
        "in it or in {password_variable}."
    )
    BAD_QUERY = "{name} refused the query ({cause}); give --query one SELECT or a table's name."


class Database(ABC):
    """A query on one database. A subclass connects, reads, and classifies its driver's errors."""

    driver_error: type[Exception] = Exception
    password_variable = PASSWORD_VARIABLE

    def __init__(self, name: str, settings: Settings, secrets: Iterable[str | None] = ()) -> None:
        self.name, self.settings = name, settings
        self._secrets = sorted(filter(None, secrets), key=len, reverse=True)

    @abstractmethod
    def connect(self) -> AbstractContextManager[Any]: ...

    @abstractmethod
    def read(self, connection: Any) -> Iterator[Reading | pa.Table]:
        """Yield the reading, and then its batches."""

    @abstractmethod
    def explain(self, error: Any, is_connected: bool) -> InputError:
        """Turn the driver's error into one of ours."""

    def part(self) -> LivePart:
        def open_query() -> Reading:
            steps = self.run(self.read)
            reading: Reading = next(steps)
            reading.batches = steps
            return reading

        return LivePart(self.name, open_query)

    def run(self, steps: Callable[[Any], Iterable[T]]) -> Generator[T, None, None]:
        """Run the steps on a new connection, which is closed however they end."""
        connection = None
        try:
            with self.connect() as connection:
                yield from steps(connection)
            return
        except (FuzzyRulesError, MemoryError):
            raise
        except self.driver_error as error:
            explained = self.explain(error, connection is not None)
        raise explained  # outside the handler, as the driver's error may hold the password

    def error(self, failure: Failure, message: object) -> InputError:
        """Make an error that quotes the first line of a message, without any secret."""
        text = str(message)
        for secret in self._secrets:
            text = text.replace(secret, "…")
        cause = one_line(text.partition("\n")[0], 300)
        is_retried = failure in (Failure.UNAVAILABLE, Failure.LOCKED)
        kind = SourceUnavailableError if is_retried else InputError
        fields = {"name": self.name, "cause": cause, "password_variable": self.password_variable}
        return kind(failure.value.format(**fields))

    def statement(self, tables: dict[str, str]) -> str:
        """Return the SQL to run. `tables` maps each name that a user may give to its SQL."""
        if self.settings.query is None:
            if len(set(tables.values())) != 1:
                raise InputError(
                    f"{self.name} needs --query, with SQL or a table's name{_listed(tables)}."
                )
            return f"SELECT * FROM {next(iter(tables.values()))}"
        query = self.settings.query.strip().rstrip("; \t\r\n")
        bare = re.sub('["`]', "", query)
        matches = {sql for table, sql in tables.items() if table.casefold() == bare.casefold()}
        if exact := tables.get(query) or tables.get(bare):
            matches = {exact}
        if len(matches) == 1:
            return f"SELECT * FROM {matches.pop()}"
        if not re.search(r"[\s(*]", query):
            raise InputError(
                f"{self.name} has no table {query!r}{near(query, tables)}; "
                f"give --query SQL or a table's name{_listed(tables)}."
            )
        return query


def classify(message: str, sqlstate: str | None, is_connected: bool, is_lost: bool) -> Failure:
    """Classify a server's failure. Its message counts only for a login, where codes are rare."""
    if is_connected:
        is_temporary = is_lost or (sqlstate or "").startswith(_TEMPORARY_STATES)
        return Failure.UNAVAILABLE if is_temporary else Failure.BAD_QUERY
    is_refused = (sqlstate or "").startswith("28") or _REFUSED_LOGIN.search(message)
    return Failure.BAD_LOGIN if is_refused else Failure.UNAVAILABLE


def fetch_batches(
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
        rows_that_fit = _FETCH_BYTES * len(rows) // max(1, table.nbytes)
        size = max(1, min(8 * size, rows_that_fit, _FETCH_CELLS // len(reading.columns)))
        yield table


def _listed(tables: dict[str, str]) -> str:
    longest_first = sorted(tables, key=len, reverse=True)
    shortest = {tables[table]: table for table in longest_first}
    return f": {some_of(sorted(shortest.values()), 10)}" if tables else ", but it has no table"
