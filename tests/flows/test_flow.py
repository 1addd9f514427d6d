"""A flow run on a configured server, as that server has recorded it."""

import json
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from pathlib import Path

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import flows
from fuzzyrules.cli.main import main
from tests.flows.processes import dead_port, wait_for
from tests.flows.projects import STAGES
from tests.paths import PAPER
from tests.results import assert_same
from tests.sources.postgres import SECRET, cluster, database  # noqa: F401
from tests.tasks.shape.lookups import shop

pytestmark = pytest.mark.xdist_group("prefect")


def mine(source, **settings):
    return flows.mine_rules(source, **settings).manifest["prefect_flow_run_id"]


def fail(source, **settings):
    state = flows.mine_rules(source, return_state=True, **settings)
    assert state.is_failed()
    return state.state_details.flow_run_id


def test_each_stage_is_a_task_that_follows_the_one_before(api, project):
    run_id = mine(project.config)
    tasks = api.tasks(run_id, len(STAGES))
    assert [(name, one["state_name"]) for name, one in tasks.items()] == [
        (name, "Completed") for name in STAGES
    ]
    before = [[given["id"] for given in one["task_inputs"]["after"]] for one in tasks.values()]
    assert before == [[], *([tasks[name]["id"]] for name in STAGES[:-1])]
    assert api.run(run_id)["state_name"] == "Completed"
    assert "level-2: " in api.await_log(run_id, "publish: ")


def test_reused_stages_show_as_cached(api, project):
    fuzzyrules.mine(project.config)
    assert api.states(mine(project.config), 9) == dict.fromkeys(STAGES, "Cached")
    states = api.states(mine(project.config, beta=[2, 2, 2]), 9)
    assert list(states.values()) == ["Cached"] * 6 + ["Completed"] * 3


def test_the_artifacts_tell_the_result(api, project):
    artifacts = api.artifacts(mine(project.config))
    summary = artifacts["summary"]
    assert summary["type"] == "markdown"
    assert "21 rules and 14 itemsets from 10 rows" in summary["data"]
    assert "- TID: " in summary["data"].partition("Left out")[2]
    levels = json.loads(artifacts["levels"]["data"])
    assert [(one["candidates"], one["frequent"]) for one in levels] == [(11, 6), (13, 6), (2, 2)]
    assert "| A=A1 ⇒ E=E1 | 1.00 | 1.00 | 1.43 | 5 |" in artifacts["rules"]["data"]
    assert "no earlier run" in artifacts["changes"]["data"]


def test_the_rules_artifact_of_a_run_with_a_mean_gives_the_means(api, project, tmp_path):
    (tmp_path / "costs.csv").write_text(
        "plan,cost\n" + "plus,90\nplus,110\nbasic,10\nbasic,30\n" * 20
    )
    settings = {"mean": "cost", "consequent": "cost=110", "distinct": True, "min_confidence": 0}
    artifacts = api.artifacts(mine(tmp_path / "costs.csv", store=project.store, **settings))
    assert artifacts["rules"]["data"].startswith("What raises cost, whose mean is 60.0 in all 80")
    assert "| plan=plus | 100.0 | 60.0 | 40 |" in artifacts["rules"]["data"]


def test_changes_are_since_the_same_configurations_run_which_keep_runs_then_drops(api, project):
    project.reset("keep_runs = 1")
    first = fuzzyrules.mine(project.config)
    other = fuzzyrules.mine(PAPER, store=project.store, beta=1)
    (project.days / "2.csv").write_text(PAPER.read_text().replace("T1,", "T11,"))
    second = flows.mine_rules(project.config)
    changes = api.artifacts(second.manifest["prefect_flow_run_id"])["changes"]["data"]
    for told in (first.run_id, "2.csv", "10 → 20", "gained"):
        assert told in changes
    kept = {path.stem for path in (project.store / "runs").iterdir()}
    assert kept == {other.run_id, second.run_id}


def test_the_result_survives_a_later_run_that_drops_this_one(api, project, monkeypatch):
    from fuzzyrules.flows.orchestration import artifacts

    project.reset("keep_runs = 1")
    attach = artifacts.attach

    def attach_while_another_run_ends(*arguments):
        fuzzyrules.mine(project.config, beta=100)
        attach(*arguments)

    monkeypatch.setattr(artifacts, "attach", attach_while_another_run_ends)
    result = flows.mine_rules(project.config)
    assert result.run_id not in fuzzyrules.runs(store=project.store)["run_id"]
    assert (result.rules.height, result.itemsets.height) == (21, 14)


def test_a_run_with_nothing_frequent_completes(api, project):
    artifacts = api.artifacts(mine(project.config, beta=100))
    assert "0 rules and 0 itemsets" in artifacts["summary"]["data"]
    assert artifacts["rules"]["data"] == "No rule was found."


