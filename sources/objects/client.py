"""Object stores, through fsspec: listing, reading and writing, with its failures as our errors.

The login and the endpoint come from the provider's own variables and files, never from us.
"""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path
from threading import Lock
from typing import Any

from fuzzyrules.schemas.errors import (
    FuzzyRulesError,
    InputError,
    SettingsError,
    SourceUnavailableError,
)
from fuzzyrules.schemas.locations import object_url
from fuzzyrules.sources.streams import one_line

_DRIVERS = {
    "s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs",
    "abfs": "adlfs", "abfss": "adlfs", "az": "adlfs",
}  # fmt: skip
_VARIABLES = ("AWS_", "GOOGLE_", "AZURE_")
# What each driver calls the tag that changes with an object's content.
_VERSION_KEYS = ("ETag", "generation", "etag")
# Errors are known by class name, because their drivers may not be installed.
_LOGIN_ERRORS = {
    "PermissionError", "NoCredentialsError", "PartialCredentialsError", "CredentialRetrievalError",
    "TokenRetrievalError", "SSOError", "RefreshError", "ClientAuthenticationError",
}  # fmt: skip
_SETUP_ERRORS = {"ValueError", "ProfileNotFound", "ConfigParseError", "ParamValidationError"}
_HASH = re.compile(r"(?!0{32})[0-9a-f]{32}(-\d+)?")
_CHUNK_BYTES = 16 << 20
_connecting = Lock()


@dataclass(frozen=True)
class StoredObject:
    url: str
    size: int
    version: str
    """Its ETag, or whatever else the provider changes when the object is written anew."""

    @property
    def identity(self) -> str:
        """Identifies its content. A tag that is not a hash, such as a time, needs the URL too."""
        place = "" if _HASH.fullmatch(self.version) else self.url
        return f"{self.version} {self.size} {place}"


def list_objects(prefix: str, starting: str = "") -> list[StoredObject]:
    """List every object below a prefix, or else the one object that has that name.

    With `starting`, list only those whose names below the prefix start so.
    """
    prefix = object_url(prefix)
    with object_errors(prefix), suppress(FileNotFoundError):
        files = _files(prefix)
        try:
            listed = files.find(prefix, detail=True, prefix=starting)
        except PermissionError:  # a login may have the right to read one object, but not to list
            with suppress(PermissionError, FileNotFoundError):
                if not starting and _is_object(info := files.info(prefix)):
                    return [_described(prefix, info)]
            raise
        # Some tools mark a folder by an empty object of its name.
        parents = (path.split("/") for path in {name.rpartition("/")[0] for name in listed})
        folders = {folder for names in parents for folder in accumulate(names, "{}/{}".format)}
        kept = (info for name, info in listed.items() if info["size"] or name not in folders)
        return [_described(prefix, info) for info in kept if _is_object(info)]
    return []


def bucket_of(url: str) -> str:
    return "/".join(url.split("/")[:3])


def is_below(url: str, prefix: str) -> bool:
    prefix = object_url(prefix)
    return _driver(url) == _driver(prefix) and _path(url).startswith(f"{_path(prefix)}/")


def list_names(prefix: str) -> list[str]:
    """Name the objects and prefixes directly below a prefix, as `os.listdir` would."""
    prefix = object_url(prefix)
    with object_errors(prefix), suppress(FileNotFoundError):
        files = _files(prefix)
        inside = f"{_path(prefix)}/"
        names = (name.rstrip("/") for name in files.ls(prefix, detail=False))
        return sorted({name.removeprefix(inside) for name in names if name.startswith(inside)})
    return []


def is_prefix(url: str) -> bool:
    """Whether any object lies below the URL. It lists a folder only if an empty object marks it."""
    url = object_url(url)
    with object_errors(url), suppress(FileNotFoundError):
        info = _files(url).info(url)
        return bool(info["type"] == "directory" or _marks_folder(url, info))
    return False


def find_object(url: str) -> StoredObject | None:
    with object_errors(url), suppress(FileNotFoundError):
        if _is_object(info := _files(url).info(url)) and not _marks_folder(url, info):
            return _described(url, info)
    return None


def _marks_folder(url: str, info: dict[str, Any]) -> bool:
    return not info["size"] and bool(list_names(url))


def read_object(url: str) -> bytes | None:
    """Return a small object's content, or None if there is no such object."""
    with object_errors(url), suppress(FileNotFoundError):
        return bytes(_files(url).cat_file(url))
    return None


def download(url: str, path: Path) -> None:
    with object_errors(url):
        _files(url).get_file(url, str(path), **_s3_options(url, max_concurrency=1))


