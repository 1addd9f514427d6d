"""Spreading work that releases the GIL over the cores, where there is enough of it."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

R = TypeVar("R")
T = TypeVar("T")

THREAD_FROM_STEPS = 200_000


def thread_count() -> int:
    if (chosen := os.environ.get("FUZZYRULES_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(threads, "fuzzyrules")


def _offer(work: Callable[[], R]) -> Future[R]:
    """Offer work to the pool. The caller does it if no thread has begun, so offers may nest."""
    return _pool(thread_count(), os.getpid()).submit(work)


def in_threads(function: Callable[[T], R], jobs: Iterable[T], steps: int) -> list[R]:
    """Map over jobs that take about `steps` in all, on threads where that pays."""
    if steps < THREAD_FROM_STEPS:
        return [function(job) for job in jobs]
    waiting = deque(enumerate(jobs))
    results: dict[int, R] = {}
    errors: dict[int, Exception] = {}

    def work() -> None:
        while not errors:
            try:
                number, job = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = function(job)
            except Exception as error:  # noqa: BLE001
                errors[number] = error

    helpers = [_offer(work) for _ in range(min(thread_count(), len(waiting)) - 1)]
    try:
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]  # the one that a single thread would have met
    return [results[number] for number in range(len(results))]


def few_at_once(function: Callable[[T], R], jobs: Iterable[T], most: int) -> Iterator[R]:
    """Yield each job's result in order, working on `most` at a time. Calls may not nest.

    The pool's lasting threads do the work. The C library keeps a heap for each thread, so new ones
    would not reuse the memory that the stage before has freed.
    """
    begun: deque[Future[R]] = deque()
    try:
        for job in jobs:
            if len(busy := [future for future in begun if not future.done()]) >= most:
                wait(busy, return_when=FIRST_COMPLETED)
            while begun and begun[0].done():
                yield begun.popleft().result()
            begun.append(_offer(partial(function, job)))
        while begun:
            yield begun[0].result()
            begun.popleft()
    finally:
        wait([future for future in begun if not future.cancel()])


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
    pending = _offer(work)
    try:
        yield
    except BaseException:
        if not pending.cancel():
            pending.exception()
        raise
    if pending.cancel():
        work()
    else:
        pending.result()
