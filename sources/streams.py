"""The bytes of a file, unpacked as they are read."""

import os
import re
import stat
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError, SourceUnavailableError

T = TypeVar("T")

CHUNK_BYTES = 8 << 20

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
}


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
            return file.read(64)


def compression_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _COMPRESSIONS.items() if re.match(magic, head)), None)


def damaged(name: str, kind: str, cause: object) -> InputError:
    said = " ".join(str(cause).split()).rstrip(".")[:160]
    return InputError(
        f"{name} is cut short, damaged or no {kind} file ({said}); copy or export it again."
    )


def chunks_of(name: str, path: Path, compression: str | None) -> Iterator[tuple[bytes, bool]]:
    """The content in pieces of bounded size, each with whether it is the last."""
    with file_errors(name), open(path, "rb") as file, _unpacked(name, file, compression) as stream:
        while len(chunk := stream.read(CHUNK_BYTES)) == CHUNK_BYTES:
            yield chunk, False
    yield chunk, True


@contextmanager
def _unpacked(name: str, file: Any, compression: str | None) -> Iterator[Any]:
    if compression is None:
        yield file
        return
    faults: tuple[Any, ...] = (OSError, EOFError, pa.ArrowInvalid)
    try:
        if compression == "gzip":
            from isal import igzip, isal_zlib

            faults += (isal_zlib.error,)
            yield igzip.GzipFile(fileobj=file)  # type: ignore[no-untyped-call]
        elif compression == "xz":
            import lzma

            faults += (lzma.LZMAError,)
            with lzma.LZMAFile(file) as stream:
                yield stream
        elif compression == "zip":
            import zipfile
            import zlib

            faults += (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError)
            with zipfile.ZipFile(file) as archive:
                yield archive.open(_only_member(name, archive.namelist()))
        else:
            codec = "bz2" if compression == "bzip2" else compression
            yield pa.CompressedInputStream(pa.OSFile(os.fsencode(file.name)), codec)
    except faults as error:
        raise damaged(name, compression, error) from None


def _only_member(name: str, members: list[str]) -> str:
    files = [one for one in members if not re.search(r"/$|^__MACOSX/|(^|/)\.", one)]
    if len(files) != 1:
        raise InputError(f"{name} is an archive of {len(files)} files; unpack it first.")
    return files[0]


def ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items, each made on another thread while the one before is in use."""
    with ThreadPoolExecutor(1, "fuzzyrules-read") as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item
