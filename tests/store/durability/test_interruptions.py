import shutil
import subprocess
import sys
from signal import SIGINT, SIGKILL

import pytest

import fuzzyrules
from tests.paths import COMMAND, DATA, PAPER
from tests.store.durability.checks import (
    NEW,
    OLD,
    USERS_FILES,
    published,
    run_in,
    users_files,
    whole_entries,
)
from tests.store.durability.processes import PATIENCE, Process, mining


def mine(folder, beta=NEW):
    return fuzzyrules.mine(PAPER, lambda_=3, beta=beta, store=folder / "store", out=folder / "out")


def assert_resumes(folder):
    """Nothing is half written, and the next run makes again nothing that was finished."""
    finished = whole_entries(folder / "store")
    assert published(folder / "out") in (OLD, NEW)
    assert users_files(folder / "out") == USERS_FILES
    manifest = mine(folder).manifest
    for stage in manifest["stages"]:
        assert stage["reused"] == (set(stage["entries"]) <= finished), stage["name"]
    assert not any("damaged" in note for note in manifest["notes"])
    assert published(folder / "out") == NEW
    assert users_files(folder / "out") == USERS_FILES
    assert sorted(path.name for path in folder.iterdir()) == ["out", "store"]


@pytest.mark.parametrize(("sent", "stride"), [(SIGKILL, 14), (SIGINT, 47)])
def test_a_signal_anywhere_in_a_cold_run(fresh, sent, stride):
    def struck(step):
        shutil.rmtree((folder := fresh()) / "store")
        return folder, Process(mining(folder, NEW), strike=(sent, step)).wait()

    steps = struck(None)[1].steps
    first = next(at for at, step in enumerate(steps) if "/store" in step)
    saved = max(at for at, step in enumerate(steps) if "os.rename" in step and "/runs/" in step)
    assert saved - first > 100
    for step in range(saved, first, -stride):
        folder, process = struck(step)
        assert process.code == (130 if sent == SIGINT else -SIGKILL), process.told
        assert "Traceback" not in process.told
        if (folder / "store" / "format.json").exists():
            history = fuzzyrules.runs(store=folder / "store").select("status", "latest").rows()
            is_published = published(folder / "out") == NEW
            assert history in (
                [[("complete", True)]] if is_published else [[], [("failed", False)]]
            )
        assert_resumes(folder)


def test_ctrl_c_while_polars_calls_back_into_python_is_an_interruption(fresh, monkeypatch):
    inside = False

    def interrupt(frame, event, called):
        nonlocal inside
        if event == "call" and inside:
            raise KeyboardInterrupt  # which also removes this hook
        inside = event == "c_call" and called.__qualname__ == "PyLazyFrame.collect_schema"

    def stage_that_asks_for_a_schema(session, validated, search, encoded):
        search.levels[0].scan("candidates.parquet").collect_schema()

    folder = fresh()
    sys.setprofile(interrupt)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("fuzzyrules.flows.pipeline.make_rules", stage_that_asks_for_a_schema)
            mine(folder)
    finally:
        sys.setprofile(None)
    assert published(folder / "out") == OLD
    assert_resumes(folder)


def test_a_kill_at_each_change_that_publishing_makes(fresh):
    mine(cached := fresh())

    def struck(step):
        shutil.rmtree((folder := fresh()) / "store")
        shutil.copytree(cached / "store", folder / "store")
        return folder, Process(mining(folder, NEW), strike=(SIGKILL, step)).wait()

    steps, seen = struck(None)[1].steps, set()
    first = next(at for at, step in enumerate(steps) if "staging" in step)
    last = max(at for at, step in enumerate(steps) if "staging" in step)
    for step in range(first, last + 1):
        if not steps[step].startswith("open") or steps[step].endswith(" w"):
            folder, process = struck(step)
            assert process.code == -SIGKILL
            seen.add(published(folder / "out"))
            if published(folder / "out") == NEW:
                assert fuzzyrules.open_run(store=folder / "store").run_id == run_in(folder / "out")
            else:
                assert fuzzyrules.runs(store=folder / "store")["status"][-1] == "failed"
            assert not list(folder.glob("store/runs/*.pending"))
            assert_resumes(folder)
    assert seen == {OLD, NEW}


def test_gc_leaves_a_killed_run_its_finished_stages_until_a_later_run_completes(fresh):
    folder = fresh()
    store, good = folder / "store", fuzzyrules.show(store=folder / "store")["run_id"]
    Process(mining(folder, NEW), strike=(SIGKILL, "/rules.parquet")).wait()
    (draft,) = (path for path in store.glob("work/*/*") if path.is_dir())
    assert fuzzyrules.gc(keep_last=1, store=store)["removed_entries"] == []
    assert not draft.exists()
    assert fuzzyrules.show(store=store)["run_id"] == good
    assert sum(level["counted"] for level in mine(folder).manifest["levels"]) == 0
    assert len(fuzzyrules.gc(keep_last=1, store=store)["removed_runs"]) == 2
    assert not list((store / "work").iterdir())


def test_a_kill_in_the_middle_of_gc(fresh):
    mine(cached := fresh())

    def struck(step):
        store = shutil.copytree(cached / "store", fresh() / "copy")
        return store, Process(["gc", "--keep-last", 1, "--store", store], (SIGKILL, step)).wait()

    clean, process = struck(None)
    removals = [at for at, step in enumerate(process.steps) if step.startswith("os.re")]
    for step in removals[::4]:
        store, process = struck(step)
        assert process.code == -SIGKILL
        assert whole_entries(store) >= whole_entries(clean)
        fuzzyrules.gc(keep_last=1, store=store)
        assert whole_entries(store) == whole_entries(clean)
        assert not list((store / "work").iterdir())


def test_the_installed_command_killed_from_outside_on_a_real_table(store):
    flags = ["--lambda", "16", "--missing", "?", "--beta", "0.5%", "--min-confidence", "0.8"]
    arguments = [COMMAND, "run", DATA / "adult.csv.gz", "--direct", "--store", store, *flags]
    with subprocess.Popen([*arguments, "--verbose"], stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("level-2") for line in process.stderr)
        process.kill()
        assert process.wait(PATIENCE) == -SIGKILL
    assert whole_entries(store)
    given = {"lambda_": 16, "missing": ["?"], "beta": "0.5%", "min_confidence": 0.8}
    manifest = fuzzyrules.mine(DATA / "adult.csv.gz", store=store, **given).manifest
    assert [level["frequent"] for level in manifest["levels"]][:7] == [32, 134, 209, 163, 75, 18, 2]
    assert (manifest["rules"], manifest["rows_read"]) == (1310, 0)
    assert all(stage["reused"] for stage in manifest["stages"][:6])
