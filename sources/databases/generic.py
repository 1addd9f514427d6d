"""A query on any database that SQLAlchemy reaches, streamed in a transaction that is never kept."""

import re
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from fuzzyrules.schemas.errors import FuzzyRulesError, InputError, SourceUnavailableError
from fuzzyrules.schemas.secrets import PASSWORD_VARIABLE, without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases import mysql_types, queries
from fuzzyrules.sources.databases.engines import MYSQL, engine_for, secrets_of
from fuzzyrules.sources.parts import Part, Reading
from fuzzyrules.sources.typed import declared_reading

_SAMPLE_ROWS = 64
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|\[[^]]*]|\$\$.*?\$\$|--[^\n]*|/\*.*?\*/"""
# MySQL has backslash escapes and # comments, and runs what stands in /*! … */.
_QUOTED_IN_MYSQL = (
    r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|(?:#|--(?=\s))[^\n]*|/\*(?!M?!).*?\*/"""
)
_SELECT = re.compile(r"[\s(]*(?:SELECT|WITH|VALUES|TABLE|FROM)\b", re.IGNORECASE)
_BEYOND_A_SELECT = re.compile(r";\s*\S|(?<![.\w])INTO\b", re.IGNORECASE)
# Too many connections, a shutdown, the network, a lock, a kill, and a server that is gone.
_TEMPORARY_IN_MYSQL = {
    1040, 1203, 1226, 1053, *range(1158, 1162), 1205, 1213, 1317, 1927, 4031,
    2002, 2003, 2005, 2006, 2013, 2055,
}  # fmt: skip
# Drivers share no code for a refused login, only words.
_REFUSED_LOGIN = re.compile(
    r"denied|login failed|logon|authenticat|authoriz|password|credential|token|certificate"
    r"|unknown database|not exist(?! or access)|data source name|can't open lib",
    re.IGNORECASE,
)


