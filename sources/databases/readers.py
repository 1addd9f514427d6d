"""Choosing a database's reader. Each is imported only when needed, as its driver may be absent."""

from importlib.util import find_spec
from pathlib import Path

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.secrets import dialect_of
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.parts import Part


def database_part(database: str | Path, settings: Settings) -> Part:
    if isinstance(database, Path) or (dialect := dialect_of(database)) == "sqlite":
        from fuzzyrules.sources.databases.sqlite import SQLite

        return SQLite(database, settings).part()
    if dialect == "postgresql":
        if find_spec("psycopg") is None:
            raise SettingsError(
                "PostgreSQL needs a driver; run pip install 'fuzzyrules[postgres]'."
            )
        from fuzzyrules.sources.databases.postgres import PostgreSQL

        return PostgreSQL(database, settings).part()
    from fuzzyrules.sources.databases.generic import AnyDatabase

    return AnyDatabase(database, settings).part()