def test_it_is_a_subflow_that_tells_prefect_no_rows(api, store):
    from prefect import flow, runtime

    table, settings = pl.read_csv(PAPER), {"lambda_": 3, "beta": [2, 2, 1.5]}

    @flow
    def nightly():
        return runtime.flow_run.id, flows.mine_rules(table, store=store, **settings)

    parent_id, result = nightly()
    assert_same(result, fuzzyrules.mine(table, **settings))
    child = api.run(result.manifest["prefect_flow_run_id"])
    assert api.call("GET", f"/task_runs/{child['parent_task_run_id']}")["flow_run_id"] == parent_id
    assert child["parameters"]["source"] == "<DataFrame>"


def test_run_and_rerun_use_the_configured_server(api, project, capsys):
    assert main(["run", str(project.config), "--json", "--verbose"]) == 0
    out, err = capsys.readouterr()
    assert list(api.states(json.loads(out)["prefect_flow_run_id"], 9)) == STAGES
    assert "starting a Prefect server" not in err
    assert main(["rerun", "--store", str(project.store), "--from-level", "3", "--json"]) == 0
    states = api.states(json.loads(capsys.readouterr().out)["prefect_flow_run_id"], 9)
    assert (states["level-2"], states["level-3"]) == ("Cached", "Completed")


def test_a_limit_keeps_its_exit_code_through_prefect(api, project, capsys):
    assert main(["run", str(project.config), "--max-candidates", "12"]) == 3
    assert "Traceback" not in capsys.readouterr().err


def test_a_configured_server_that_is_down_is_named(project, capsys):
    from prefect.settings import temporary_settings

    with dead_port() as port:
        url = f"http://127.0.0.1:{port}/api"
        with temporary_settings({"api.url": url, "client.max_retries": 0}):
            assert main(["run", str(project.config)]) == 1
    err = capsys.readouterr().err
    assert url in err
    assert "--direct" in err


def test_a_source_that_stays_away_is_tried_after_each_wait(api, project):
    run_id = fail(project.folder / "gone.csv", store=project.store, retry_seconds=[0.1, 0.2])
    load = api.tasks(run_id, 1)["load"]
    assert (load["state_name"], load["run_count"]) == ("Failed", 3)
    assert load["empirical_policy"]["retry_delay"] == [0.1, 0.2]


@pytest.mark.parametrize("waits", ["soon", [-1], [1] * 51])
def test_bad_waits_are_refused(api, project, waits):
    with pytest.raises(fuzzyrules.SettingsError, match="retry_seconds"):
        flows.mine_rules(project.config, retry_seconds=waits)


def test_a_password_reaches_nothing_that_prefect_keeps(api, database, store, capsys):  # noqa: F811
    database.execute("CREATE TABLE sales AS SELECT 'a' AS x, 'b' AS y")
    wrong = database.url(f"not-{SECRET}")
    assert main(["run", database.url(), "--query", "sales", "--store", str(store), "--json"]) == 0
    run_ids = [
        json.loads(capsys.readouterr().out)["prefect_flow_run_id"],
        mine(database.url(), query="sales", store=store),
        fail(wrong, query="sales", store=store),
    ]
    for run_id in run_ids:
        assert api.run(run_id)["parameters"]["source"] == database.url(None)
    api.await_log(run_ids[-1], "refused the login")
    kept = b"".join(path.read_bytes() for path in Path(os.environ["PREFECT_HOME"]).glob("*.db*"))
    assert database.url(None).encode() in kept
    assert SECRET.encode() not in kept


def test_the_password_and_the_rows_of_lookups_stay_out_too(api, database, store):  # noqa: F811
    database.execute("CREATE TABLE shelves AS SELECT 'A' AS shelf, 'up' AS floor")
    lookups = {
        "products": {"source": shop.products(), "on": {"product": "id"}},
        "shelves": {"source": database.url(), "query": "shelves", "on": "shelf"},
    }
    result = flows.mine_rules(shop.lines(1), lookups=lookups, store=store, **shop.SETTINGS)
    whole = shop.joined(shop.lines(1), shop.products(), shop.SHELVES[:1])
    assert_same(result, fuzzyrules.mine(whole, **shop.SETTINGS))
    shown = api.run(result.manifest["prefect_flow_run_id"])["parameters"]["settings"]["lookups"]
    assert [shown[name]["source"] for name in lookups] == [None, database.url(None)]
    files = [*Path(os.environ["PREFECT_HOME"]).glob("*.db*"), *store.rglob("*.json")]
    assert not any(SECRET.encode() in path.read_bytes() for path in files)


def test_a_run_keeps_its_log_when_one_on_another_thread_ends(api, project):
    """The sources are late, so that the test decides when each run ends."""
    sources = [project.folder / name for name in ("first.csv", "second.csv")]
    stores = [source.with_suffix(".store") for source in sources]
    level = logging.getLogger("fuzzyrules").level
    with ThreadPoolExecutor() as threads:
        started = []
        for source, store in zip(sources, stores, strict=True):
            waiting = partial(mine, source, store=store, retry_seconds=[1] * 50)
            started.append(threads.submit(copy_context().run, waiting))
            wait_for((store / "runs").exists)
        for source, run in zip(sources, started, strict=True):
            source.symlink_to(PAPER)
            run.result()
    for run in started:
        assert api.await_log(run.result(), "Finished in state Completed()").count("qualify: ") == 1
    assert logging.getLogger("fuzzyrules").level == level
