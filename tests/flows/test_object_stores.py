"""What Prefect does and keeps when an object store is away, or its URL holds keys."""

import json

import pytest

from tests.flows.processes import dead_port
from tests.flows.projects import STAGES
from tests.flows.test_flow import fail
from tests.sources.objects.s3 import KEY, SECRET, client_environment, point_clients_at

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture(autouse=True)
def server_that_is_down(monkeypatch, tmp_path):
    pytest.importorskip("s3fs", reason="the s3 extra is not installed")
    with dead_port() as port:
        point_clients_at(client_environment(f"http://127.0.0.1:{port}", tmp_path), monkeypatch)
        yield


def test_loading_and_publishing_are_tried_again(api, project):
    run_id = fail("s3://shop/days", store=project.store, retry_seconds=[0.1])
    assert api.tasks(run_id, 1)["load"]["run_count"] == 2
    run_id = fail(project.config, out="s3://shop/rules", retry_seconds=[0.1])
    assert api.tasks(run_id, len(STAGES))["publish"]["run_count"] == 2


def test_keys_in_a_url_are_no_parameters(api, project):
    url = f"s3://{KEY}:{SECRET}@shop/days"
    run_id = fail(url, out=url, store=project.store)
    kept = json.dumps(api.run(run_id)) + api.await_log(run_id, "Finished in state Failed")
    assert "s3://shop/days" in kept
    assert KEY not in kept and SECRET not in kept
