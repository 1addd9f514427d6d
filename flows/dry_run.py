"""What a run would reuse and recompute, as far as that shows without parsing or counting."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypedDict, TypeVar

from fuzzyrules.flows.pipeline import run_stages
from fuzzyrules.flows.record import Record
from fuzzyrules.flows.run import check_destinations, store_root
from fuzzyrules.schemas.job import Job
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.session import Session, StageResult, WouldWorkError

T = TypeVar("T")


class PlannedStage(TypedDict):
    name: str
    reused: bool | None
    """None for the stages after one that must run."""
    reason: str | None


def plan_run(job: Job) -> list[PlannedStage]:
    check_destinations(job)
    started: list[str] = []
    unsettled: list[PlannedStage] = []

    def run(name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]:
        started.append(name)
        return record.run(name, stage)

    with tempfile.TemporaryDirectory() as work:
        session = Session(job, Store(store_root(job), Path(work), dry=True), lasting=False)
        record = Record(session, "dry-run", None)
        try:
            run_stages(session, run)
        except WouldWorkError as stop:
            reason = record.reason(started[-1], stop.recipe, bool(session.store.damage))
            unsettled.append({"name": started[-1], "reused": False, "reason": reason})
            if started[-1] != "publish":
                reason = f"they depend on what {started[-1]} finds"
                unsettled.append({"name": "later stages", "reused": None, "reason": reason})
    settled = [
        PlannedStage(name=stage["name"], reused=stage["reused"], reason=stage["reason"])
        for stage in record.manifest["stages"]
    ]
    return settled + unsettled
