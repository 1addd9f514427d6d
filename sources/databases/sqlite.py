"""A query on a SQLite file, which is opened read-only."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import quoted
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases.queries import Database, Failure, fetch_batches
from fuzzyrules.sources.parts import MAX_LINE_BYTES, Reading
from fuzzyrules.sources.streams import damaged, first_bytes
from fuzzyrules.sources.typed import declared_reading

_TABLES = (
    "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'"
)
_LOCKED = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
)


class SQLite(Database):
    driver_error = sqlite3.Error

    def __init__(self, database: str | Path, settings: Settings) -> None:
        """Check the query on a file or a sqlite:// URL, without running it."""
        path = database if isinstance(database, Path) else _path_of(database)
        first_bytes(path)  # refuses a file that is absent or unreadable
        super().__init__(str(path), settings)
        self._uri = f"{path.absolute().as_uri()}?mode=ro"
        list(self.run(lambda connection: self._execute(connection, "EXPLAIN ")))

    def connect(self) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self._uri, uri=True, check_same_thread=False))

    def read(self, connection: sqlite3.Connection) -> Iterator[Reading | pa.Table]:
        cursor = self._execute(connection)
        if cursor.description is None:
            raise self.error(Failure.BAD_QUERY, "it returns no rows")
        columns = [(column[0], False) for column in cursor.description]
        yield (reading := declared_reading(self.name, "sqlite", columns, self.settings))
        yield from fetch_batches(cursor.fetchmany, reading)

    def _execute(self, connection: sqlite3.Connection, prefix: str = "") -> sqlite3.Cursor:
        connection.execute("PRAGMA query_only = ON")
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_LINE_BYTES)
        connection.set_authorizer(_authorize)
        tables = {table: quoted(table) for (table,) in connection.execute(_TABLES)}
        return connection.execute(prefix + self.statement(tables))

    def explain(self, error: sqlite3.Error, is_connected: bool) -> InputError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return damaged(self.name, "SQLite", error)
        if code == sqlite3.SQLITE_TOOBIG:
            return InputError(
                f"{self.name} holds a value of over {MAX_LINE_BYTES >> 20} MiB; "
                "leave its column out of --query."
            )
        return self.error(Failure.LOCKED if code in _LOCKED else Failure.BAD_QUERY, error)


def _path_of(url: str) -> Path:
    """Return a URL's path. As in SQLAlchemy, /// starts a relative one and //// an absolute."""
    typed = without_password(url).partition("://")[2]
    spellings = [typed, unquote(typed.partition("?")[0])]
    paths = [spelling.removeprefix("/") for spelling in spellings]
    if not paths[1]:
        raise InputError("A sqlite:// URL needs a file, as in sqlite:///shop.db.")
    return Path(next(filter(os.path.exists, paths + spellings), paths[1]))


def _authorize(action: int, *_: Any) -> int:
    """Deny ATTACH, with which even a read-only connection could create a file."""
    return sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_ATTACH else sqlite3.SQLITE_OK
