"""Spreading work that releases the GIL over the cores, where there is enough of it."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from itertools import pairwise
from threading import Event
from typing import TypeVar, cast

R = TypeVar("R")
S = TypeVar("S")
T = TypeVar("T")

THREAD_FROM_STEPS = 200_000
STEPS_PER_PIECE = 10_000_000

_given_up: ContextVar[tuple[Event, ...]] = ContextVar("given_up", default=())
"""Events that cancel the current work. One is set when a caller stops waiting for it."""


def thread_count() -> int:
    if (chosen := os.environ.get("FUZZYRULES_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def let_ctrl_c_end_waits() -> None:
    """Undo what importing Polars does: its handler makes the system resume an interrupted wait."""
    signal.siginterrupt(signal.SIGINT, True)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(threads, "fuzzyrules")


def _offer(work: Callable[[], R], given_up: Event) -> Future[R]:
    """Submit work to the pool. Calls may nest, as callers do any work that no thread has begun.

    Once `given_up` is set, any `in_threads` within the work stops before its next job.
    """
    context = copy_context()
    context.run(_given_up.set, (*_given_up.get(), given_up))
    return _pool(thread_count(), os.getpid()).submit(context.run, work)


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
                if any(event.is_set() for event in _given_up.get()):
                    raise CancelledError
                results[number] = function(job)
            except Exception as error:  # noqa: BLE001
                errors[number] = error

    given_up = Event()
    helpers = [_offer(work, given_up) for _ in range(min(thread_count(), len(waiting)) - 1)]
    try:
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        given_up.set()
        wait([helper for helper in helpers if not helper.cancel()])
        raise
    if errors:
        raise errors[min(errors)]  # the one that a single thread would have met
    return [results[number] for number in range(len(results))]


def few_at_once(function: Callable[[T], R], jobs: Iterable[T], most: int) -> Iterator[R]:
    """Yield each job's result in order, working on `most` at a time. Calls may not nest.

    The pool's long-lived threads do the work. The C library keeps a heap for each thread, so new
    ones would not reuse the memory that the stage before has freed.
    """
    begun, given_up = deque[Future[R]](), Event()
    try:
        for job in jobs:
            if len(busy := [future for future in begun if not future.done()]) >= most:
                wait(busy, return_when=FIRST_COMPLETED)
            while begun and begun[0].done():
                yield begun.popleft().result()
            begun.append(_offer(partial(function, job), given_up))
        while begun:
            yield begun[0].result()
            begun.popleft()
    finally:
        given_up.set()
        wait([future for future in begun if not future.cancel()])


def piece_count(steps: int) -> int:
    """Return into how many pieces to cut some work, to share it out and to notice Ctrl-C soon."""
    return 1 if steps < THREAD_FROM_STEPS else max(thread_count() * 4, steps // STEPS_PER_PIECE)


def over_ranges(function: Callable[[int, int], R], size: int, steps: int) -> list[R]:
    """Call function(start, stop) on consecutive ranges that cover 0..size."""
    pieces = max(1, min(size, piece_count(steps)))
    edges = [size * piece // pieces for piece in range(pieces + 1)]
    return in_threads(lambda edge: function(*edge), pairwise(edges), steps)


@contextmanager
def meanwhile(work: Callable[[], object], steps: int) -> Iterator[None]:
    """Run `work` concurrently with the block. Wait for it at the end, and raise its error."""
    if steps < THREAD_FROM_STEPS or thread_count() == 1:
        work()
        yield
        return
    pending = _offer(work, given_up := Event())
    try:
        yield
    except BaseException:
        given_up.set()
        if not pending.cancel():
            pending.exception()
        raise
    if pending.cancel():
        work()
    else:
        pending.result()


def calling_back_here(work: Callable[[Callable[[T], R]], S], callback: Callable[[T], R]) -> S:
    """Return work(callback), but run the callback, which may be called once, on this thread.

    Polars calls back on threads of its own, which Ctrl-C does not reach, and rewrites the errors.
    """
    question, answer = Future[T](), Future[R]()

    def relay(argument: T) -> R:
        question.set_result(argument)
        return answer.result()

    with ThreadPoolExecutor(1) as background:
        try:
            done = background.submit(work, relay)
            wait(cast(list[Future[object]], [question, done]), return_when=FIRST_COMPLETED)
            if question.done():
                answer.set_result(callback(question.result()))
        finally:
            answer.cancel()
    return done.result()
