"""Cleaning up after a killed `serve` or a stopped worker: unfinished and missed flow runs."""

import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Cancelled, Completed, Crashed, Failed

from fuzzyrules.flows.orchestration.limit import GRACE_SECONDS
from fuzzyrules.flows.orchestration.server import is_own_server
from fuzzyrules.store import runs
from fuzzyrules.tasks.publish.delivery import settle_deliveries
from fuzzyrules.tasks.session import log


def settle_abandoned_runs(deployment_id: UUID, store: Path) -> None:
    """End each unfinished flow run as the store says it ended. That frees its deployment."""
    with get_client(sync_client=True) as client:
        for run in _runs_of(client, deployment_id, ["PENDING", "RUNNING", "CANCELLING"]):
            if state := _end_of(run, store):
                client.set_flow_run_state(run.id, state, force=True)
                log.warning("The run %s was left unfinished, and is now %s.", run.name, state.name)


def _end_of(run: FlowRun, store: Path) -> State[Any] | None:
    """Return how a run ended, or None if another process may still be running it."""
    settle_deliveries(store)
    stored = {manifest["prefect_flow_run_id"]: manifest for manifest in runs.history(store)}
    if str(run.id) not in stored:
        return Crashed(message=runs.NO_RECORDED_CAUSE) if is_own_server() else None
    run_id, deadline = stored[str(run.id)]["run_id"], time.monotonic() + GRACE_SECONDS
    while runs.is_running(store, run_id):  # a run outlives its `serve` for that long
        if time.monotonic() > deadline:
            return None
        time.sleep(0.2)
    manifest = runs.resolve(store, run_id)
    if manifest["status"] == runs.HELD:
        return Failed(name="Held", message=f"Run {run_id} is held by a check.")
    is_complete = manifest["status"] == runs.COMPLETE
    return Completed() if is_complete else Crashed(message=manifest["error"])


def skip_missed_runs(current: FlowRun) -> None:
    """Cancel the scheduled runs that are overdue. They would mine what this one is about to."""
    if not current.auto_scheduled or not current.deployment_id:
        return
    overdue = {"before_": datetime.now(UTC)}
    with get_client(sync_client=True) as client:
        waiting = _runs_of(
            client, current.deployment_id, ["SCHEDULED"], expected_start_time=overdue
        )
        for run in waiting:
            if run.auto_scheduled and run.parameters == current.parameters:
                why = f"The run {current.name} covers it."
                client.set_flow_run_state(run.id, Cancelled(name="Skipped", message=why))


def _runs_of(
    client: SyncPrefectClient, deployment_id: UUID, states: list[str], **more: object
) -> list[FlowRun]:
    wanted = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment_id]}, "state": {"type": {"any_": states}}, **more}
    )
    flow_runs: list[FlowRun] = []
    while page := client.read_flow_runs(
        flow_run_filter=wanted, sort=FlowRunSort.ID_DESC, offset=len(flow_runs)
    ):
        flow_runs += page
    return flow_runs
