import os
import shutil
import subprocess
from signal import SIGSTOP

import pytest

from fuzzyrules.store import atomic
from tests.paths import COMMAND
from tests.store.durability.checks import NEW, OLD, USERS_FILES, contents, published, users_files
from tests.store.durability.processes import Process, mining

OTHER = 54321  # a user and a group that are not ours
needs_root = pytest.mark.skipif(
    os.geteuid() != 0 or not shutil.which("setpriv"), reason="only root can give a folder away"
)


def as_plain_user(arguments):
    """Root without its capabilities is bound by permissions like any user."""
    plain = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    command = [*plain, COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def permissions(path):
    found = path.stat()
    return found.st_uid, found.st_gid, found.st_mode


def test_whatever_a_user_keeps_there_stays_as_it_is(fresh):
    out = (folder := fresh()) / "out"
    (out / "empty").mkdir(0o700)
    (out / "plots" / "rules.parquet").write_text("mine")
    (out / ".hidden").write_text("mine")
    (out / "dangling").symlink_to("nowhere")
    (out / "up").symlink_to(folder / "store")
    os.mkfifo(out / "pipe")
    out.chmod(0o750)
    names = ["empty", "plots", "plots/rules.parquet", ".hidden", "notes.txt", "pipe"]
    before = [(out / name).stat().st_ino for name in names]
    assert Process(mining(folder, NEW)).wait().code == 0
    assert published(out) == NEW
    assert [(out / name).stat().st_ino for name in names] == before
    assert [os.readlink(out / name) for name in ("dangling", "up")] == [
        "nowhere",
        f"{folder}/store",
    ]
    assert out.stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("name", ["rules.parquet", "manifest.json"])
def test_a_users_file_with_one_of_our_names_stops_the_run(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("{}")
    process = Process(mining(tmp_path, NEW)).wait()
    assert process.code == 2
    assert f"{name} was not written by fuzzyrules" in process.told
    assert contents(tmp_path) == {f"out/{name}": b"{}"}


def test_files_saved_just_before_the_swap_are_kept(fresh):
    out = (folder := fresh()) / "out"
    process = Process(mining(folder, NEW), strike=(SIGSTOP, "ctypes.dlopen")).wait_until_stopped()
    try:
        assert list(folder.glob(".*/notes.txt"))
        saved = dict.fromkeys(["notes.txt", "late.txt", "plots/lift.svg", "plots/late.svg"], b"new")
        for name, content in saved.items():
            atomic.write_file(out / name, content)
    finally:
        process.resume()
    assert (published(out), users_files(out)) == (NEW, saved)


def test_out_may_be_a_link(fresh):
    folder = fresh()
    (folder / "out").rename(folder / "real")
    (folder / "out").symlink_to("real")
    assert Process(mining(folder, NEW)).wait().code == 0
    assert (folder / "out").is_symlink()
    assert published(folder / "real") == NEW


def test_a_swap_in_steps_that_was_cut_short_is_undone(fresh):
    """What a kill can leave on a file system that cannot swap two folders at once."""
    folder = fresh()
    (folder / ".out.fuzzyrules-staging").mkdir()
    (folder / "out").rename(folder / ".out.fuzzyrules-staging.fuzzyrules-aside")
    assert Process(mining(folder, OLD)).wait().code == 0
    assert (published(folder / "out"), users_files(folder / "out")) == (OLD, USERS_FILES)
    assert sorted(os.listdir(folder)) == ["out", "store"]


@needs_root
def test_a_folder_that_the_user_may_not_write_to_is_refused_before_mining(fresh):
    out = (folder := fresh()) / "out"
    os.chown(out, OTHER, OTHER)
    out.chmod(0o755)
    before = contents(folder)
    process = as_plain_user(mining(folder, NEW))
    assert process.returncode == 2
    assert f"{out} is not writable" in process.stderr
    assert contents(folder) == before


@needs_root
@pytest.mark.parametrize("is_root", [True, False])
def test_the_folder_keeps_its_owner_group_and_mode(fresh, is_root):
    out = (folder := fresh()) / "out"
    for path, mode in ((out, 0o2777), (out / "plots", 0o755)):
        os.chown(path, OTHER, OTHER)
        path.chmod(mode)
    before = permissions(out), permissions(out / "plots")
    if is_root:
        assert Process(mining(folder, NEW)).wait().code == 0
    else:
        assert as_plain_user(mining(folder, NEW)).returncode == 0
    assert (published(out), users_files(out)) == (NEW, USERS_FILES)
    assert (permissions(out), permissions(out / "plots")) == before
    assert (out / "rules.parquet").stat().st_gid == OTHER  # as the folder's setgid bit asks
    assert sorted(os.listdir(folder)) == ["out", "store"]
