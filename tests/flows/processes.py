"""Real processes, and waiting for what they do."""

import json
import os
import re
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil

from tests.paths import COMMAND

PATIENCE_SECONDS = 300  # only a failing test waits this long


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return found


@contextmanager
def dead_port():
    """A port of our own on which nothing answers."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening_hosts(processes):
    hosts = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            hosts |= {one.laddr.ip for one in process.net_connections() if one.status == "LISTEN"}
    return hosts


class Process:
    """A command with its output in files. Leaving the block ends it and all that it started."""

    def __init__(self, command, folder, name="process", **environment):
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        self.family = set()
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = psutil.Popen(
                [str(word) for word in command],
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    @property
    def err_lines(self):
        """The lines on stderr, without those that only a slow machine gets."""
        return [line for line in self.err.splitlines() if not re.match(r"after \d+ s: ", line)]

    def is_running(self):
        """Asking also notes its descendants, which cannot be found once it has ended."""
        with suppress(psutil.NoSuchProcess):
            self.family.update(self.popen.children(recursive=True))
        return self.popen.poll() is None

    def until(self, condition):
        def holds():
            is_running, found = self.is_running(), condition()
            assert found or is_running, self.err
            return found

        return wait_for(holds)

    def wait(self):
        wait_for(lambda: not self.is_running())
        return self.popen.returncode

    def survivors(self):
        return [process for process in self.family if is_alive(process)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.is_running():
            self.popen.terminate()
            with suppress(psutil.TimeoutExpired):
                self.popen.wait(30)
        for process in [self.popen, *self.survivors()]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


class Serving(Process):
    def __init__(self, project, flags, name="serve", **environment):
        command = [COMMAND, "serve", project.config, "--json", *flags]
        environment |= {
            "PREFECT_SERVER_API_PORT": "0",
            "PREFECT_RUNNER_POLL_FREQUENCY": "1",
            "PREFECT_SERVER_DEPLOYMENTS_CONCURRENCY_SLOT_WAIT_SECONDS": "1",
        }
        super().__init__(command, project.folder, name, **environment)
        self.project = project

    def __enter__(self):
        try:
            self.until(lambda: self.out.endswith("}\n"))
        except BaseException:
            self.__exit__()
            raise
        self.told = json.loads(self.out)
        self.api_url, self.deployment_id = self.told["api_url"], self.told["deployment_id"]
        return self