def sqlalchemy_part(url: str, settings: Settings) -> Part:
    """Check the URL and its driver, without logging in."""
    name, engine = without_password(url), engine_for(url)

    def run() -> Generator[Reading | pa.Table, None, None]:
        connection = None
        try:
            with engine.connect() as connection:
                return (yield from _read(name, connection, settings))
        except (FuzzyRulesError, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001 (a driver may raise anything, password and all)
            failure = _failure(url, engine, error, is_logged_in=connection is not None)
        raise failure

    return queries.query_part(name, run)


def _read(
    name: str, connection: sa.Connection, settings: Settings
) -> Generator[Reading | pa.Table, None, None]:
    is_mysql = connection.dialect.name in MYSQL
    sql = queries.statement(name, settings.query, _tables(connection, settings.query))
    code = re.sub(_QUOTED_IN_MYSQL if is_mysql else _QUOTED, " ", sql, flags=re.DOTALL)
    if not _SELECT.match(code) or _BEYOND_A_SELECT.search(code):
        raise queries.refused(name, "it is not a single SELECT without INTO")
    _begin_read_only(connection)
    # Without no_parameters, a driver would take % for the start of one.
    options = {"stream_results": True, "no_parameters": True}
    result = connection.exec_driver_sql(sql, execution_options=options)
    if not result.returns_rows:
        raise queries.refused(name, "it returns no rows")
    try:
        yield from _rows(name, connection.dialect, result, settings)
    finally:
        if is_mysql:  # whose cursors close by fetching all the rows that are left
            connection.invalidate()


def _rows(
    name: str, dialect: sa.Dialect, result: sa.CursorResult[Any], settings: Settings
) -> Generator[Reading | pa.Table, None, None]:
    is_mysql, description = dialect.name in MYSQL, result.cursor.description
    waiting = list(result.fetchmany(_SAMPLE_ROWS))
    # Only its values tell that a column holds arrays.
    columns = [
        (field[0], any(isinstance(row[number], list) for row in waiting))
        for number, field in enumerate(description)
    ]
    reading = declared_reading(name, dialect.name, columns, settings)
    conversions = mysql_types.conversions(name, description, reading) if is_mysql else {}
    for number, column in enumerate(reading.columns):
        if not is_mysql and all(row[number] is None for row in waiting):
            conversions[number] = _refusing_arrays(name, column)
    if is_mysql and not dialect.supports_server_side_cursors:
        reading.notes.append(f"This driver holds all rows; {dialect.name}+pymysql:// streams them.")

    def fetch(size: int) -> Sequence[Sequence[Any]]:
        rows = waiting.copy() or result.fetchmany(size)
        waiting.clear()
        return rows

    yield reading
    yield from queries.fetched(fetch, reading, conversions)


def _refusing_arrays(name: str, column: str) -> queries.Conversion:
    def checked(cell: Any) -> Any:
        if isinstance(cell, list):
            raise InputError(
                f"Column {column!r} of {name} holds arrays, but none in its first {_SAMPLE_ROWS} "
                "rows; have --query give an empty array for NULL."
            )
        return cell

    return checked


def _begin_read_only(connection: sa.Connection) -> None:
    connection.rollback()
    if connection.dialect.name in MYSQL:
        connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
        # By default the server hangs up if storing a shard keeps it waiting for a minute.
        connection.exec_driver_sql("SET SESSION net_write_timeout = 3600")
        return
    try:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    except sa.exc.DBAPIError:  # not every database has it
        connection.rollback()


def _tables(connection: sa.Connection, query: str | None) -> dict[str, str]:
    """List the default schema's tables and views, and those of a schema that the query names."""
    inspector, preparer = sa.inspect(connection), connection.dialect.identifier_preparer
    doubles_percent = "%%" in preparer.quote("%")
    lacks_default = connection.dialect.name in MYSQL and not inspector.default_schema_name
    schemas: list[str | None] = [] if lacks_default else [None]
    if named := re.fullmatch(r'\s*["`]?([\w$-]+)["`]?\..*', query or ""):
        schemas += [own for own in inspector.get_schema_names() if own.lower() == named[1].lower()]
    tables = {}
    for schema in schemas:
        for listing in (inspector.get_table_names, inspector.get_view_names):
            with suppress(NotImplementedError):
                for table in listing(schema):
                    path = [schema, table] if schema else [table]
                    sql = ".".join(map(preparer.quote, path))
                    tables[".".join(path)] = sql.replace("%%", "%") if doubles_percent else sql
    return tables


def _failure(url: str, engine: sa.Engine, error: Exception, *, is_logged_in: bool) -> InputError:
    """Turn the driver's error into one of ours, with no password in it."""
    name, original = without_password(url), getattr(error, "orig", None) or error
    code = next(iter(original.args), None) if engine.dialect.name in MYSQL else None
    said = str(original.args[-1] if isinstance(code, int) else original)
    for secret in secrets_of(url):
        said = said.replace(secret, "…")
    cause = " ".join(said.partition("\n")[0].split()).rstrip(".")[:300]
    if isinstance(code, int):
        may_pass = code in _TEMPORARY_IN_MYSQL
    elif is_logged_in:
        may_pass = getattr(error, "connection_invalidated", False) or isinstance(original, OSError)
    else:
        may_pass = isinstance(error, sa.exc.DBAPIError | OSError) and not _REFUSED_LOGIN.search(
            cause
        )
    if may_pass:
        return SourceUnavailableError(
            f"{name} cannot be reached now ({cause}); check that the server is up."
        )
    if is_logged_in:
        return queries.refused(name, cause)
    if isinstance(error, TypeError | ValueError | AttributeError):
        return InputError(f"{name} is not a valid URL ({cause}); check its parameters.")
    return InputError(
        f"{name} refused the login ({cause}); check the URL's database and user, and the "
        f"password in it or in {PASSWORD_VARIABLE}."
    )
