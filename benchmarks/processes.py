"""Contestants that are whole processes, so that starting Python and the imports are timed too."""

import os
import pickle
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.timing import Contestant, Work

CHECKOUT = Path(__file__).parents[1]
_CALL_PICKLED = "import pickle, sys; pickle.load(sys.stdin.buffer)()"


def python(folder: Path, *arguments: object, given: bytes = b"") -> None:
    """Run Python in a folder, with its byte code cached and Prefect's files kept there."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PREFECT_", "PYTHONDONTWRITEBYTECODE"))
    }
    overrides = {
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        "PYTHONPATH": str(CHECKOUT),
    }
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(
        command, env=inherited | overrides, cwd=folder, input=given, capture_output=True, check=True
    )


def command(folder: Path, *arguments: object) -> Work:
    """Return a call of `fuzzyrules` on the store in a folder."""
    return partial(
        python, folder.parent, "-m", "fuzzyrules", *arguments, "--store", folder / "store"
    )


def run(source: Path, folder: Path, flags: str = "") -> Work:
    return command(folder, "run", source, "--direct", "--out", folder / "out", *flags.split())


def cold(source: Path, folder: Path, flags: str = "", *, is_compiled: bool = False) -> Contestant:
    """A run on an empty store. Unless its kernels are compiled, it is first made once untimed."""
    work = run(source, folder, flags)
    if not is_compiled:
        work()
    return Contestant(work, before=partial(shutil.rmtree, folder, ignore_errors=True))


def peer(work: Work, folder: Path) -> Contestant:
    """A process that imports only what a peer's function needs, and calls it."""
    return Contestant(partial(python, folder, "-c", _CALL_PICKLED, given=pickle.dumps(work)))
