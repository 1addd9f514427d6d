"""Numba kernels: compiled on first use, cached on disk, and run without the GIL.

A kernel is a plain function over NumPy arrays. Importing Numba takes longer than a tiny job does,
so such a job runs the same function uncompiled.
"""

import logging
import os
import tempfile
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

COMPILE_FROM_STEPS = 2_000  # a twentieth of this, once Numba is imported

COMPILING = "Compiling for this kind of table. That takes up to 15 s, and later runs skip it."

always_compiled = ContextVar("always_compiled", default=False)
_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call this function. Numba's cache misses an edit to it from another file."""
    _unregistered.append(function)
    return function


def popcount(word: np.uint64) -> int:
    """Count the set bits. In a kernel this is the processor's own instruction."""
    return int(word).bit_count()


class Kernel(Generic[P, R]):
    """A decorator. `kernel.sized(steps)(...)` runs a job of about that many inner steps."""

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = function
        self._compiled: Callable[P, R] | None = None

    def sized(self, steps: int) -> Callable[P, R]:
        least = COMPILE_FROM_STEPS // (20 if _numba.cache_info().currsize else 1)
        if self._compiled is None and steps < least and not always_compiled.get():
            return np.errstate(over="ignore")(self._function)
        return self.compiled

    @property
    def compiled(self) -> Callable[P, R]:
        if self._compiled is None:
            with _compiling:
                self._compiled = self._compiled or _compile(self._function)
        return self._compiled


@cache
def _numba() -> Any:
    import numba
    import numba.core.event
    import numba.extending

    class Notice(numba.core.event.Listener):  # type: ignore[misc]
        is_given = False

        def on_start(self, event: Any) -> None:
            is_ours = event.data["dispatcher"].py_func.__module__.startswith(__package__)
            if is_ours and not self.is_given:
                self.is_given = True
                logging.getLogger("fuzzyrules").info(COMPILING, extra={"shown_on": "terminal"})

        def on_end(self, event: Any) -> None:
            """A listener must define this method."""

    numba.core.event.register("numba:compile", Notice())

    def signature_and_code(context: Any, word: Any) -> Any:
        return numba.int64(numba.uint64), lambda _, builder, __, words: builder.ctpop(words[0])

    instruction = numba.extending.intrinsic(signature_and_code)
    numba.extending.overload(popcount, strict=False)(lambda word: lambda word: instruction(word))
    return numba


def _compile(function: Callable[P, R]) -> Callable[P, R]:
    numba = _numba()
    while _unregistered:
        numba.extending.register_jitable(forceinline=True, error_model="numpy")(_unregistered.pop())

    def jit(cached: bool) -> Callable[P, R]:
        decorator = numba.njit(nogil=True, cache=cached, error_model="numpy")
        compiled: Callable[P, R] = decorator(function)
        return compiled

    try:
        return jit(cached=True)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        if folder := _private_temporary_folder():
            numba.config.CACHE_DIR = str(folder)
        return jit(cached=folder is not None)


def _private_temporary_folder() -> Path | None:
    """Return a cache folder that nobody else can write to, as Numba runs what it finds there."""
    try:
        folder = Path(tempfile.gettempdir(), f"fuzzyrules-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
