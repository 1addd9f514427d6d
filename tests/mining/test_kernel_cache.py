"""Kernels are compiled once and kept, also where the package's folder cannot be written."""

import os
import shutil
import subprocess
import sys

from tests.paths import CHECKOUT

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
