"""The command in a process of its own, which can be struck at a chosen step.

Processes are forked from a server that has made the imports, so each starts in milliseconds.
"""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

from tests.paths import PAPER

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [f"fuzzyrules.{name}" for name in ("cli.main", "cli.mining", "cli.auditing", "api")]
    + ["pandera.strategies", "pandera.backends.polars.register"]
)
_EVENTS = {"open", "os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "ctypes.dlopen"}
PATIENCE = 120


def mining(folder, beta, *more):
    places = ["--store", folder / "store", "--out", folder / "out"]
    return ["run", PAPER, "--direct", "--lambda", 3, "--beta", beta, *places, *more]


class Process:
    """A step is an operation on a file. `strike` is a signal and a step's number or part of it."""

    def __init__(self, arguments, strike=None, largest_file=None):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name)
        work = (list(map(str, arguments)), self._log, strike, largest_file)
        self._process = _FORKS.Process(target=_run, args=work, daemon=True)
        self._process.start()

    def wait(self):
        self._process.join(PATIENCE)
        self.code = self._process.exitcode
        self._process.kill()
        self.told, steps = ((self._log / name).read_text() for name in ("told", "steps"))
        self.steps = steps.splitlines()
        self._folder.cleanup()
        return self

    def is_alive(self):
        return self._process.is_alive()

    def wait_until_stopped(self):
        deadline = time.monotonic() + PATIENCE
        while not (self._log / "struck").exists():
            self._process.join(0.01)
            assert self._process.is_alive() and time.monotonic() < deadline, self.wait().told
        return self

    def resume(self):
        """Sent until it tells, since the process may not quite have stopped yet."""
        while self._process.is_alive() and (self._log / "struck").exists():
            os.kill(self._process.pid, signal.SIGCONT)
            self._process.join(0.01)
        return self.wait()


def _run(arguments, log, strike, largest_file):
    from fuzzyrules.cli.main import main

    told, steps = (os.open(log / name, os.O_WRONLY | os.O_CREAT) for name in ("told", "steps"))
    os.dup2(told, 1)
    os.dup2(told, 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    taken = 0

    def watch(event, details):
        nonlocal taken, strike
        if event not in _EVENTS or str(details[0]).startswith(sys.prefix):
            return
        step = f"{event} {' '.join(map(str, details[:2]))}"
        if ".py" in step:
            return
        os.write(steps, f"{step}\n".encode())
        taken += 1
        if strike and (
            strike[1] == taken - 1 or (isinstance(strike[1], str) and strike[1] in step)
        ):
            sent, strike = strike[0], None
            (log / "struck").touch()
            if sent == signal.SIGSTOP:
                # A stop sent to the whole process lets a worker thread run on past this step.
                signal.raise_signal(sent)
            else:
                os.kill(os.getpid(), sent)
            (log / "struck").unlink()

    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    else:
        sys.addaudithook(watch)
    sys.exit(main(arguments))
