"""A query on PostgreSQL, streamed through a server-side cursor in a read-only transaction."""

import os
import re
from collections.abc import Generator
from contextlib import closing
from datetime import timedelta
from typing import Any

import psycopg
import pyarrow as pa

from fuzzyrules.schemas.errors import InputError, SourceUnavailableError
from fuzzyrules.schemas.secrets import password_of, secret_parameters, without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases import queries
from fuzzyrules.sources.parts import Part, Reading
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
# libpq gives no SQLSTATE for a failed connection, only words.
_REFUSED_LOGIN = re.compile(
    r"authentication|password|does not exist|pg_hba|permission denied|not permitted|invalid|ssl",
    re.IGNORECASE,
)
# SQLSTATEs for a lost connection, a rollback, resources, a lock not granted, and shutdown.
_TEMPORARY_STATES = ("08", "40", "53", "55P03", "57P", "58")


def postgres_part(url: str, settings: Settings) -> Part:
    """Log in and have the query planned, without running it."""
    name = without_password(url)
    given = {"password": password_of(url), **secret_parameters(url)}
    passwords = {key.lower(): value for key, value in given.items() if value}

    def run() -> Generator[Reading | pa.Table, None, None]:
        try:
            return (yield from _read(name, passwords, settings))
        except psycopg.Error as error:
            failure = _failure(name, passwords, error)
        raise failure  # outside the handler, as psycopg's error holds the connection's password

    with closing(run()) as steps:
        next(steps)
    return queries.query_part(name, run)


def _read(
    name: str, passwords: dict[str, str], settings: Settings
) -> Generator[Reading | pa.Table, None, None]:
    url = re.sub(r"^[\w+]+", "postgresql", name)
    options: dict[str, Any] = {"client_encoding": "utf8", **passwords}
    if "connect_timeout=" not in url and "PGCONNECT_TIMEOUT" not in os.environ:
        options["connect_timeout"] = CONNECT_SECONDS
    with closing(psycopg.connect(url, **options)) as connection:
        connection.read_only = True
        connection.execute("SET DateStyle = ISO; SET IntervalStyle = postgres")
        for kind in ("date", "time", "timestamp", "timestamptz"):
            connection.adapters.register_loader(kind, _TimeOrText)
        connection.adapters.register_loader("interval", _Interval)
        sql = queries.statement(name, settings.query, _tables(connection))
        with connection.cursor("fuzzyrules") as cursor:
            cursor.execute(sql.encode())
            types = [(column.name, column.type_code) for column in cursor.description or []]
            arrays = {oid for (oid,) in connection.execute(_ARRAYS, [[oid for _, oid in types]])}
            text_loader = cursor.adapters.get_loader(_TEXT_ARRAY, psycopg.pq.Format.TEXT)
            for oid in arrays:
                if text_loader and cursor.adapters.types.get(oid) is None:  # of an enum or domain
                    cursor.adapters.register_loader(oid, text_loader)
            columns = [(column, oid in arrays) for column, oid in types]
            yield (reading := declared_reading(name, "postgresql", columns, settings))
            yield from queries.fetched(cursor.fetchmany, reading)


def _failure(name: str, passwords: dict[str, str], error: psycopg.Error) -> InputError:
    """Turn the driver's error into one of ours, with no password in it."""
    said = (error.diag.message_primary or str(error)).partition("\n")[0]
    for password in filter(None, [*passwords.values(), os.environ.get("PGPASSWORD")]):
        said = said.replace(password, "…")
    cause = " ".join(said.rpartition("failed: ")[2].split()).rstrip(".")
    is_of_connection = error.sqlstate is None and isinstance(error, psycopg.OperationalError)
    if is_of_connection and _REFUSED_LOGIN.search(cause) and "closed" not in cause:
        return InputError(
            f"{name} refused the login ({cause}); check the URL, and the password in it "
            "or in PGPASSWORD."
        )
    if is_of_connection or (error.sqlstate or "").startswith(_TEMPORARY_STATES):
        return SourceUnavailableError(
            f"{name} cannot be reached now ({cause}); check that the server is up."
        )
    if error.sqlstate is None and isinstance(error, psycopg.ProgrammingError):
        return InputError(
            f"{name} is not a valid URL ({cause}); write postgresql://USER@HOST/DATABASE."
        )
    return queries.refused(name, cause)


class _TimeOrText(psycopg.adapt.Loader):
    """Loads a time as usual, or as the server's text if Python cannot hold it, as with infinity."""

    def __init__(self, oid: int, context: Any = None) -> None:
        super().__init__(oid, context)
        usual: Any = psycopg.adapters.get_loader(oid, psycopg.pq.Format.TEXT)
        self._usual = usual(oid, context)

    def load(self, data: Any) -> Any:
        try:
            return self._usual.load(data)
        except psycopg.DataError:
            return bytes(data).decode()


class _Interval(_TimeOrText):
    """Loads an interval with months as text, where psycopg would count 30 days for each."""

    def load(self, data: Any) -> Any:
        found = _MONTHS.match(text := bytes(data))
        if not (found and found[0]):
            return super().load(data)
        rest = super().load(text[found.end() :] or b"00:00:00")
        if isinstance(rest, str):
            return text.decode()
        months = 12 * int(found[1] or 0) + int(found[2] or 0)
        return interval_text(months, rest // timedelta(microseconds=1) * 1000)


def _tables(connection: Any) -> dict[str, str]:
    tables = {}
    for schema, table, is_visible in connection.execute(_TABLES):
        tables[f"{schema}.{table}"] = f"{queries.quoted(schema)}.{queries.quoted(table)}"
        if is_visible:
            tables[table] = tables[f"{schema}.{table}"]
    return tables
