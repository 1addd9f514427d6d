"""Mining to see what some settings give. No run is recorded, and nothing is published."""

from dataclasses import replace

from fuzzyrules.flows.pipeline import run_stages
from fuzzyrules.flows.record import Record
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.tasks.session import Session

_LIMITS = {"max_candidates": 2_000_000, "max_rules": 2_000_000}


def mine_quietly(session: Session, name: str = "trial") -> Manifest:
    record = Record(session, name, None, is_quiet=True)
    run_stages(session, record.run)
    return record.manifest


def with_low_limits(session: Session) -> Session:
    """Make a trial fail early where a run would take long."""
    limits = {name: min(most, getattr(session.settings, name)) for name, most in _LIMITS.items()}
    return replace(session, job=replace(session.job, settings=session.settings.updated(limits)))
