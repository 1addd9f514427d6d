import shutil

import pytest

from tests.store.durability.checks import OLD
from tests.store.durability.processes import Process, mining


@pytest.fixture(scope="session")
def _last_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("last-night")
    assert Process(mining(folder, OLD)).wait().code == 0
    (folder / "out" / "plots").mkdir()
    for name in ("notes.txt", "plots/lift.svg"):
        (folder / "out" / name).write_text("mine")
    return folder


@pytest.fixture
def fresh(_last_night, tmp_path_factory):
    """Makes a folder with a store and an --out of one run, with a user's files in the latter."""

    def fresh():
        return shutil.copytree(_last_night, tmp_path_factory.mktemp("night"), dirs_exist_ok=True)

    return fresh
