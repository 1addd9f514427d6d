"""Runs of a served deployment, each in a process of its own."""

import json
import shutil
from datetime import datetime

import pytest

from fuzzyrules.cli.main import main
from tests.flows.processes import Serving, listening_hosts, wait_for
from tests.flows.projects import RARELY

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture
def served(serving):
    serving.project.reset()
    return serving.project


def test_the_deployment_has_the_schedule(api, serving):
    [schedule] = api.call("GET", f"/deployments/{serving.deployment_id}")["schedules"]
    assert schedule["active"]
    assert schedule["schedule"].items() >= {"cron": "0 2 29 2 *", "timezone": "Asia/Tokyo"}.items()
    assert serving.told["next_run"].endswith("-02-29T02:00:00+09:00")


def test_its_form_offers_no_default_that_would_override_the_toml_file(api, serving):
    form = api.call("GET", f"/deployments/{serving.deployment_id}")["parameter_openapi_schema"]
    assert {"source", "beta", "settings"} <= set(form["properties"])
    assert not any(field.get("default") for field in form["properties"].values())


def test_bad_data_fails_the_night_at_once_and_leaves_the_output_whole(api, serving, served):
    assert main(["run", str(served.config), "--direct"]) == 0
    before = served.published()
    (served.days / "2.csv").write_text((served.days / "1.csv").read_text() + "T11,A1\n")
    run = api.finished(api.start(serving.deployment_id))
    assert run["state_name"] == "Failed"
    assert "2.csv" in run["state"]["message"]
    assert api.tasks(run["id"], 1)["load"]["run_count"] == 1
    assert served.published() == before
    assert "Traceback" not in api.await_log(run["id"], "Finished in state") + serving.err


def test_a_late_source_is_awaited_and_no_other_run_starts_meanwhile(api, serving, served):
    """A second process serves the same file and is idle, so only the server can hold it back."""
    with Serving(served, RARELY, "second", PREFECT_API_URL=api.url) as second:
        assert second.deployment_id == serving.deployment_id
        away = shutil.move(served.days, served.folder / "away")
        first_id = api.start(serving.deployment_id, retry_seconds=[3] * 50)
        api.await_log(first_id, "Retry 1/50")
        next_id = api.start(serving.deployment_id)
        wait_for(lambda: api.run(next_id)["state_name"] != "Scheduled")
        assert api.run(next_id)["state_name"] == "AwaitingConcurrencySlot"
        shutil.move(away, served.days)
        first, following = api.finished(first_id), api.finished(next_id)
    # On leaving, the second process paused the deployment of both.
    api.call("POST", f"/deployments/{serving.deployment_id}/resume_deployment")
    assert first["state_name"] == following["state_name"] == "Completed"
    assert api.tasks(first_id, 9)["load"]["run_count"] > 1
    ended, started = first["end_time"], following["start_time"]
    assert datetime.fromisoformat(ended) <= datetime.fromisoformat(started)


def test_a_schedule_fires(api, project):
    every_five_seconds = ["--cron", "* * * * * */5"]
    with Serving(project, every_five_seconds, PREFECT_API_URL=api.url) as serving:
        serving.until((project.out / "manifest.json").exists)
        manifest = json.loads((project.out / "manifest.json").read_text())
        run = api.finished(manifest["prefect_flow_run_id"])
    assert (run["state_name"], run["auto_scheduled"]) == ("Completed", True)
    assert manifest["rules"] == 21
    assert api.call("GET", f"/deployments/{serving.deployment_id}")["paused"]


def test_its_own_server_listens_on_loopback_only(serving):
    assert listening_hosts([serving.popen, *serving.family]) == {"127.0.0.1"}
    assert serving.told["ui_url"].startswith("http://127.0.0.1:")
