"""The bytes of a file, unpacked as they are read."""

import os
import re
import stat
import zipfile
import zlib
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
from isal import igzip, isal_zlib

from fuzzyrules.schemas.errors import InputError, SourceUnavailableError, is_panic

T = TypeVar("T")
Chunks = Iterator[tuple[bytes, bool]]
"""Pieces of a file, each with whether it is the last."""

CHUNK_BYTES = 8 << 20
HEAD_BYTES = 64

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
}
UNPACKING_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


@contextmanager
def file_errors(name: object) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise SourceUnavailableError(f"There is no file {name}; check the path.") from None
    except PermissionError:
        raise InputError(f"{name} may not be read by this user; check its rights.") from None
    except OSError as error:
        raise SourceUnavailableError(
            f"{name} cannot be read ({error.strerror or error}); check the path and its disk."
        ) from None


def first_bytes(path: Path) -> bytes:
    with file_errors(path):
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path} is a pipe or a device; save its rows as a file first.")
        with open(path, "rb", buffering=0) as file:
            return file.read(HEAD_BYTES)


def compression_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _COMPRESSIONS.items() if re.match(magic, head)), None)


def one_line(message: object, most: int = 200) -> str:
    """Shorten a library's message to one line of at most `most` characters, to quote it."""
    return " ".join(str(message).split()).rstrip(".")[:most]


def damaged(name: str, kind: str, cause: object) -> InputError:
    return InputError(
        f"{name} is cut short, damaged or no {kind} file ({one_line(cause, 160)}); "
        "copy or export it again."
    )


@contextmanager
def refusing_damage(name: str, kind: str, errors: tuple[type[Exception], ...]) -> Iterator[None]:
    """Report a library's `errors`, and its panics, as a damaged file."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, errors) or is_panic(error):
            raise damaged(name, kind, error) from None
        raise


def chunks_of(name: str, path: Path, compression: str | None) -> Chunks:
    """Yield a file's unpacked content in pieces of bounded size."""
    with file_errors(name), open(path, "rb") as file:
        stream: Any = file
        errors: tuple[Any, ...] = (*UNPACKING_ERRORS, isal_zlib.error) if compression else ()
        try:
            if compression == "gzip":
                stream = igzip.GzipFile(fileobj=file)  # type: ignore[no-untyped-call]
            elif compression == "xz":
                import lzma  # some builds of Python lack it

                errors += (lzma.LZMAError,)
                stream = lzma.LZMAFile(file)  # noqa: SIM115
            elif compression == "zip":
                archive = zipfile.ZipFile(file)
                stream = archive.open(_only_file(name, archive.namelist()))
            elif compression:
                codec = "bz2" if compression == "bzip2" else compression
                stream = pa.CompressedInputStream(pa.OSFile(os.fsencode(path)), codec)
            with stream:
                while len(chunk := stream.read(CHUNK_BYTES)) == CHUNK_BYTES:
                    yield chunk, False
        except errors as error:
            raise damaged(name, str(compression), error) from None
    yield chunk, True


def _only_file(name: str, paths: list[str]) -> str:
    files = [path for path in paths if not re.search(r"/$|^__MACOSX/|(^|/)\.", path)]
    if len(files) != 1:
        raise InputError(f"{name} is an archive of {len(files)} files; unpack it first.")
    return files[0]


def prefetched(items: Iterator[T]) -> Generator[T, None, None]:
    """Yield the items, making the next one on another thread meanwhile."""
    with ThreadPoolExecutor(1, "fuzzyrules-read") as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item
