import shutil
import subprocess
import sys

import pytest

import fuzzyrules
from tests.paths import CHECKOUT
from tests.store.durability.checks import NEW, OLD, published, whole_entries
from tests.store.durability.processes import PATIENCE, Process, mining

OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def test_a_disk_that_fills_up_at_each_stage(fresh):
    folder = fresh()
    trial = [*OWN_MOUNTS, "mount", "-t", "tmpfs", "tmpfs", folder]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("this system lets no process mount a small disk of its own")
    script = [*OWN_MOUNTS, sys.executable, "-m", "tests.store.durability.small_disk", folder]
    done = subprocess.run(script, cwd=CHECKOUT, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("largest_file", [1000, 4000, 8000])
def test_a_write_that_the_system_refuses(fresh, largest_file):
    folder = fresh()
    process = Process(mining(folder, NEW), largest_file=largest_file).wait()
    assert process.code == 1
    assert "Cannot write" in process.told
    assert "Traceback" not in process.told
    assert whole_entries(folder / "store")
    assert published(folder / "out") == OLD
    assert fuzzyrules.show(store=folder / "store")["rules"] == 21
