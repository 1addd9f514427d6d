"""The Prefect events of a run, on which automations can act."""

from prefect.events import emit_event

from fuzzyrules.flows.orchestration.artifacts import name_of
from fuzzyrules.schemas.manifest import Manifest, failed_checks
from fuzzyrules.schemas.names import printable
from fuzzyrules.tasks.compare.changes import notable_in_words

CHECK_FAILED = "fuzzyrules.check.failed"
NOTABLE_CHANGE = "fuzzyrules.change.notable"
MOST_CHANGES = 10


def emit(manifest: Manifest) -> None:
    """Emit an event for each failed check, and for each of the clearest notable changes."""
    name, changes = name_of(manifest["configuration"]), manifest["notable"][:MOST_CHANGES]
    told = notable_in_words(changes, manifest["labels"])
    events = [
        *((CHECK_FAILED, {**check}, check["detail"]) for check in failed_checks(manifest)),
        *((NOTABLE_CHANGE, {**own}, text) for own, text in zip(changes, told, strict=True)),
    ]
    for event, facts, detail in events:
        emit_event(
            event,
            {"prefect.resource.id": f"fuzzyrules.job.{name}", "prefect.resource.name": name},
            payload=facts
            | {
                "detail": printable(detail),
                "run_id": manifest["run_id"],
                "status": manifest["status"],
            },
        )