def upload(url: str, content: Path | bytes) -> None:
    """Write an object. A reader sees the old one or the new one, and never a part."""
    with object_errors(url):
        if isinstance(content, Path):
            options = _s3_options(url, chunksize=_CHUNK_BYTES, max_concurrency=4)
            _files(url).put_file(str(content), url, **options)
        else:
            _files(url).pipe_file(url, content)


def delete(url: str) -> None:
    with object_errors(url), suppress(FileNotFoundError):
        _files(url).rm_file(url)


@contextmanager
def object_errors(url: str) -> Iterator[None]:
    """Raise SourceUnavailableError for a failure that may pass, and InputError for a refusal."""
    try:
        yield
    except (FuzzyRulesError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise  # the local disk is full
        _connect.cache_clear()  # so that the next try reads the login again
        raise _explained(url, error) from None


def _explained(url: str, error: Exception) -> FuzzyRulesError:
    kinds = {kind.__name__ for kind in type(error).__mro__}
    detail = _without_secrets(str(getattr(error, "strerror", None) or error))
    bucket = bucket_of(url)
    if kinds & _LOGIN_ERRORS:
        return InputError(
            f"Access to {url} was refused ({detail}); check the login and its rights. For S3 it "
            "comes from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, AWS_PROFILE or ~/.aws."
        )
    if kinds & _SETUP_ERRORS or getattr(error, "errno", None) == errno.EINVAL:
        return SettingsError(
            f"{bucket} cannot be used ({detail}); check the URL, and the provider's variables and "
            "files, such as AWS_ENDPOINT_URL, AWS_REGION and AWS_PROFILE."
        )
    if isinstance(error, FileNotFoundError):
        return SourceUnavailableError(f"{url} was not found ({detail}); check the URL.")
    return SourceUnavailableError(
        f"{bucket} cannot be reached ({detail or type(error).__name__}); check the network and the "
        "endpoint, and run again."
    )


def _without_secrets(message: str) -> str:
    """Shorten a driver's message. It may quote a request's URL or one of the keys."""
    message = re.sub(r'(https?://)(?:[^/\s]*@)?([^/\s"]*)[^\s"]*', r"\1\2", message)
    for name, value in os.environ.items():
        if name.startswith(_VARIABLES) and re.search("KEY|TOKEN|SECRET", name) and len(value) > 7:
            message = message.replace(value, name)
    return one_line(message)


def _is_object(info: dict[str, Any]) -> bool:
    """Whether this is a real object, and not a prefix or a console's marker for a folder."""
    return info["type"] == "file" and not info["name"].endswith(("/", "_$folder$"))


def _described(within: str, info: dict[str, Any]) -> StoredObject:
    url = within + info["name"].removeprefix(_path(within))
    version = next((str(info[key]).strip('"') for key in _VERSION_KEYS if info.get(key)), None)
    if version is None:
        raise InputError(f"The server gives no ETag for {url}; copy the files to a folder.")
    return StoredObject(url, info["size"], version)


def _path(url: str) -> str:
    """Return BUCKET/KEY, as drivers name an object. Azure's URLs may add @ACCOUNT to a bucket."""
    bucket, slash, key = url.partition("://")[2].partition("/")
    return bucket.partition("@")[0] + slash + key


def _driver(url: str) -> str:
    return _DRIVERS[url.partition(":")[0].lower()]


def _s3_options(url: str, **options: int) -> dict[str, int]:
    """Return options for s3fs alone. By default it holds up to 500 MiB of a file in memory."""
    return options if _driver(url) == "s3fs" else {}


def _files(url: str) -> Any:
    variables = tuple(pair for pair in os.environ.items() if pair[0].startswith(_VARIABLES))
    with _connecting:
        return _connect(bucket_of(url), os.getpid(), variables)


@lru_cache(maxsize=8)
def _connect(bucket: str, process: int, variables: tuple[tuple[str, str], ...]) -> Any:
    """Make a client. The cache keeps one for each process and set of the provider's variables."""
    if find_spec(driver := _driver(bucket)) is None:
        package = "'fuzzyrules[s3]'" if driver == "s3fs" else driver
        raise SettingsError(f"{bucket} needs a driver; run pip install {package}.")
    import fsspec  # type: ignore[import-untyped]

    options: dict[str, Any] = {"skip_instance_cache": True, "use_listings_cache": False}
    if driver == "s3fs" and (region := os.environ.get("AWS_REGION")):
        options["client_kwargs"] = {"region_name": region}  # botocore knows only AWS_DEFAULT_REGION
    if driver == "adlfs":
        options["anon"] = False
    return fsspec.core.url_to_fs(bucket, **options)[0]
