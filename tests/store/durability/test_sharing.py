from signal import SIGSTOP

import pytest

import fuzzyrules
from tests.paths import DATA
from tests.store.durability.checks import (
    ANSWERS,
    NEW,
    OLD,
    USERS_FILES,
    published,
    users_files,
    whole_entries,
)
from tests.store.durability.processes import Process, mining


def assert_sound(store):
    assert whole_entries(store)
    for run_id, status in fuzzyrules.runs(store=store).select("run_id", "status").iter_rows():
        manifest = fuzzyrules.show(run_id, store=store)
        beta = ",".join(map(str, manifest["settings"]["beta"]))
        assert (status, manifest["itemsets"], manifest["rules"]) == ("complete", *ANSWERS[beta])
        assert {at for one in manifest["stages"] for at in one["entries"]} <= whole_entries(store)
    assert fuzzyrules.verify(store=store)


def test_runs_race_to_make_a_store_and_publish_while_gc_runs(tmp_path):
    store = tmp_path / "store"
    unchecked = ["--checks", "off"]  # or a repeat would rightly warn that it has no new rows
    running = [Process(mining(tmp_path, beta, *unchecked)) for beta in (OLD, NEW, NEW)]
    running += [Process(mining(tmp_path, NEW, "--from-level", 1, "--keep-runs", 1))]
    while any(process.is_alive() for process in running):
        if (store / "format.json").exists():
            fuzzyrules.gc(older_than="0s", store=store)
    for process in running:
        assert process.wait().code == 0, process.told
        assert "warning" not in process.told
    assert published(tmp_path / "out") in (OLD, NEW)
    assert_sound(store)


@pytest.mark.parametrize("step", ["stages/level-2/", "staging"])
def test_gc_spares_a_run_that_is_older_than_the_one_it_keeps(fresh, step):
    folder = fresh()
    slow = Process(mining(folder, NEW), strike=(SIGSTOP, step)).wait_until_stopped()
    try:
        fuzzyrules.mine(DATA / "titanic.csv", max_level=1, store=folder / "store")
        assert fuzzyrules.runs(store=folder / "store")["status"][1] == "running"
        fuzzyrules.gc(keep_last=1, store=folder / "store")
    finally:
        slow.resume()
    assert slow.code == 0, slow.told
    assert "warning" not in slow.told
    assert (published(folder / "out"), users_files(folder / "out")) == (NEW, USERS_FILES)
    for run_id in fuzzyrules.runs(store=folder / "store")["run_id"][-2:]:
        assert fuzzyrules.verify(run_id, store=folder / "store")


def test_the_run_that_finishes_last_is_the_latest_and_outlives_its_own_keep_runs(fresh):
    folder = fresh()
    arguments = mining(folder, NEW, "--keep-runs", 1)
    slow = Process(arguments, strike=(SIGSTOP, "/rules.parquet")).wait_until_stopped()
    try:
        assert Process(mining(folder, OLD)).wait().code == 0
    finally:
        slow.resume()
    assert published(folder / "out") == NEW
    assert fuzzyrules.runs(store=folder / "store")["rules"].to_list() == [ANSWERS[NEW][1]]


def test_gc_spares_the_run_that_a_running_rerun_starts_from(fresh):
    store = fresh() / "store"
    base = fuzzyrules.show(store=store)["run_id"]
    fuzzyrules.mine(DATA / "titanic.csv", max_level=1, store=store)
    arguments = ["rerun", base, "--direct", "--beta", NEW, "--store", store]
    slow = Process(arguments, strike=(SIGSTOP, "/rows.parquet")).wait_until_stopped()
    try:
        assert fuzzyrules.gc(keep_last=1, store=store)["removed_runs"] == []
    finally:
        slow.resume()
    assert slow.code == 0, slow.told
    manifest = fuzzyrules.show(store=store)
    assert (manifest["rules"], manifest["rows_read"]) == (ANSWERS[NEW][1], 0)
    fuzzyrules.publish(manifest["run_id"], store=store)
    assert base not in fuzzyrules.gc(keep_last=1, store=store)["removed_runs"]  # the last night
    assert Process(mining(store.parent, NEW, "--checks", "off")).wait().code == 0
    assert base in fuzzyrules.gc(keep_last=1, store=store)["removed_runs"]
