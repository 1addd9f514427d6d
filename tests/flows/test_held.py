"""A night that fails a check, as a real server sees it."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import fuzzyrules
from fuzzyrules import flows
from fuzzyrules.cli.main import main
from tests.flows.processes import wait_for
from tests.paths import CHECKOUT
from tests.tasks.compare.month import Month, flights, with_typo

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture
def month(tmp_path):
    month = Month(tmp_path, checks="hold")
    month.night()
    month.add(with_typo(flights(2, punctuality=0.4)))
    return month


@pytest.fixture
def chat():
    """A webhook on loopback, with the `texts` that were posted to it."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.texts.append(json.loads(body)["text"])
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.texts = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_held_run_is_a_failed_state_named_held_that_leads_with_its_causes(api, month):
    with pytest.raises(fuzzyrules.HeldError) as raised:
        flows.mine_rules(month.days, **month.settings)
    run_id = raised.value.manifest["prefect_flow_run_id"]
    state = api.run(run_id)["state"]
    assert (state["type"], state["name"]) == ("FAILED", "Held")
    assert f"fuzzyrules publish {raised.value.run_id}" in state["message"]
    changes = api.artifacts(run_id)["changes"]["data"]
    places = [changes.index(told) for told in ("'UAA'", "Notable: carrier=UA ⇒", "Input added")]
    assert places == sorted(places)
    api.await_log(run_id, "Notable")
    wanted = {"flow_run_id": {"any_": [run_id]}, "level": {"ge_": 30, "le_": 30}}
    warnings = [record["message"][:7] for record in api.call("POST", "/logs/filter", logs=wanted)]
    assert sorted(warnings) == ["Check d", "Check r", "Notable"]


def test_the_manuals_automation_fires(api, month, chat):
    manual = (CHECKOUT / "docs" / "how-to" / "nightly.md").read_text()
    [script] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(script.replace("https://chat.example.com", f"http://127.0.0.1:{chat.server_port}"), {})
    [automation] = api.call("POST", "/automations/filter")
    try:
        flags = ["--store", month.store, "--out", month.out, "--lambda", 4, "--checks", "hold"]
        assert main(["run", str(month.days), *map(str, flags)]) == 4
        wait_for(lambda: all(told in " ".join(chat.texts) for told in ("'UAA'", "Notable")))
    finally:
        from prefect.automations import Automation

        Automation.read(id=automation["id"]).delete()
