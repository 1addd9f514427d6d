"""With no server configured, a run starts one and leaves nothing behind."""

import json
import sqlite3
import sys
from contextlib import closing

import pytest

from fuzzyrules.cli.main import main
from tests.flows.processes import Process, wait_for
from tests.flows.projects import STAGES
from tests.paths import COMMAND

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("embedded") / "not there yet"


def recorded(home, run_id):
    """The server is gone by now, so its database must tell."""
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        tasks = "SELECT name, state_name FROM task_run WHERE flow_run_id = ?"
        artifacts = "SELECT count(*) FROM artifact WHERE flow_run_id = ?"
        [(count,)] = database.execute(artifacts, [run_id])
        return dict(database.execute(tasks, [run_id])), count


def test_a_first_run_is_recorded_whole_with_no_traceback_and_no_process_left(project, home):
    # Prefect's own limit on a start, which no machine could keep, must not matter.
    impatient = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "1"}
    command = [COMMAND, "run", project.config, "--json", "--verbose"]
    with Process(command, project.folder, PREFECT_HOME=str(home), **impatient) as run:
        assert run.wait() == 0, run.err
        assert run.family
        assert run.survivors() == []
    told = [line.partition(":")[0] for line in run.err_lines]
    assert told == ["starting a Prefect server", *STAGES]
    run_id = json.loads(run.out)["prefect_flow_run_id"]
    assert recorded(home, run_id) == (dict.fromkeys(STAGES, "Completed"), 4)


def test_a_script_gets_a_server_for_each_call_which_ends_even_if_it_is_killed(project, home):
    script = """
from fuzzyrules.flows import mine_rules
while True:
    print(mine_rules("nightly.toml").manifest["prefect_flow_run_id"], flush=True)
"""
    with Process([sys.executable, "-c", script], project.folder, PREFECT_HOME=str(home)) as run:
        run.until(lambda: "load: reused" in run.err)
        assert "Traceback" not in run.err
        assert run.survivors()
        run.popen.kill()
        wait_for(lambda: not run.survivors())
    assert recorded(home, run.out.split()[0]) == (dict.fromkeys(STAGES, "Completed"), 4)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["run", "gone.csv"], "gone.csv"),
        (["run", "nightly.toml", "--beta", "0"], "--beta"),
        (["run", "nightly.toml", "--include", "Z"], "'Z'"),
        (["run", "nightly.toml", "--out", "nightly.toml"], "--out"),
        (["run", "nightly.toml", "--dask", "localhost"], "tcp://HOST:PORT"),
        (["serve", "days", "--cron", "0 2 * * *"], "TOML file"),
        (["serve", "nightly.toml", "--cron", "at two"], "--cron"),
        (["serve", "nightly.toml", "--cron", "0 2 30 2 *"], "--cron"),
        (["serve", "nightly.toml", "--cron", "0 2 * * *", "--timezone", "Asia/Tokio"], "Tokyo"),
        (["serve", "nightly.toml", "--cron", "0 2 * * *", "--timeout-seconds", "1h"], "whole"),
    ],
)
def test_what_is_wrong_is_told_before_any_server_starts(
    project, monkeypatch, capsys, arguments, told
):
    monkeypatch.chdir(project.folder)
    assert main(arguments) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert told in line
