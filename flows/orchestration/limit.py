"""Ends a run that takes too long, or whose serving process is gone."""

import faulthandler
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from fuzzyrules.options import whole_number
from fuzzyrules.schemas.errors import FuzzyRulesError, LimitError, SettingsError
from fuzzyrules.tasks.session import log

TIMEOUT_SECONDS = 12 * 60 * 60
GRACE_SECONDS = 5
"""How long a run that was told to stop has to record why, before its process is killed."""

_STDERR = 2
_ORPHANED = "The process that served this run has ended; start it again."


def checked_timeout(seconds: Any) -> int:
    return whole_number("timeout_seconds", seconds, 0, 10**9)


@contextmanager
def limited(seconds: int, *, owns_process: bool) -> Iterator[None]:
    """Raise LimitError in the block after `seconds`. 0 sets no limit.

    Native code cannot be interrupted, so a run that has a process to itself is then killed.
    Prefect's own timeout would wait for that code to return.
    """
    if seconds and owns_process:
        log.info("time limit: %s s", f"{seconds:,}")
        # This timer needs no GIL. It stays set, as a stuck thread can block the process's exit.
        faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=_STDERR)
    is_main = threading.current_thread() is threading.main_thread()  # only it takes signals
    if seconds and not (is_main or owns_process):
        raise SettingsError("timeout_seconds works on the main thread only; leave it out here.")
    if not (is_main and (seconds or owns_process)):
        yield
        return
    causes: list[FuzzyRulesError] = []
    finished = threading.Event()

    def raise_cause(*_: object) -> None:
        if causes and not finished.is_set():
            raise causes[0]

    def stop(cause: FuzzyRulesError) -> None:
        causes.append(cause)
        if not finished.is_set():
            log.error("Stopping the run: %s", cause)  # the only record, if the process is killed
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    def stop_at_limit() -> None:
        if not finished.wait(seconds):
            fix = "check its source, or raise timeout_seconds (--timeout-seconds)"
            stop(LimitError(f"The run took over {seconds:,} s; {fix}."))

    def stop_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            stop(FuzzyRulesError(_ORPHANED))
            time.sleep(GRACE_SECONDS)
            os._exit(1)  # Prefect would keep calling the dead server for minutes

    before = signal.signal(signal.SIGUSR1, raise_cause)
    try:
        for is_wanted, watch in ((seconds, stop_at_limit), (owns_process, stop_with_parent)):
            if is_wanted:
                threading.Thread(target=copy_context().run, args=[watch], daemon=True).start()
        yield
    finally:
        finished.set()
        if not causes:  # otherwise the signal may still be on its way
            signal.signal(signal.SIGUSR1, before)
