"""A SQLAlchemy engine for a URL: its driver, and its secrets from the URL or the environment."""

import os
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import sqlalchemy as sa

from fuzzyrules.schemas import secrets
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.sources.streams import first_bytes

MYSQL = ("mysql", "mariadb")
_DRIVER_PACKAGES = {
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "psycopg2": "psycopg2-binary",
}


def engine_for(location: str) -> sa.Engine:
    """Make an engine, without connecting."""
    name = secrets.without_password(location)
    dialect = secrets.dialect_of(name)
    try:
        url = _with_secrets(sa.make_url(name), location)
        if url.drivername in MYSQL and not find_spec("MySQLdb"):  # SQLAlchemy's default
            url = url.set(drivername=f"{dialect}+pymysql")
        if url.get_dialect().is_async:
            raise SettingsError(
                f"{name} names a driver for asyncio; name another, or write {dialect}://."
            )
        options = {}
        if url.get_driver_name() == "pymysql":
            options["password"] = (url.password or "").encode()  # or it is sent as Latin-1
            _silence_abandoned_cursors()
        engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
        # Not a file: :memory:, or a service such as md:shop.
        if dialect == "duckdb" and url.database and not re.match(r"(\w\w+)?:", url.database):
            first_bytes(Path(url.database).expanduser())  # refuses an absent file
            sa.event.listen(engine, "do_connect", _open_duckdb_read_only)
        return engine
    except sa.exc.NoSuchModuleError:
        package = secrets.DIALECT_PACKAGES.get(dialect or "")
        fix = f"run pip install {package}" if package else f"check it, or write {dialect}://"
        failure: Exception = SettingsError(f"SQLAlchemy does not know the scheme of {name}; {fix}.")
    except ImportError as error:
        module = (error.name or "").partition(".")[0]
        fix = f"run pip install {_DRIVER_PACKAGES.get(module, module)}"
        fix = fix if isinstance(error, ModuleNotFoundError) else "install what it lacks"
        failure = SettingsError(f"{name} needs a driver ({error}); {fix}.")
    except (sa.exc.ArgumentError, ValueError):  # their messages may quote a password
        failure = InputError(
            f"{name} is not a valid URL; write {dialect}://USER@HOST:PORT/DATABASE."
        )
    raise failure


def _open_duckdb_read_only(dialect: Any, _: Any, arguments: Any, options: Any) -> Any:
    """Return None, and so connect as usual, where DuckDB has no read-only mode.

    That is for a file that this process already has open for writing, and for CSV or Parquet.
    """
    duckdb = sys.modules["duckdb"]
    with suppress(duckdb.ConnectionException, duckdb.CatalogException):
        return dialect.connect(*arguments, **options | {"read_only": True})
    return None


@cache
def _silence_abandoned_cursors() -> None:
    """Hide the traceback that PyMySQL prints as it collects a cursor whose connection is gone."""
    default_hook = sys.unraisablehook

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        is_pymysql = str(getattr(unraisable.object, "__module__", "")).startswith("pymysql.")
        if not (is_pymysql and unraisable.exc_type is AttributeError):
            default_hook(unraisable)

    sys.unraisablehook = hook


def secrets_of(location: str) -> list[str | None]:
    parameters = _parameters(location)
    passwords = [secrets.password_of(location), os.getenv(secrets.PASSWORD_VARIABLE)]
    in_odbc = secrets.odbc_secrets(parameters.get(secrets.ODBC, ""))
    return [*passwords, *in_odbc, *parameters.values()]


def _parameters(location: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in os.getenv(secrets.PARAMETERS_VARIABLE, "").split("&"))
    from_environment = {name: unquote(value) for name, _, value in pairs if value}
    return from_environment | secrets.secret_parameters(location)


def _with_secrets(url: sa.URL, location: str) -> sa.URL:
    parameters = _parameters(location)
    password = parameters.pop("password", None) or parameters.pop("passwd", None)
    password = password or secrets.password_of(location) or os.getenv(secrets.PASSWORD_VARIABLE)
    if odbc := parameters.get(secrets.ODBC):
        if password and not secrets.odbc_secrets(odbc):
            parameters[secrets.ODBC] = f"{odbc.rstrip(';')};PWD={{{password.replace('}', '}}')}}}"
    elif password and (url.username or url.host):  # a database in a file takes none
        url = url.set(password=password)
    return url.set(drivername=url.drivername.lower()).update_query_dict(parameters)
