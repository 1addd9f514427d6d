"""`published` and an output folder as the names of runs."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import SettingsError
from tests.paths import DATA, PAPER

TOML = DATA / "paper.toml"


@pytest.fixture
def night(command):
    """The id of a published run in the default store, which an experiment has followed."""
    run_id = fuzzyrules.mine(TOML, store=".fuzzyrules", out="out").run_id
    fuzzyrules.rerun(min_confidence=0.8)
    return run_id


COMMANDS = [
    ["show", "RUN"],
    ["show", "RUN", "--stage", "rules"],
    ["why", "RUN", "A=A1 => E=E1"],
    ["why", "A=A1 => E=E1", "RUN"],
    ["verify", "RUN"],
    ["export", "RUN", "rules.csv"],
    ["export", "RUN", "stages", "--stages"],
    ["apply", "RUN", PAPER, "--out", "matches.csv"],
    ["evaluate", "RUN", PAPER],
    ["report", "RUN"],
    ["publish", "RUN"],
]


@pytest.mark.parametrize("name", ["published", "out"])
def test_every_command_takes_the_published_run(night, command, name):
    for words in COMMANDS:
        code, answer = command(*(name if word == "RUN" else word for word in words), "--json")
        assert (code, answer["run_id"]) == (0, night), words
    assert command("rerun", name, "--direct", "--json")[1]["base_run"] == night
    assert command("diff", name, "latest", "--json")[1]["old_run"] == night
    assert command("trend", name, "A=A1 => E=E1")[0] == 0


def test_a_screen_says_when_the_latest_is_an_experiment(night, command):
    for words in (["show"], ["export", "rules.csv"], ["verify"], ["diff"], ["why", "A=A1"]):
        assert f"is a rerun of {night} and was not published" in command(*words)[1]
    assert "not published" not in command("show", "published")[1]
    command("publish", night)
    assert "not published" not in command("show")[1]


def test_a_folder_finds_its_store_from_anywhere_and_after_a_move(command, tmp_path, monkeypatch):
    run = fuzzyrules.mine(TOML, store="project/cache", out="project/results/out")
    monkeypatch.chdir("project/results")
    assert fuzzyrules.open_run(Path("out")).run_id == run.run_id
    monkeypatch.chdir(tmp_path)
    shutil.move("project", "moved")
    code, screen = command("show", "moved/results/out", "--stage", "level-2")
    assert code == 0
    assert f"rerun {run.run_id} --beta-at 2=B --store moved/cache" in screen
    assert fuzzyrules.verify("moved/results/out").checks["published"]
    assert fuzzyrules.rerun("moved/results/out", min_confidence=0.8).rules.height == 4
    assert fuzzyrules.diff("moved/results/out").new_run != run.run_id


def test_verify_checks_the_folder_that_it_is_given(night):
    shutil.copytree("out", "copy")
    pl.read_parquet("out/rules.parquet").head(1).write_parquet("copy/rules.parquet")
    assert fuzzyrules.verify("out")
    assert "copy/rules.parquet" in fuzzyrules.verify("copy").problems[0]


def test_published_asks_which_of_several_jobs(night):
    fuzzyrules.mine(DATA / "titanic.csv", store=".fuzzyrules", out="other")
    with pytest.raises(SettingsError, match=r"2 jobs.*out \(paper.toml.*other \(titanic.csv"):
        fuzzyrules.open_run("published")
    assert fuzzyrules.open_run("out").run_id == night


def test_names_that_mean_no_run_are_refused(command):
    fuzzyrules.mine(TOML, store=".fuzzyrules")
    with pytest.raises(SettingsError, match="has published no run"):
        fuzzyrules.open_run("published")
    Path("empty").mkdir()
    with pytest.raises(SettingsError, match="holds no published run"):
        fuzzyrules.open_run("empty")
    fuzzyrules.mine(TOML, out="alone")
    with pytest.raises(SettingsError, match="in no store that can be found"):
        fuzzyrules.open_run("alone")


def test_a_rerun_tells_what_it_changed(night, command):
    screen = command("rerun", "published", "--direct", "--beta-at", "2=2.5", "--verbose")[1]
    assert "6 → 2 at level 2, 2 → 0 at level 3" in screen
    assert "0 gained, 17 lost, 0 moved, 4 unchanged" in screen
    assert f"fuzzyrules diff {night} " in screen


def test_a_rerun_says_when_a_beta_lifts_the_first_look(command):
    command("run", DATA / "titanic.csv", "--direct")
    first = fuzzyrules.open_run().run_id
    assert "lifts the first look" in command("rerun", first, "--direct", "--beta", "1%")[1]
    assert len(fuzzyrules.show()["levels"]) == 4
    for kept in (["--beta-at", "2=2%"], ["--beta", "1%", "--max-level", "3"]):
        assert "lifts" not in command("rerun", first, "--direct", *kept)[1]
        assert len(fuzzyrules.show()["levels"]) == 3


@pytest.fixture
def project(command):
    """A job in the folder `first`, with its own store and output. Gives its run's id."""
    Path("first").mkdir()
    shutil.copy(PAPER, "first")
    Path("first/job.toml").write_text('source = "paper.csv"\nstore = "store"\nout = "out"\n')
    return fuzzyrules.mine("first/job.toml").run_id


def test_a_copy_of_a_project_leaves_the_original_alone(project):
    shutil.copytree("first", "copy")
    later = fuzzyrules.mine("first/job.toml", min_confidence=0.9).run_id
    fuzzyrules.rerun("copy/out", min_confidence=0.8)
    fuzzyrules.publish("copy/out")
    fuzzyrules.publish(project, store="copy/store")
    assert fuzzyrules.runs(store="first/store")["run_id"].to_list() == [project, later]
    assert fuzzyrules.open_run("first/out").run_id == later


def test_a_moved_project_is_still_one_job(project):
    shutil.move("first", "moved")
    assert fuzzyrules.verify("published", store="moved/store").checks["published"]
    later = fuzzyrules.mine("moved/job.toml").run_id
    assert fuzzyrules.open_run("published", store="moved/store").run_id == later
    assert not Path("first").exists()


def test_a_screen_says_when_published_is_a_rerun_in_another_folder(night, command):
    fuzzyrules.rerun("out", min_confidence=0.9, out="try")
    assert "a rerun that went to try. Name out" in command("show", "published")[1]
    assert "DIR is required" in command("export", "published", "--stages")[1]
