"""Changes on disk that happen as a whole or not at all."""

import ctypes
import errno
import json
import os
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_AT_FDCWD = -100
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS
_encode = json.JSONEncoder(allow_nan=False).encode


def unique_name() -> str:
    return secrets.token_hex(8)


def to_json(value: Mapping[str, Any]) -> bytes:
    """Write JSON with a line for each key and record. `indent` would take ten times as long."""

    def shown(member: Any) -> str:
        if isinstance(member, list) and member and isinstance(member[0], dict):
            return "[\n  " + ",\n  ".join(map(_encode, member)) + "\n ]"
        return _encode(member)

    lines = [f" {_encode(key)}: {shown(member)}" for key, member in value.items()]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


@contextmanager
def replacing(path: Path, via: Path | None = None) -> Iterator[Path]:
    """Yield a temporary file in `via`, or else beside `path`. It then replaces `path`."""
    temporary = (via or path.parent) / f".{unique_name()}.tmp"
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_file(path: Path, content: bytes, via: Path | None = None) -> None:
    with replacing(path, via) as temporary:
        temporary.write_bytes(content)


def exchange(new: Path, target: Path) -> None:
    """Swap two folders, in one step where the file system can."""
    if _exchanged_by_kernel(os.fsencode(new), os.fsencode(target)):
        return
    aside = _aside(new)
    target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        aside.rename(target)
        raise
    aside.rename(new)


def settle_exchange(new: Path, target: Path) -> None:
    """Undo or finish a swap in several steps, if a kill cut one short."""
    if _aside(new).exists():
        _aside(new).rename(target if new.exists() and not target.exists() else new)


def _aside(new: Path) -> Path:
    return new.with_name(new.name + ".fuzzyrules-aside")


def _exchanged_by_kernel(first: bytes, second: bytes) -> bool:
    libc = ctypes.CDLL(None, use_errno=True)
    if sys.platform == "darwin":
        status = libc.renamex_np(first, second, _EXCHANGE)
    elif hasattr(libc, "renameat2"):
        status = libc.renameat2(_AT_FDCWD, first, _AT_FDCWD, second, _EXCHANGE)
    else:
        return False
    if status and (code := ctypes.get_errno()) not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
        raise OSError(code, os.strerror(code), os.fsdecode(second))
    return not status
