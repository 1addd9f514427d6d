"""A flow run from the command line, where the terminal is ours and not Prefect's."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fuzzyrules.flows.cluster import check_dask
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.manifest import Manifest


def run_as_flow(job: Job) -> Manifest:
    check_dask(job.settings.dask)
    stop_telemetry()
    from fuzzyrules.flows.orchestration.server import prefect_server

    with exiting_on_sigterm(128 + signal.SIGTERM), prefect_server():
        from fuzzyrules.flows.mining import run_job

        with _quiet_console():
            return run_job(job).manifest


def stop_telemetry() -> None:
    """Turn off Prefect's usage reports. Call this before Prefect is imported."""
    os.environ["DO_NOT_TRACK"] = "1"


@contextmanager
def exiting_on_sigterm(code: int) -> Iterator[None]:
    """Turn SIGTERM into an exit with this code, so that clean-up still runs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(code))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep Prefect's log off the console, unless PREFECT_LOGGING_LEVEL is set."""
    from prefect.logging.handlers import PrefectConsoleHandler

    def is_wanted(_: logging.LogRecord) -> bool:
        return "PREFECT_LOGGING_LEVEL" in os.environ

    consoles = [
        handler for handler in logging.root.handlers if isinstance(handler, PrefectConsoleHandler)
    ]
    for console in consoles:
        console.addFilter(is_wanted)
    try:
        yield
    finally:
        for console in consoles:
            console.removeFilter(is_wanted)
