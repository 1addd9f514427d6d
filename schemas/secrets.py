"""Database URLs, and keeping their passwords out of everything that is shown or stored."""

import re
from urllib.parse import unquote

_SCHEME = re.compile(r"(?:sqlite|postgres|postgresql)(?:\+\w+)?://", re.IGNORECASE)
_PARAMETER = re.compile(r"(?<=[?&])(ssl)?password=([^&]*)&?", re.IGNORECASE)
# People paste passwords that hold @, / or ? unescaped, so a password runs to the last @ that is
# not the value of a parameter.
# One slash is what pathlib leaves of a URL.
_USER = re.compile(
    r"(\s*(?:[\w+.:-]+://|postgres[\w+]*:/?)[^:/?]*):((?:(?!\?(?:\w+=[^&]*&)*user=).)*)@",
    re.DOTALL,
)
# The connection strings of libpq and ODBC.
_KEYWORD = re.compile(r"(?:^|[\s;])(?:password|pwd)\s*=.*", re.IGNORECASE | re.DOTALL)


def is_database_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def without_password(text: str) -> str:
    """Remove the password from a URL or connection string. Other text is unchanged.

    >>> without_password("postgresql://ann:p@ss@db/shop?password=x&sslmode=require")
    'postgresql://ann@db/shop?sslmode=require'
    """
    text, removed = _PARAMETER.subn("", text)
    if removed:
        text = text.rstrip("?&")
    user = _USER.match(text)
    return _KEYWORD.sub("", f"{user[1]}@{text[user.end() :]}" if user else text)


def password_of(text: str) -> str | None:
    """Return the password in a URL, with its percent escapes undone.

    >>> password_of("postgresql://ann:p%40ss@db/shop")
    'p@ss'
    """
    if "://" not in text:
        return None
    given = [value for of_key_file, value in _PARAMETER.findall(text) if not of_key_file]
    if user := _USER.match(_PARAMETER.sub("", text)):
        given.insert(0, user[2])
    return unquote(given[-1]) or None if given else None


def key_password_of(text: str) -> str | None:
    """Return the `sslpassword` of a URL, which unlocks a client certificate's key."""
    given = [value for of_key_file, value in _PARAMETER.findall(text) if of_key_file]
    return unquote(given[-1]) if given else None
