"""Telling the URLs of object stores from paths, and keeping keys out of them."""

import os
import re
from pathlib import Path

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.secrets import without_password

# One slash is what pathlib leaves of a URL.
_SCHEME = re.compile(r"(s3a?|gs|gcs|abfss?|az):/+", re.IGNORECASE)
_URL = re.compile(r"(\w+):/+([^/]*)(.*)", re.DOTALL)
# A secret key may hold slashes. Only Azure's URLs have an @ but no login: CONTAINER@ACCOUNT.
_LOGIN = re.compile(r"^[^/@:]*:(.*@|.*)", re.DOTALL)
_USER = re.compile(r"^[^/]*@")
_PARAMETERS = re.compile(r"\?[\w.-]+=.*", re.DOTALL)


def is_object_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def without_keys(text: str) -> str:
    """Remove a login and parameters from an object store's URL. Other text is unchanged.

    >>> without_keys("s3://AKIA:se/cr@t@shop/day-?.csv?X-Amz-Signature=5d41")
    's3://shop/day-?.csv'
    """
    if not (scheme := _SCHEME.match(text)):
        return text
    rest = _PARAMETERS.sub("", _LOGIN.sub("", text[scheme.end() :]))
    return scheme[0] + (rest if scheme[1].lower().startswith("a") else _USER.sub("", rest))


def object_url(text: str) -> str:
    """Normalise an object store's URL. Refuse one with keys, or with no bucket.

    >>> object_url("S3://shop/days/")
    's3://shop/days'
    """
    if (shown := without_keys(text)) != text:
        raise SettingsError(
            f"The URL {shown}… may hold only a bucket and a path; give keys and a server's address "
            "in the provider's variables, such as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and "
            "AWS_ENDPOINT_URL."
        )
    scheme, bucket, key = _URL.findall(text)[0]
    if not re.fullmatch(r"[\w.@-]+", bucket):
        raise SettingsError(f"{text} names no bucket; write {scheme}://BUCKET/PREFIX.")
    return f"{scheme.lower()}://{bucket}{key.rstrip('/')}"


def local_path(path: str | os.PathLike[str], what: str, wanted: str = "a local path") -> Path:
    """Refuse a URL, of which pathlib would make a folder named `s3:`."""
    if is_object_url(text := os.fspath(path)) or re.match(r"[\w+.-]{2,}://", text):
        raise SettingsError(f"{what} cannot be at {text.partition(':')[0]}://; give {wanted}.")
    return Path(path).expanduser()


def absolute_source(source: str, folder: Path) -> str:
    """Normalise a source's path or URL, with any relative path taken from this folder."""
    if not source:
        raise SettingsError("The source is empty; name a file, a folder or a database URL.")
    if source.startswith("sqlite:///") and not source.startswith("sqlite:////"):
        return "sqlite:///" + absolute_source(source.removeprefix("sqlite:///"), folder)
    if is_object_url(source):
        return object_url(source)
    if "://" in source:
        return source
    if without_password(source) != source:
        raise SettingsError(
            "The source holds a password but is no URL; write it with two slashes, as in "
            "postgresql://USER@HOST/DATABASE or mysql://USER@HOST/DATABASE."
        )
    return os.path.abspath(folder / os.path.expanduser(source))


def shown_source(source: object) -> str | None:
    """Return a source's path or URL without its password, or None for a table in memory."""
    if not isinstance(source, str):
        return None
    return source if is_object_url(source) else without_password(source)
