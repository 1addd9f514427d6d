"""Starting a run from the command line: early checks, compiling ahead, and a quiet Prefect."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from fuzzyrules.flows.cluster import check_dask
from fuzzyrules.kernels.warm_up import compiling_ahead, is_first_run
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.tasks.load.stage import about_lookup
from fuzzyrules.tasks.publish.destination import check_destinations
from fuzzyrules.tasks.qualify.excluding import check_exclusions
from fuzzyrules.tasks.rules.sides import check_sides
from fuzzyrules.tasks.shape.naming import column_settings, table_columns, unwanted_columns
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.validate.schema_file import schema_of

TINY_FILE_BYTES = 2000


def compiling_if_first(job: Job) -> AbstractContextManager[None]:
    """Compile the kernels in the background, unless they are cached or the table is tiny."""
    path = job.location or ""
    is_tiny = os.path.isfile(path) and os.path.getsize(path) < TINY_FILE_BYTES
    return compiling_ahead(job.settings) if not is_tiny and is_first_run() else nullcontext()


def preflight(job: Job) -> None:
    """Refuse what can be refused at once, so that the user does not wait for the server."""
    check_destinations(job)
    schema_of(job)
    if job.base_run is not None or job.loaded:
        return
    parts = find_parts(job.source, job.settings)
    for name in job.settings.lookups:
        with about_lookup(name):
            find_parts((lookup := job.of_lookup(name)).source, lookup.settings)
    if job.location is None or is_database_url(job.location) or job.settings.query:
        return  # opening a query would run it twice
    if is_object_url(job.location):
        return  # opening an object would download it, though the store may have its rows
    columns = parts[0].open().columns
    if len(parts) == 1 and not job.settings.lookups:
        columns = table_columns(job.settings, columns)
        unwanted_columns(job.settings, columns)
        check_exclusions(job.settings, columns)
        column_settings(job.settings, columns)
        check_sides(job.settings, columns)


def run_as_flow(job: Job) -> StoredRun:
    check_dask(job.settings.dask)
    stop_telemetry()
    from fuzzyrules.flows.orchestration.server import prefect_server

    with exiting_on_sigterm(128 + signal.SIGTERM), prefect_server():
        from fuzzyrules.flows.mining import run_job

        with _quiet_console():
            return run_job(job)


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
