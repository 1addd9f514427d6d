"""Spreading work that releases the GIL over the cores, where there is enough of it."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

R = TypeVar("R")
T = TypeVar("T")

THREAD_FROM_STEPS = 200_000

_this_thread = threading.local()


def thread_count() -> int:
    if (chosen := os.environ.get("FUZZYRULES_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(
        threads, "fuzzyrules", initializer=lambda: setattr(_this_thread, "in_pool", True)
    )


def in_threads(function: Callable[[T], R], jobs: Iterable[T], steps: int) -> list[R]:
    """Map over jobs that take about `steps` in all, on threads where that pays."""
    threads = thread_count()
    if steps < THREAD_FROM_STEPS or threads == 1 or hasattr(_this_thread, "in_pool"):
        return [function(job) for job in jobs]
    return list(_pool(threads, os.getpid()).map(function, jobs))


def over_ranges(function: Callable[[int, int], R], size: int, steps: int) -> list[R]:
    """Call function(start, stop) on consecutive ranges that cover 0..size."""
    pieces = 1 if steps < THREAD_FROM_STEPS else max(1, min(size, thread_count() * 4))
    edges = [size * piece // pieces for piece in range(pieces + 1)]
    return in_threads(lambda edge: function(*edge), pairwise(edges), steps)


@contextmanager
def meanwhile(work: Callable[[], object], steps: int) -> Iterator[None]:
    """Do `work` beside the block. Both are over, and either may have raised, when it ends."""
    if steps < THREAD_FROM_STEPS or thread_count() == 1:
        work()
        yield
        return
    with ThreadPoolExecutor(1) as background:
        pending = background.submit(work)
        yield
        pending.result()
