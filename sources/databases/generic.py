"""A query on any database that SQLAlchemy reaches, streamed in a transaction that is never kept."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases import mysql_types
from fuzzyrules.sources.databases.engines import MYSQL, engine_for, secrets_of
from fuzzyrules.sources.databases.queries import Database, Failure, classify, fetch_batches
from fuzzyrules.sources.parts import Reading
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


class AnyDatabase(Database):
    def __init__(self, url: str, settings: Settings) -> None:
        """Check the URL and its driver, without logging in."""
        super().__init__(without_password(url), settings, secrets_of(url))
        self._engine = engine_for(url)
        self._is_mysql = self._engine.dialect.name in MYSQL

    def connect(self) -> sa.Connection:
        return self._engine.connect()

    def read(self, connection: sa.Connection) -> Iterator[Reading | pa.Table]:
        sql = self.statement(_tables(connection, self.settings.query))
        code = re.sub(_QUOTED_IN_MYSQL if self._is_mysql else _QUOTED, " ", sql, flags=re.DOTALL)
        if not _SELECT.match(code) or _BEYOND_A_SELECT.search(code):
            raise self.error(Failure.BAD_QUERY, "it is not a single SELECT without INTO")
        _begin_read_only(connection)
        # Without no_parameters, a driver would take % for the start of one.
        options = {"stream_results": True, "no_parameters": True}
        result = connection.exec_driver_sql(sql, execution_options=options)
        if not result.returns_rows:
            raise self.error(Failure.BAD_QUERY, "it returns no rows")
        try:
            yield from self._rows(result)
        finally:
            if self._is_mysql:  # its cursors close by fetching all the rows that are left
                connection.invalidate()

    def _rows(self, result: sa.CursorResult[Any]) -> Iterator[Reading | pa.Table]:
        dialect, description = self._engine.dialect, result.cursor.description
        sample = list(result.fetchmany(_SAMPLE_ROWS))
        # DuckDB names an array's type, as in INTEGER[2]. Other drivers show one only by its values.
        columns = [
            (name, str(kind).endswith("]") or any(isinstance(row[number], list) for row in sample))
            for number, (name, kind, *_) in enumerate(description)
        ]
        reading = declared_reading(self.name, dialect.name, columns, self.settings)
        conversions = {}
        if self._is_mysql:
            conversions = mysql_types.conversions(self.name, description, reading)
            if not dialect.supports_server_side_cursors:
                reading.notes.append(note("driver_does_not_stream", dialect=dialect.name))
        for number, column in enumerate(reading.columns):
            if column in reading.list_columns:
                conversions[number] = _as_list
            elif not self._is_mysql and all(row[number] is None for row in sample):
                conversions[number] = partial(self._refuse_array, column)

        def fetch(size: int) -> Sequence[Sequence[Any]]:
            rows = sample.copy() or result.fetchmany(size)
            sample.clear()
            return rows

        yield reading
        yield from fetch_batches(fetch, reading, conversions)

    def _refuse_array(self, column: str, cell: Any) -> Any:
        if isinstance(cell, list):
            raise InputError(
                f"Column {column!r} of {self.name} holds arrays, but none in its first "
                f"{_SAMPLE_ROWS} rows; have --query give an empty array for NULL."
            )
        return cell

    def explain(self, error: Exception, is_connected: bool) -> InputError:
        original = getattr(error, "orig", None) or error
        if self._is_mysql and isinstance(code := next(iter(original.args), None), int):
            refusal = Failure.BAD_QUERY if is_connected else Failure.BAD_LOGIN
            failure = Failure.UNAVAILABLE if code in _TEMPORARY_IN_MYSQL else refusal
            return self.error(failure, original.args[-1])
        if not is_connected and not isinstance(error, sa.exc.DBAPIError | OSError):
            is_bad_url = isinstance(error, TypeError | ValueError | AttributeError)
            return self.error(Failure.BAD_URL if is_bad_url else Failure.BAD_LOGIN, original)
        is_lost = getattr(error, "connection_invalidated", False) or isinstance(original, OSError)
        message, sqlstate = str(original).partition("\n")[0], getattr(original, "sqlstate", None)
        return self.error(classify(message, sqlstate, is_connected, is_lost), original)


def _as_list(cell: Any) -> Any:
    """DuckDB gives an array of a fixed size as a tuple."""
    return list(cell) if isinstance(cell, tuple) else cell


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
        # DuckDB lists a schema as DATABASE.SCHEMA, with quotes where needed.
        names = {schema.rpartition(".")[2].strip('"') for schema in inspector.get_schema_names()}
        schemas += sorted(name for name in names if name.lower() == named[1].lower())
    tables = {}
    for schema in schemas:
        for listing in (inspector.get_table_names, inspector.get_view_names):
            with suppress(NotImplementedError):
                for table in listing(schema):
                    path = [schema, table] if schema else [table]
                    sql = ".".join(map(preparer.quote, path))
                    tables[".".join(path)] = sql.replace("%%", "%") if doubles_percent else sql
    return tables
