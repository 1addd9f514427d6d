"""A query on PostgreSQL, streamed through a server-side cursor in a read-only transaction."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from typing import Any

import psycopg
import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import quoted
from fuzzyrules.schemas.secrets import password_of, secret_parameters, without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases.queries import Database, Failure, classify, fetch_batches
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.spelling import interval_text
from fuzzyrules.sources.typed import declared_reading

CONNECT_SECONDS = 10

_TABLES = """
    SELECT nspname, relname, pg_table_is_visible(pg_class.oid)
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND nspname !~ '^(pg_|information_schema$)'
"""
_TEXT_ARRAY = 1009
_ARRAYS = "SELECT oid FROM pg_type WHERE typcategory = 'A' AND oid = ANY(%s::oid[])"
_MONTHS = re.compile(rb"(?:([-+]?\d+) years? ?)?(?:([-+]?\d+) mons? ?)?")


class PostgreSQL(Database):
    driver_error = psycopg.Error
    password_variable = "PGPASSWORD"

    def __init__(self, url: str, settings: Settings) -> None:
        """Log in and have the query planned, without running it."""
        given = {"password": password_of(url), **secret_parameters(url)}
        self._passwords = {key.lower(): value for key, value in given.items() if value}
        secrets = [*self._passwords.values(), os.getenv(self.password_variable)]
        super().__init__(without_password(url), settings, secrets)
        with closing(self.run(self.read)) as steps:
            next(steps)

    def connect(self) -> closing[psycopg.Connection]:
        url = re.sub(r"^[\w+]+", "postgresql", self.name)
        options: dict[str, Any] = {"client_encoding": "utf8", **self._passwords}
        if "connect_timeout=" not in url and "PGCONNECT_TIMEOUT" not in os.environ:
            options["connect_timeout"] = CONNECT_SECONDS
        return closing(psycopg.connect(url, **options))

    def read(self, connection: psycopg.Connection) -> Iterator[Reading | pa.Table]:
        connection.read_only = True
        connection.execute("SET DateStyle = ISO; SET IntervalStyle = postgres")
        for kind in ("date", "time", "timestamp", "timestamptz"):
            connection.adapters.register_loader(kind, _TimeOrText)
        connection.adapters.register_loader("interval", _Interval)
        sql = self.statement(_tables(connection))
        with connection.cursor("fuzzyrules") as cursor:
            cursor.execute(sql.encode())
            types = [(column.name, column.type_code) for column in cursor.description or []]
            arrays = {oid for (oid,) in connection.execute(_ARRAYS, [[oid for _, oid in types]])}
            text_loader = cursor.adapters.get_loader(_TEXT_ARRAY, psycopg.pq.Format.TEXT)
            for oid in arrays:
                if text_loader and cursor.adapters.types.get(oid) is None:  # of an enum or domain
                    cursor.adapters.register_loader(oid, text_loader)
            columns = [(column, oid in arrays) for column, oid in types]
            yield (reading := declared_reading(self.name, "postgresql", columns, self.settings))
            yield from fetch_batches(cursor.fetchmany, reading)

    def explain(self, error: psycopg.Error, is_connected: bool) -> InputError:
        # libpq puts "connection to server at … failed: " before the cause.
        message = (error.diag.message_primary or str(error)).partition("\n")[0]
        cause = message.rpartition("failed: ")[2]
        is_lost = error.sqlstate is None and isinstance(error, psycopg.OperationalError)
        if not is_connected and isinstance(error, psycopg.ProgrammingError):
            return self.error(Failure.BAD_URL, cause)
        return self.error(classify(cause, error.sqlstate, is_connected, is_lost), cause)


class _TimeOrText(psycopg.adapt.Loader):
    """Loads a time as usual, or as the server's text if Python cannot hold it, as with infinity."""

    def __init__(self, oid: int, context: Any = None) -> None:
        super().__init__(oid, context)
        default: Any = psycopg.adapters.get_loader(oid, psycopg.pq.Format.TEXT)
        self._default = default(oid, context)

    def load(self, data: Any) -> Any:
        try:
            return self._default.load(data)
        except psycopg.DataError:
            return bytes(data).decode()


class _Interval(_TimeOrText):
    """Loads an interval with months as text, where psycopg would count 30 days for each."""

    def load(self, data: Any) -> Any:
        prefix = _MONTHS.match(text := bytes(data))
        if not (prefix and prefix[0]):
            return super().load(data)
        rest = super().load(text[prefix.end() :] or b"00:00:00")
        if isinstance(rest, str):
            return text.decode()
        months = 12 * int(prefix[1] or 0) + int(prefix[2] or 0)
        return interval_text(months, rest // timedelta(microseconds=1) * 1000)


def _tables(connection: Any) -> dict[str, str]:
    tables = {}
    for schema, table, is_visible in connection.execute(_TABLES):
        tables[f"{schema}.{table}"] = f"{quoted(schema)}.{quoted(table)}"
        if is_visible:
            tables[table] = tables[f"{schema}.{table}"]
    return tables
