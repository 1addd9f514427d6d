"""What a flow run's log says, in Prefect's UI and on the console."""

import logging
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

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


class _RunLogs(APILogHandler):
    """One handler for the flow runs of all threads, as they share one logger and its level."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._runs: list[str | None] = []
        self._changing = threading.Lock()
        self._level_before = logging.NOTSET
        self.addFilter(lambda _: flow_run.id in self._runs)

    @contextmanager
    def attached(self) -> Iterator[None]:
        with self._changing:
            if not self._runs:
                self._level_before = log.level
                log.setLevel(log.level or logging.INFO)
                log.addHandler(self)
            self._runs.append(flow_run.id)
        try:
            yield
        finally:
            with self._changing:
                self._runs.remove(flow_run.id)
                if not self._runs:
                    log.removeHandler(self)
                    log.setLevel(self._level_before)


_run_logs = _RunLogs()


def logging_to_prefect() -> AbstractContextManager[None]:
    """Send this flow run's progress to its log in Prefect."""
    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_without_traceback)  # stays: Prefect logs after we end
    return _run_logs.attached()
