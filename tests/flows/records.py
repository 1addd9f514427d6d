"""What a Prefect server has recorded, read through its REST API with no Prefect client."""

import httpx

from tests.flows.processes import wait_for

FINAL = {"COMPLETED", "FAILED", "CRASHED", "CANCELLED"}
BUSY = 503  # its SQLite database is locked for a moment


class Api:
    def __init__(self, url, auth=None):
        self.url = url
        self._client = httpx.Client(
            base_url=url, auth=auth, timeout=120, trust_env=False, headers={"Connection": "close"}
        )

    def call(self, method, path, **body):
        def answered():
            answer = self._client.request(method, path, json=body or None)
            return answer.status_code != BUSY and answer

        return wait_for(answered).raise_for_status().json()

    def _of(self, kind, run_id):
        return self.call("POST", f"/{kind}/filter", flow_runs={"id": {"any_": [str(run_id)]}})

    def run(self, run_id):
        return self.call("GET", f"/flow_runs/{run_id}")

    def finished(self, run_id):
        return wait_for(lambda: (run := self.run(run_id))["state_type"] in FINAL and run)

    def start(self, deployment_id, **parameters):
        path = f"/deployments/{deployment_id}/create_flow_run"
        return self.call("POST", path, parameters=parameters)["id"]

    def tasks(self, run_id, count):
        """By name, in order. They reach the server a moment after they end."""

        def final():
            found = [one for one in self._of("task_runs", run_id) if one["state_type"] in FINAL]
            return len(found) >= count and sorted(found, key=lambda one: one["start_time"])

        return {one["name"]: one for one in wait_for(final)}

    def states(self, run_id, count):
        return {name: one["state_name"] for name, one in self.tasks(run_id, count).items()}

    def artifacts(self, run_id):
        return {one["key"].rpartition("-")[2]: one for one in self._of("artifacts", run_id)}

    def log(self, run_id):
        found = self.call("POST", "/logs/filter", logs={"flow_run_id": {"any_": [str(run_id)]}})
        return "\n".join(one["message"] for one in found)

    def await_log(self, run_id, words):
        return wait_for(lambda: words in (log := self.log(run_id)) and log)
