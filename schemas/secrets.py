"""Database URLs, and keeping their passwords out of everything that is shown or stored."""

import re
from urllib.parse import quote_plus, unquote, unquote_plus

PASSWORD_VARIABLE = "FUZZYRULES_DATABASE_PASSWORD"
PARAMETERS_VARIABLE = "FUZZYRULES_DATABASE_PARAMETERS"
ODBC = "odbc_connect"

_BUILT_IN = ("sqlite", "postgres", "postgresql", "mysql", "mariadb", "mssql", "oracle")
DIALECT_PACKAGES = {
    "bigquery": "sqlalchemy-bigquery",
    "clickhouse": "clickhouse-sqlalchemy",
    "cockroachdb": "sqlalchemy-cockroachdb",
    "databricks": "databricks-sqlalchemy",
    "db2": "ibm-db-sa",
    "duckdb": "duckdb-engine",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
    "trino": "trino",
}

_SCHEME = re.compile(r"(\w+)(?:\+\w+)?://")
_SECRET_NAME = (
    r"[\w.-]*(?:password|passwd|pwd|passphrase|passcode|secret|token"
    r"|credentials?(?:_base64|_info)?|(?:api|access|account|private|secret)[_-]?key)"
)
_PARAMETER = re.compile(rf"(?<=[?&])({_SECRET_NAME})=([^&]*)&?", re.IGNORECASE)
_PASSWORD_PARAMETER = re.compile(r"(?<=[?&])(?:ssl)?password=[^&]*&?", re.IGNORECASE)
# An & in braces belongs to a value of the connection string.
_ODBC_PARAMETER = re.compile(rf"(?<=[?&]{ODBC}=)(?:\{{(?:[^}}]|}}}})*}}|[^&])*", re.IGNORECASE)
_ODBC_SECRET = re.compile(
    rf"(?<![^;])\s*{_SECRET_NAME}\s*=\s*(\{{(?:[^}}]|}}}})*}}|)([^;]*);?", re.IGNORECASE
)
# People paste passwords that hold @, / or ? unescaped, so a password runs to the last @ that is
# not the value of a parameter.
# One slash is what pathlib leaves of a URL.
_USER = re.compile(
    r"(\s*(?:[\w+.:-]+://|(?:postgres|mysql|mariadb|mssql|oracle)[\w+]*:/?)[^:/?]*)"
    r":((?:(?!\?(?:\w+=[^&]*&)*user=).)*)@",
    re.DOTALL,
)
# The connection strings of libpq and ODBC.
_KEYWORD = re.compile(r"(?:^|[\s;])(?:password|pwd)\s*=.*", re.IGNORECASE | re.DOTALL)


def dialect_of(text: str) -> str | None:
    """Return the kind of database that a URL names, or None for any other text.

    >>> dialect_of("MySQL+pymysql://db/shop"), dialect_of("s3://bucket/shop")
    ('mysql', None)
    """
    if not (scheme := _SCHEME.match(text)):
        return None
    dialect = scheme[1].lower()
    if dialect in _BUILT_IN or dialect in DIALECT_PACKAGES:
        return "postgresql" if dialect == "postgres" else dialect
    from importlib.metadata import entry_points  # slow, and only URLs get this far

    installed = entry_points(group="sqlalchemy.dialects").names
    return dialect if any(name.partition(".")[0] == dialect for name in installed) else None


def is_database_url(text: str) -> bool:
    return dialect_of(text) is not None


def without_password(text: str) -> str:
    """Remove passwords and tokens from a URL or connection string. Other text is unchanged.

    >>> without_password("postgresql://ann:p@ss@db/shop?password=x&sslmode=require")
    'postgresql://ann@db/shop?sslmode=require'
    >>> without_password("mssql:///?odbc_connect=DSN=shop;PWD={a;b};UID=ann&access_token=x")
    'mssql:///?odbc_connect=DSN%3Dshop%3BUID%3Dann'
    """
    text = _without_parameters(text)
    user = _USER.match(text)
    return _KEYWORD.sub("", f"{user[1]}@{text[user.end() :]}" if user else text)


def password_of(url: str) -> str | None:
    """Return the password after a URL's user name, with its percent escapes undone.

    >>> password_of("postgresql://ann:p%40ss@db/shop")
    'p@ss'
    """
    user = _USER.match(_without_parameters(url))
    return unquote(user[2]) or None if user else None


def secret_parameters(url: str) -> dict[str, str]:
    """Return in full the parameters that `without_password` removes or shortens."""
    parameters = {name: unquote(value) for name, value in _PARAMETER.findall(url) if value}
    if odbc := _ODBC_PARAMETER.search(url):
        parameters[ODBC] = unquote_plus(odbc[0])
    return parameters


def odbc_secrets(connection: str) -> list[str]:
    """Return the passwords in an ODBC connection string."""
    return [braced[1:-1] + bare for braced, bare in _ODBC_SECRET.findall(connection)]


def password_advice(url: str) -> str:
    """Say where the secrets of this URL can be given instead."""
    if dialect_of(url) == "postgresql":
        return "The password is left out; give it in PGPASSWORD."
    if names := sorted(name for name in secret_parameters(url) if name not in (ODBC, "password")):
        example = "&".join(f"{name}=…" for name in names)
        also = f", and the password in {PASSWORD_VARIABLE}" if password_of(url) else ""
        return f"Secrets are left out; give {example} in {PARAMETERS_VARIABLE}{also}."
    return f"The password is left out; give it in {PASSWORD_VARIABLE}."


def _without_parameters(text: str) -> str:
    def odbc_without_secrets(odbc: re.Match[str]) -> str:
        kept, removed = _ODBC_SECRET.subn("", unquote_plus(odbc[0]))
        return quote_plus(kept) if removed else odbc[0]

    text = _ODBC_PARAMETER.sub(odbc_without_secrets, text)
    # A file may well be named like page?token=1.
    text, removed = (_PARAMETER if ":/" in text else _PASSWORD_PARAMETER).subn("", text)
    return text.rstrip("?&") if removed else text
