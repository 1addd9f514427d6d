"""What a flow run's log says, in Prefect's UI and on the console."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.names import printable
from fuzzyrules.tasks.session import log


def _without_traceback(record: logging.LogRecord) -> bool:
    """Log our own errors without a traceback, as their message gives the cause and the fix."""
    error = record.exc_info and record.exc_info[1]
    if isinstance(error, FuzzyRulesError):
        record.msg, record.args, record.exc_info = printable(str(error)), (), None
    return True


@contextmanager
def logging_to_prefect() -> Iterator[None]:
    """Send this flow run's progress to its log in Prefect."""
    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_without_traceback)  # stays: Prefect logs after we end
    ours, handler, level = flow_run.id, APILogHandler(logging.INFO), log.level
    handler.addFilter(lambda _: flow_run.id == ours)
    log.addHandler(handler)
    log.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
