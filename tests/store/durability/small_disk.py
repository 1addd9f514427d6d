"""Run in a mount namespace of its own: mines on a disk that has a little more room each time."""

import io
import os
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import fuzzyrules
from fuzzyrules.cli.main import main
from tests.store.durability.checks import (
    NEW,
    OLD,
    USERS_FILES,
    published,
    users_files,
    whole_entries,
)
from tests.store.durability.processes import mining

PAGE = 4096


def mount(folder):
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder], check=True)


def command(arguments):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as told:
        return main(list(map(str, arguments))), told.getvalue()


def fill(disk, spare):
    (disk / "ballast").unlink(missing_ok=True)
    (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - spare))


def fills_up(folder):
    mount(disk := folder / "disk")
    for name in ("store", "out"):
        shutil.copytree(folder / name, disk / name)
    store, good = disk / "store", fuzzyrules.show(store=disk / "store")["run_id"]
    # Each run resumes from the last, and gets further.
    for pages in range(0, 200, 2):
        fill(disk, pages * PAGE)
        code, told = command(mining(disk, NEW))
        assert whole_entries(store)
        assert users_files(disk / "out") == USERS_FILES
        if code == 0:
            break
        assert (code, "free some space" in told) == (1, True), told
        assert fuzzyrules.show(store=store)["run_id"] == good
        assert published(disk / "out") == OLD, told
        assert sorted(os.listdir(disk)) == ["ballast", "out", "store"]
    assert pages > 8
    assert published(disk / "out") == NEW
    assert set(fuzzyrules.runs(store=store)["status"][1:-1]) == {"failed"}
    fill(disk, 0)
    assert fuzzyrules.gc(keep_last=1, store=store)["freed_bytes"]
    assert fuzzyrules.verify(store=store)


def holds_a_mount(folder):
    mount(folder / "out" / "drive")
    (folder / "out" / "drive" / "mine").touch()
    code, told = command(mining(folder, NEW))
    assert (code, "holds the mount" in told) == (2, True), told
    assert (folder / "out" / "drive" / "mine").exists()


if __name__ == "__main__":
    fills_up(Path(sys.argv[1]))
    holds_a_mount(Path(sys.argv[1]))
