"""A query on a SQLite file, which is opened read-only."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError, SourceUnavailableError
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases import queries
from fuzzyrules.sources.parts import MAX_LINE_BYTES, Part, Reading
from fuzzyrules.sources.streams import damaged, first_bytes
from fuzzyrules.sources.typed import declared_reading

_TABLES = (
    "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'"
)
_TEMPORARY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_IOERR)
_BROKEN = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def sqlite_part(database: str | Path, settings: Settings) -> Part:
    """Check the query on a file or a sqlite:// URL, without running it."""
    path = database if isinstance(database, Path) else _path_of(database)
    first_bytes(path)  # refuses a file that is absent or unreadable
    name, path = str(path), path.absolute()
    with _connected(name, path) as connection:
        tables = {table: queries.quoted(table) for (table,) in connection.execute(_TABLES)}
        sql = queries.statement(name, settings.query, tables)
        connection.execute(f"EXPLAIN {sql}")

    def run() -> Iterator[Reading | pa.Table]:
        with _connected(name, path) as connection:
            cursor = connection.execute(sql)
            if cursor.description is None:
                raise queries.refused(name, "it returns no rows")
            columns = [(column[0], False) for column in cursor.description]
            yield (reading := declared_reading(name, "sqlite", columns, settings))
            yield from queries.fetched(cursor.fetchmany, reading)

    return queries.query_part(name, run)


def _path_of(url: str) -> Path:
    """Return a URL's path. As in SQLAlchemy, /// starts a relative one and //// an absolute."""
    typed = without_password(url).partition("://")[2]
    spellings = [typed, unquote(typed.partition("?")[0])]
    paths = [spelling.removeprefix("/") for spelling in spellings]
    if not paths[1]:
        raise InputError("A sqlite:// URL needs a file, as in sqlite:///shop.db.")
    return Path(next(filter(os.path.exists, paths + spellings), paths[1]))


@contextmanager
def _connected(name: str, path: Path) -> Iterator[sqlite3.Connection]:
    try:
        uri = f"{path.absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as connection:
            connection.execute("PRAGMA query_only = ON")
            connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_LINE_BYTES)
            connection.set_authorizer(_authorize)
            yield connection
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _TEMPORARY or code == sqlite3.SQLITE_CANTOPEN:
            raise SourceUnavailableError(
                f"{name} cannot be read now ({error}); try again when its writer is done."
            ) from None
        if code in _BROKEN:
            raise damaged(name, "SQLite", error) from None
        if code == sqlite3.SQLITE_TOOBIG:
            raise InputError(
                f"{name} holds a value of over {MAX_LINE_BYTES >> 20} MiB; "
                "leave its column out of --query."
            ) from None
        raise queries.refused(name, str(error).rstrip(".")[:200]) from None


def _authorize(action: int, *_: Any) -> int:
    """Deny ATTACH, with which even a read-only connection could create a file."""
    return sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_ATTACH else sqlite3.SQLITE_OK
