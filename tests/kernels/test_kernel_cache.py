"""Kernels are compiled once and kept, also where the package's folder cannot be written."""

import os
import shutil
import subprocess
import sys

from fuzzyrules.kernels.compiled import COMPILING
from tests.paths import CHECKOUT, DATA

PROGRAM = """
import numpy as np
from fuzzyrules.kernels import lookup

assert lookup.__file__.startswith({site!r})
pairs = np.arange(10_000, dtype=np.int32).reshape(-1, 2)
assert lookup.rows_of(pairs[::-1].copy(), pairs).tolist() == list(range(4_999, -1, -1))
print(sum(lookup._find.sized(0).stats.cache_hits.values()))
"""


def test_a_read_only_install_with_no_home_folder(tmp_path):
    site, nowhere, scratch = tmp_path / "site", tmp_path / "no-home", tmp_path / "tmp"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(CHECKOUT / "fuzzyrules", site / "fuzzyrules", ignore=skipped)
    # Permissions do not stop root, but a file in the folder's place stops anyone.
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    nowhere.touch()
    scratch.mkdir()
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {"HOME": str(nowhere), "XDG_CACHE_HOME": str(nowhere), "TMPDIR": str(scratch)}

    def cache_hits():
        command = [sys.executable, "-c", PROGRAM.format(site=str(site))]
        return int(subprocess.check_output(command, env=environment, cwd=site))

    assert [cache_hits(), cache_hits()] == [0, 1]
    assert list(scratch.rglob("*.nbi"))


FIRST_RUN = """
import sys, threading
from numba.core import event
from fuzzyrules.cli.main import main

class Compilations(event.Listener):
    def on_start(self, started):
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("fuzzyrules"):
            print("compiled", function.__name__, threading.current_thread().name, file=sys.stderr)
    def on_end(self, ended): ...

event.register("numba:compile", Compilations())
main(sys.argv[1:])
"""


def test_the_first_run_says_that_it_compiles_and_does_so_ahead(tmp_path):
    def run(store):
        arguments = ["run", DATA / "adult.toml", "--direct", "--store", store, "--out", "out"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
        command = [sys.executable, "-c", FIRST_RUN, *arguments, "--verbose"]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        return done.stderr

    first, second = run("first"), run("second")
    assert (first.count(COMPILING), second.count(COMPILING)) == (1, 0)
    for kernel in ("count_crisp", "count_graded", "_join_and_prune", "_split"):
        assert first.count(f"compiled {kernel} ") == 1  # so the guess of its types was right
    assert "fuzzyrules-compile" in first
