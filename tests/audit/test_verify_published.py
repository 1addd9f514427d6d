"""verify holds the output folder against the run that published it."""

import shutil

import pytest

import fuzzyrules
from fuzzyrules import verify
from tests.paths import CHECKOUT, DATA

RELEASED = CHECKOUT / "tests/formats/1"


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """The folder of an earlier run, from another store."""
    out = tmp_path_factory.mktemp("other") / "out"
    fuzzyrules.mine(DATA / "paper.toml", beta=1, out=out)
    return out


@pytest.fixture
def out(other, store, tmp_path):
    fuzzyrules.mine(DATA / "paper.toml", store=store, out=tmp_path / "out", report=True)
    return tmp_path / "out"


def test_a_sound_folder_may_hold_the_users_own_files(store, out):
    (out / "notes.txt").write_text("mine")
    (out / "failures.parquet").write_text("mine too")
    verification = verify(store=store)
    assert (verification.ok, verification.checks["published"]) == (True, True)
    assert verification.published == str(out)


def test_changed_missing_and_foreign_files_are_each_named(store, out, other, command):
    (out / "itemsets.parquet").write_bytes((out / "itemsets.parquet").read_bytes()[:-1])
    manifest = (out / "manifest.json").read_text()
    (out / "manifest.json").write_text(manifest.replace('"rules": 21', '"rules": 20'))
    (out / "dimensions.parquet").unlink()
    (out / "report.html").unlink()
    shutil.copy(other / "rules.parquet", out)
    shutil.copy(RELEASED / "published/failures.parquet", out)
    for everything in (False, True):
        assert sorted(verify(store=store, all=everything).problems) == [
            f"{out}/dimensions.parquet: No such file or directory",
            f"{out}/failures.parquet: it is from another run",
            f"{out}/itemsets.parquet: it differs from what the run published",
            f"{out}/manifest.json: it differs from what the run published",
            f"{out}/report.html: No such file or directory",
            f"{out}/rules.parquet: it differs from what the run published",
        ]
    code, screen = command("verify", "--store", store)
    assert code == 1
    shutil.rmtree(out)
    advice = screen.split("again with: fuzzyrules ")[1].splitlines()[0]
    assert command(*advice.split(), "--direct")[0] == 0
    assert verify(store=store).checks["published"]


def test_the_folder_of_an_earlier_unknown_run_is_a_fault(store, out, other):
    shutil.copytree(other, out, dirs_exist_ok=True)
    (problem,) = verify(store=store).problems
    assert problem.startswith(f"{out}/manifest.json: it is that of run ")


def test_a_folder_that_another_run_replaced_is_no_fault(store, out, tmp_path):
    first, saved = fuzzyrules.show(store=store)["run_id"], shutil.copytree(out, tmp_path / "saved")
    second = fuzzyrules.rerun(store=store, out=out, min_confidence=0.8).run_id
    verification = verify(first, store=store)
    assert (verification.ok, "published" in verification.checks) == (True, False)
    assert second in verification.published
    assert not verify(first, store=store, out=out)
    shutil.copytree(saved, out, dirs_exist_ok=True)  # as if the first had published last
    verification = verify(second, store=store)
    assert (verification.ok, "published" in verification.checks) == (True, False)
    assert first in verification.published


def test_out_names_a_folder_that_has_moved(store, out, command):
    moved = out.rename(out.with_name("moved"))
    code, screen = command("verify", "--store", store)
    assert (code, "--out names the folder" in screen) == (0, True)
    assert command("verify", "--store", store, "--out", moved, "--json")[1]["checks"]["published"]
    assert command("verify", "--store", store, "--out", out)[0] == 1


def test_the_released_store_and_its_folder(tmp_path):
    copy = shutil.copytree(RELEASED, tmp_path / "copy")
    store, out = copy / "store", copy / "published"
    people = fuzzyrules.runs(store=store)["run_id"][1]
    verification = verify(people, store=store, out=out)
    assert (verification.problems, list(verification.checks.values())) == ([], [True] * 8)
    (out / "failures.parquet").unlink()
    (problem,) = verify(people, store=store, out=out).problems
    assert "failures.parquet" in problem
