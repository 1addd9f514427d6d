"""A query on PostgreSQL, streamed through a server-side cursor in a read-only transaction."""

import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError, SettingsError, SourceUnavailableError
from fuzzyrules.schemas.secrets import key_password_of, password_of, without_password
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import queries
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.typed import declared_reading

CONNECT_SECONDS = 10

_TABLES = """
    SELECT nspname, relname, pg_table_is_visible(pg_class.oid)
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND nspname !~ '^(pg_|information_schema$)'
"""
_TEXT_ARRAY = 1009
_ARRAYS = "SELECT oid FROM pg_type WHERE typcategory = 'A' AND oid = ANY(%s::oid[])"
# libpq gives no SQLSTATE for a failed connection, only words.
_REFUSED_LOGIN = re.compile(
    r"authentication|password|does not exist|pg_hba|permission denied|not permitted|invalid|ssl",
    re.IGNORECASE,
)
# Connection, rollback, resources, a lock not granted, and shutdown.
_PASSING_STATES = ("08", "40", "53", "55P03", "57P", "58")


@dataclass(frozen=True)
class PostgresPart:
    name: str
    """The URL without its password."""
    passwords: dict[str, str] = field(repr=False)
    settings: Settings = field(repr=False)

    def fingerprint(self) -> None:
        return None

    def open(self) -> Reading:
        steps = self._guarded()
        reading: Reading = next(steps)
        reading.batches = steps
        return reading

    def check(self) -> None:
        """Log in and have the query planned. None of it runs."""
        with closing(self._guarded()) as steps:
            next(steps)

    def _guarded(self) -> Generator[Reading | pa.Table, None, None]:
        import psycopg

        try:
            yield from self._read()
        except psycopg.Error as error:
            failure = self._failure(error)
        else:
            return
        raise failure  # outside the handler, as psycopg's error holds the connection's password

    def _read(self) -> Iterator[Reading | pa.Table]:
        """First the reading, then its batches: one generator, so that it closes the connection."""
        import psycopg

        url = re.sub(r"^[\w+]+", "postgresql", self.name)
        options: dict[str, Any] = {"client_encoding": "utf8", **self.passwords}
        if "connect_timeout=" not in url and "PGCONNECT_TIMEOUT" not in os.environ:
            options["connect_timeout"] = CONNECT_SECONDS
        with closing(psycopg.connect(url, **options)) as connection:
            connection.read_only = True
            connection.execute("SET DateStyle = ISO; SET IntervalStyle = postgres")
            for kind in ("date", "time", "timestamp", "timestamptz"):
                _load_any(connection.adapters, kind)
            sql = queries.statement(self.name, self.settings.query, _tables(connection))
            with connection.cursor("fuzzyrules") as cursor:
                cursor.execute(sql.encode())
                columns = cursor.description or []
                types = [column.type_code for column in columns]
                arrays = {oid for (oid,) in connection.execute(_ARRAYS, [types])}
                of_texts = cursor.adapters.get_loader(_TEXT_ARRAY, psycopg.pq.Format.TEXT)
                for oid in arrays:
                    if of_texts and cursor.adapters.types.get(oid) is None:  # of an enum or domain
                        cursor.adapters.register_loader(oid, of_texts)
                names, are_lists = [one.name for one in columns], [one in arrays for one in types]
                reading = declared_reading(self.name, "postgresql", names, are_lists, self.settings)
                yield reading
                yield from queries.fetched(cursor.fetchmany, reading)

    def _failure(self, error: Any) -> InputError:
        import psycopg

        said = (error.diag.message_primary or str(error)).partition("\n")[0]
        for password in filter(None, [*self.passwords.values(), os.environ.get("PGPASSWORD")]):
            said = said.replace(password, "…")
        cause = " ".join(said.rpartition("failed: ")[2].split()).rstrip(".")
        is_of_connection = error.sqlstate is None and isinstance(error, psycopg.OperationalError)
        if is_of_connection and _REFUSED_LOGIN.search(cause) and "closed" not in cause:
            return InputError(
                f"{self.name} refused the login ({cause}); check the URL, and the password in it "
                "or in PGPASSWORD."
            )
        if is_of_connection or (error.sqlstate or "").startswith(_PASSING_STATES):
            return SourceUnavailableError(
                f"{self.name} cannot be reached now ({cause}); check that the server is up."
            )
        if error.sqlstate is None and isinstance(error, psycopg.ProgrammingError):
            return InputError(
                f"{self.name} is no sound URL ({cause}); write postgresql://USER@HOST/DATABASE."
            )
        return queries.refused(self.name, cause)


def postgres_part(url: str, settings: Settings) -> PostgresPart:
    if find_spec("psycopg") is None:
        raise SettingsError("PostgreSQL needs a driver; run pip install 'fuzzyrules[postgres]'.")
    given = {"password": password_of(url), "sslpassword": key_password_of(url)}
    passwords = {key: value for key, value in given.items() if value}
    part = PostgresPart(without_password(url), passwords, settings)
    part.check()
    return part


def _load_any(adapters: Any, kind: str) -> None:
    """A time that Python cannot hold, such as infinity, comes as the server spells it."""
    import psycopg

    usual = adapters.get_loader(adapters.types[kind].oid, psycopg.pq.Format.TEXT)

    class OrText(psycopg.adapt.Loader):
        def __init__(self, oid: int, context: Any = None) -> None:
            super().__init__(oid, context)
            self._usual = usual(oid, context)

        def load(self, data: Any) -> Any:
            try:
                return self._usual.load(data)
            except psycopg.DataError:
                return bytes(data).decode()

    adapters.register_loader(kind, OrText)


def _tables(connection: Any) -> dict[str, str]:
    tables = {}
    for schema, table, is_visible in connection.execute(_TABLES):
        tables[f"{schema}.{table}"] = f"{queries.quoted(schema)}.{queries.quoted(table)}"
        if is_visible:
            tables[table] = tables[f"{schema}.{table}"]
    return tables
