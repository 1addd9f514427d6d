"""A Dask scheduler and two worker processes on loopback, started as a user starts them."""

import json
import socket
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from tests.flows.processes import Process, wait_for

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Each worker notes the jobs that it begins. The first to begin one while `fuse` exists is killed.
PRELOAD = """
import os, signal
from distributed import WorkerPlugin

class Witness(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish == "executing":
            with open("jobs", "a") as jobs:
                print(os.getpid(), key.partition("-")[0], file=jobs)
            try:
                os.unlink("fuse")
            except FileNotFoundError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

async def dask_setup(worker):
    await worker.plugin_add(plugin=Witness(), name="witness")
"""


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.workers = folder, []
        self._stack, self._numbers = stack, count()
        (folder / "witness.py").write_text(PRELOAD)
        told = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", told)
        self.scheduler.until(lambda: told.exists() and told.read_text().endswith("}"))
        self.address = json.loads(told.read_text())["address"]

    def _start(self, kind, *arguments):
        command, name = [DASK, kind, *arguments, *LOOPBACK], f"{kind}-{next(self._numbers)}"
        return self._stack.enter_context(Process(command, self.folder, name))

    def make_ready(self):
        self.workers = self.living()
        while len(self.workers) < 2:
            flags = ["--nthreads", 1, "--no-nanny", "--preload", "witness.py"]
            self.workers.append(self._start("worker", self.address, *flags))
        for worker in self.workers:
            worker.until(lambda worker=worker: "Registered to" in worker.err)
        (self.folder / "jobs").write_text("")

    def living(self):
        return [worker for worker in self.workers if worker.is_running()]

    def kill_at_the_next_job(self):
        (self.folder / "fuse").touch()

    def await_one_death(self):
        wait_for(lambda: len(self.living()) == 1)

    def jobs(self):
        """The process id and kind of each job begun."""
        lines = (self.folder / "jobs").read_text().splitlines()
        return [(int(pid), kind) for pid, kind in map(str.split, lines)]


@contextmanager
def metered(address):
    """Another address for the scheduler, and the sizes of all that passes through it."""
    sizes, port = [], int(address.rpartition(":")[2])

    def carry(source, sink):
        with suppress(OSError):
            while chunk := source.recv(1 << 16):
                sizes.append(len(chunk))
                sink.sendall(chunk)
            sink.shutdown(socket.SHUT_WR)

    def accept():
        with suppress(OSError):
            while True:
                near = stack.enter_context(listener.accept()[0])
                far = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=carry, args=ends, daemon=True).start()

    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=accept, daemon=True).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}", sizes
