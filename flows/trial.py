"""Trials and dry runs, which go through the stages but record no run and publish nothing."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypedDict, TypeVar

from fuzzyrules.flows.pipeline import run_stages
from fuzzyrules.flows.record import Record
from fuzzyrules.schemas.job import Job, store_root
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.publish.destination import check_destinations
from fuzzyrules.tasks.session import Session, StageResult, WouldWorkError
from fuzzyrules.tasks.text.notes import sentence

T = TypeVar("T")

_LIMITS = {"max_candidates": 2_000_000, "max_rules": 2_000_000}


def mine_quietly(session: Session, name: str = "trial") -> Manifest:
    record = Record(session, name, None, is_quiet=True)
    run_stages(session, record.run)
    return record.manifest


def with_low_limits(session: Session) -> Session:
    """Make a trial fail early where a run would take long."""
    limits = {name: min(most, getattr(session.settings, name)) for name, most in _LIMITS.items()}
    return replace(session, job=replace(session.job, settings=session.settings.updated(limits)))


class PlannedStage(TypedDict):
    name: str
    reused: bool | None
    """None for the stages after one that must run."""
    reason: str | None
    reason_data: Note | None


def plan_run(job: Job) -> list[PlannedStage]:
    """List what a run would reuse, as far as that is known without parsing or counting."""
    check_destinations(job)
    plan: list[PlannedStage] = []

    def add(name: str, reused: bool | None, reason: Note | None) -> None:
        text = sentence(reason) if reason else None
        plan.append(PlannedStage(name=name, reused=reused, reason=text, reason_data=reason))

    def run(name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]:
        try:
            result = record.run(name, stage)
        except WouldWorkError as stop:
            add(name, False, record.reason(name, stop.recipe, bool(session.store.damage)))
            if name != "publish":
                add("later stages", None, note("after_unsettled_stage", stage=name))
            raise
        add(name, result.reused, record.manifest["stages"][-1]["reason_data"])
        return result

    with tempfile.TemporaryDirectory() as work, suppress(WouldWorkError):
        session = Session(job, Store(store_root(job), Path(work), dry=True), lasting=False)
        record = Record(session, "dry-run", None)
        run_stages(session, run)
    return plan
