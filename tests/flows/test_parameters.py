"""Settings reach the flow alike from Python and from a deployment."""

import json
import sys
from pathlib import Path

import pytest

import fuzzyrules
from fuzzyrules import flows
from fuzzyrules.schemas.settings import Settings
from tests.flows.processes import Process

pytestmark = pytest.mark.xdist_group("prefect")

PREFECT = Path(sys.executable).with_name("prefect")


def test_a_deployment_of_prefect_yaml_takes_fields_and_settings(api, project):
    parameters = {
        "source": str(project.config),
        "min_confidence": 0.8,
        "exclude": ["B"],
        "beta_at": {3: 1},
        "lambda_": None,
        "store": "",
        "settings": {"min_confidence": 0.1, "top": 3, "out": None},
    }
    entry = {"name": "yaml", "entrypoint": "fuzzyrules.flows.mine_rules", "parameters": parameters}
    entry["work_pool"] = {"name": "mining"}
    (project.folder / "prefect.yaml").write_text(json.dumps({"pull": [], "deployments": [entry]}))
    api.call("POST", "/work_pools/", name="mining", type="process")

    def prefect(*arguments):
        with Process([PREFECT, *arguments], project.folder, PREFECT_API_URL=api.url) as command:
            assert command.wait() == 0, command.out + command.err

    prefect("--no-prompt", "deploy", "--all")
    run_id = api.start(api.call("GET", "/deployments/name/mine-rules/yaml")["id"])
    prefect("flow-run", "execute", run_id)
    assert api.run(run_id)["state_name"] == "Completed"
    settings = fuzzyrules.open_run(store=project.store).manifest["settings"]
    wanted = {"min_confidence": 0.8, "exclude": ["B"], "beta": [2, 2, 1, 1.5], "lambda": 3}
    assert settings.items() >= (wanted | {"top": 3, "out": None}).items()
    assert "time limit: 43,200 s" in api.await_log(run_id, "publish: ")


def test_a_deployment_accepts_every_setting_as_a_field(api, serving):
    fields = {
        key.replace("lambda", "lambda_"): value for key, value in Settings().to_json().items()
    }
    later = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2999-01-01T00:00:00Z"}}
    path = f"/deployments/{serving.deployment_id}/create_flow_run"
    assert api.call("POST", path, parameters=fields, state=later)["parameters"].keys() > {*fields}


def test_a_call_takes_keywords_and_settings_and_none_restores_a_default(api, project):
    settings = {"min_confidence": 0.1, "top": 3, "from_level": 2}
    result = flows.mine_rules(project.config, min_confidence=0.8, out=None, settings=settings)
    wanted = {"min_confidence": 0.8, "top": 3, "out": None, "lambda": 3}
    assert result.manifest["settings"].items() >= wanted.items()
    assert "time limit" not in api.await_log(result.manifest["prefect_flow_run_id"], "publish: ")


@pytest.mark.parametrize(
    ("keywords", "told"),
    [
        ({"min_confidense": 0.8}, "did you mean 'min_confidence'"),
        ({"settings": "top = 3"}, "settings must name each setting"),
        ({"timeout_seconds": -1}, "timeout_seconds"),
    ],
)
def test_a_wrong_keyword_is_named(api, project, keywords, told):
    with pytest.raises(fuzzyrules.SettingsError, match=told):
        flows.mine_rules(project.config, **keywords)
