"""Runs that hang, and a `serve` or a server that dies."""

import os
import shutil
import sys
from datetime import UTC, datetime

import httpx
import pytest

import fuzzyrules
from fuzzyrules import flows
from tests.flows.processes import Process, Serving, wait_for
from tests.flows.records import Api

pytestmark = pytest.mark.xdist_group("prefect")


def test_a_blocked_read_ends_at_the_time_limit(api, serving):
    (project := serving.project).reset()
    os.mkfifo(pipe := project.days / "contract.yaml")
    run = api.finished(api.start(serving.deployment_id, schema=str(pipe), timeout_seconds=1))
    assert run["state_name"] == "Failed"
    assert "The run took over 1 s" in run["state"]["message"]


def test_a_call_can_have_a_time_limit_too(api, project):
    shutil.rmtree(project.days)
    with pytest.raises(fuzzyrules.LimitError, match="timeout_seconds"):
        flows.mine_rules(project.config, retry_seconds=[300], timeout_seconds=2)


def test_a_run_that_hangs_in_native_code_is_killed(tmp_path):
    script = """
import ctypes
from fuzzyrules.flows.orchestration import limit
limit.GRACE_SECONDS = 1
libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(64)  # PyDLL keeps the GIL
libc.pthread_mutex_lock(mutex)
with limit.limited(1, owns_process=True):
    libc.pthread_mutex_lock(mutex)
"""
    with Process([sys.executable, "-c", script], tmp_path) as run:
        assert run.wait() == 1
    assert run.err.startswith("Timeout")


def test_serve_ends_with_its_server_and_the_next_one_catches_up_once(project):
    """One story, as each start of a server is slow. That server also has a password."""
    often = ["--cron", "* * * * * */2", "--timeout-seconds", "600"]
    overrides = {
        "PREFECT_HOME": str(project.folder / "prefect"),
        "PREFECT_SERVER_API_AUTH_STRING": "me:secret",
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
    }
    away = shutil.move(project.days, project.folder / "away")
    with Serving(project, often, **overrides) as serving:
        with pytest.raises(httpx.HTTPStatusError, match="401"):
            Api(serving.api_url).call("GET", f"/deployments/{serving.deployment_id}")
        serving.until(lambda: "Retry 1/3" in serving.err)
        [server] = [one for one in serving.survivors() if "server_process" in str(one.cmdline())]
        server.kill()
        assert serving.wait() == 1
        assert "error: Prefect's server ended with signal 9" in serving.err
        wait_for(lambda: not serving.survivors())  # the run, which has lost its `serve`
    [stored] = fuzzyrules.runs(store=project.store)["run_id"]
    shutil.move(away, project.days)
    restarted = datetime.now(UTC).isoformat()

    with Serving(project, often, "again", **overrides) as serving:
        api = Api(serving.api_url, auth=("me", "secret"))
        serving.until((project.out / "manifest.json").exists)
        due = {"expected_start_time": {"before_": restarted}}
        found = api.call("POST", "/flow_runs/filter", flow_runs=due, sort="EXPECTED_START_TIME_ASC")
        lost, catching_up = (run for run in found if run["state_name"] != "Skipped")
        assert api.finished(catching_up["id"])["state_name"] == "Completed"
        assert "time limit: 600 s" in api.await_log(catching_up["id"], "publish: ")
    assert found[-1]["state_name"] == "Skipped"
    manifest = fuzzyrules.show(stored, store=project.store)
    assert (manifest["status"], lost["state_name"]) == ("failed", "Crashed")
    assert lost["state"]["message"] == manifest["error"]
    assert "The process that served this run has ended" in manifest["error"]
