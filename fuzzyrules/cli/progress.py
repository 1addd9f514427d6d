"""Showing the package's log on stderr: warnings as lines, and all else as progress."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fuzzyrules.schemas.names import printable

SECONDS_BETWEEN_LINES = 10

log = logging.getLogger("fuzzyrules")


def is_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


class _Bar:
    """Progress on a terminal. The bar fills if the amount of work is known, and else it pulses."""

    name = "terminal"

    def __init__(self) -> None:
        from rich import progress  # not at the top, where it would slow --help
        from rich.console import Console
        from rich.table import Column

        self._progress = progress.Progress(
            progress.TimeElapsedColumn(),
            progress.BarColumn(20),
            progress.TextColumn(
                "{task.description}", markup=False, table_column=Column(ratio=1, no_wrap=True)
            ),
            console=Console(stderr=True),
            transient=True,
            expand=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._progress.add_task("")
        [self._task] = self._progress.tasks

    def show(self, activity: str, done: int, total: int | None) -> None:
        # `Progress.update` cannot make a total unknown again, and stops the clock at the total.
        self._task.description, self._task.completed, self._task.total = activity, done, total
        if not self._progress.live.is_started:
            self._progress.start()
            self._progress.console.show_cursor()  # or a killed run would leave it hidden

    def print(self, line: str) -> None:
        """Print a line above the bar."""
        self._progress.console.out(line, highlight=False)

    def hide(self) -> None:
        self._progress.live.stop()

    close = hide


class _Lines:
    """Progress in a log: a line every few seconds, if the work has moved on."""

    name = "log"

    def __init__(self) -> None:
        self._activity: str | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._report, daemon=True).start()

    def _report(self) -> None:
        started, reported = time.monotonic(), None
        while not self._closed.wait(SECONDS_BETWEEN_LINES):
            if (activity := self._activity) not in (None, reported):
                self.print(f"after {time.monotonic() - started:,.0f} s: {activity}")
                reported = activity

    def show(self, activity: str, done: int, total: int | None) -> None:
        self._activity = activity

    def print(self, line: str) -> None:
        print(f"{line}\n", end="", file=sys.stderr, flush=True)  # one write, as two threads print

    def hide(self) -> None:
        self._activity = None

    def close(self) -> None:
        self._closed.set()


class _Handler(logging.Handler):
    """Prints warnings, with --verbose each INFO record, and records meant for this display.

    Such a record has `shown_on`, which is "terminal" or "log".
    """

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self.display = _Bar() if is_terminal() else _Lines()
        self._verbose = verbose

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            self.display.print(f"warning: {message}")
        elif getattr(record, "shown_on", None) == self.display.name:
            self.display.print(message)
        else:
            if self._verbose and record.levelno == logging.INFO:
                self.display.print(message)
            self.display.show(message, *getattr(record, "progress", (0, None)))


def hide_progress() -> None:
    """Make way for other output. The next record brings the progress back."""
    for handler in log.handlers:
        if isinstance(handler, _Handler):
            handler.display.hide()


@contextmanager
def showing_progress(verbose: bool) -> Iterator[None]:
    handler, before = _Handler(verbose), (log.level, log.propagate)
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.display.close()
        log.setLevel(before[0])
        log.propagate = before[1]
