"""The output and the store agree, whatever happens between the change of one and the other."""

import errno
import shutil
from signal import SIGINT, SIGKILL

import pytest

import fuzzyrules
from fuzzyrules.store import atomic
from tests.paths import PAPER
from tests.store.durability.checks import NEW, OLD, published, run_in
from tests.store.durability.processes import Process, mining


def mine(folder, **settings):
    places = {"store": folder / "store", "out": folder / "out"}
    return fuzzyrules.mine(PAPER, lambda_=3, beta=NEW, **places, **settings)


def step_that_confirms(steps):
    return next(at for at, step in enumerate(steps) if ".pending " in step and "rename" in step)


@pytest.mark.parametrize(
    "failing", ["os.replace", "shutil.rmtree", "fuzzyrules.store.layout.locked"]
)
def test_a_full_disk_after_the_output_has_changed_fails_no_run(fresh, monkeypatch, failing):
    folder, exchange = fresh(), atomic.exchange

    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:

        def exchange_and_fill_up(new, target):
            exchange(new, target)
            patch.setattr(failing, full)

        patch.setattr(atomic, "exchange", exchange_and_fill_up)
        result = mine(folder, keep_runs=1)
    assert (published(folder / "out"), run_in(folder / "out")) == (NEW, result.run_id)
    verified = fuzzyrules.verify(store=folder / "store")
    assert (verified.run_id, verified.problems) == (result.run_id, [])


@pytest.mark.parametrize("sent", [SIGKILL, SIGINT])
@pytest.mark.parametrize(
    "next_command",
    [
        lambda folder: fuzzyrules.gc(keep_last=1, store=folder / "store")["kept_runs"][-1],
        lambda folder: fuzzyrules.show(store=folder / "store")["run_id"],
        lambda folder: mine(folder).manifest["baseline_run"],
    ],
    ids=["gc", "show", "run"],
)
def test_the_next_command_knows_a_run_that_was_struck_after_publishing(fresh, sent, next_command):
    step = step_that_confirms(Process(mining(fresh(), NEW)).wait().steps)
    folder = fresh()
    assert Process(mining(folder, NEW), strike=(sent, step)).wait().code != 0
    assert published(folder / "out") == NEW
    struck = run_in(folder / "out")
    assert next_command(folder) == struck
    assert fuzzyrules.verify(struck, store=folder / "store").problems == []


def test_going_back_to_an_older_run_survives_a_kill(fresh):
    folder = fresh()
    older = fuzzyrules.show(store=folder / "store")["run_id"]
    mine(folder)
    copy = shutil.copytree(folder, folder.with_name(folder.name + "-copy"))

    def going_back(place):
        return ["publish", older, "--store", place / "store", "--out", place / "out"]

    step = step_that_confirms(Process(going_back(copy)).wait().steps)
    assert Process(going_back(folder), strike=(SIGKILL, step)).wait().code == -SIGKILL
    assert published(folder / "out") == OLD
    assert fuzzyrules.open_run(store=folder / "store").run_id == older
