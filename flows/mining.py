"""The mining flow. Stored deployments name this module, so it must not move."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar, Unpack, cast

from prefect import Flow, get_run_logger
from prefect.context import FlowRunContext, TaskRunContext
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings
from prefect.states import Failed

from fuzzyrules.flows.cluster import shard_mapper
from fuzzyrules.flows.orchestration import artifacts, prefect_internals
from fuzzyrules.flows.orchestration.limit import TIMEOUT_SECONDS, checked_timeout, limited
from fuzzyrules.flows.orchestration.logs import logging_to_prefect
from fuzzyrules.flows.orchestration.recovery import skip_missed_runs
from fuzzyrules.flows.orchestration.server import prefect_server
from fuzzyrules.flows.orchestration.stage_tasks import StageTasks
from fuzzyrules.flows.run import finished_run
from fuzzyrules.result import Result
from fuzzyrules.schemas.errors import HeldError, SettingsError
from fuzzyrules.schemas.job import Job, make_job
from fuzzyrules.schemas.keywords import KeywordsButBeta, settings_as_fields
from fuzzyrules.schemas.locations import is_object_url, without_keys
from fuzzyrules.schemas.manifest import SettingsJson
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.schemas.settings import Settings, non_default
from fuzzyrules.tasks.stored import StoredRun

P = ParamSpec("P")
R = TypeVar("R")

FLOW_NAME = "mine-rules"
RETRY_SECONDS = (30, 120, 600)
_NOT_SETTINGS = {"source", "beta", "from_level", "retry_seconds", "timeout_seconds", "schema"}
_OF_PREFECT = {"return_state", "wait_for"}


class _MiningFlow(Flow[P, R]):
    """A flow that hides passwords and rows from Prefect, and starts a server if none is set."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        shown = {
            name: _shown(name, value) for name, value in parameters.items() if value is not None
        }
        for name in ("source", "schema"):
            if isinstance(value := shown.get(name), str | os.PathLike):
                shown[name] = without_password(os.fspath(value))
            elif value is not None:
                shown[name] = f"<{type(value).__name__}>"
        return super().serialize_parameters(shown)

    def with_options(self, **options: Any) -> Flow[P, R]:
        return prefect_internals.with_class_of(self, super().with_options(**options))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # As a field, None would be empty, and a misspelt name would be Prefect's to refuse.
        named = _NOT_SETTINGS | _OF_PREFECT | {"settings"}
        if keywords := {name: kwargs.pop(name) for name in list(kwargs) if name not in named}:
            kwargs["settings"] = _as_dict(kwargs.get("settings")) | keywords
        has_server = FlowRunContext.get() or TaskRunContext.get() or get_current_settings().api.url
        with nullcontext() if has_server else prefect_server():
            return super().__call__(*args, **kwargs)


def _shown(name: str, value: Any) -> Any:
    """Return a parameter without the passwords and the rows that lookups may hold."""
    if name != "lookups" or _is_empty(value):
        return _keyless(value)
    try:
        return Settings().updated({name: value}).to_json(name)[name]
    except SettingsError:  # the run will say what is wrong
        return "<invalid>"


def _keyless(value: Any) -> Any:
    """Strip keys from object stores' URLs. The run refuses them, but Prefect sees them first."""
    if isinstance(value, Mapping):
        return {name: _shown(name, member) for name, member in value.items()}
    is_url = isinstance(value, str | os.PathLike) and is_object_url(str(value))
    return without_keys(str(value)) if is_url else value


def _flow(function: Callable[P, R]) -> Flow[P, R]:
    # `Settings` validates instead: its errors are clearer, and Prefect would log refused values.
    return _MiningFlow(
        function,
        name=FLOW_NAME,
        description="Mine fuzzy association rules, with one task for each stage.",
        validate_parameters=False,
        persist_result=False,
    )


@_flow
@settings_as_fields
def mine_rules(
    source: Any,
    *,
    beta: str | float | Sequence[str | float] | None = None,
    from_level: int | None = None,
    retry_seconds: Sequence[float] | None = None,
    timeout_seconds: int | None = None,
    schema: Any = None,
    settings: Any = None,
    **fields: Unpack[KeywordsButBeta],
) -> Result:
    """Mine fuzzy association rules, with one task for each stage.

    In a call, None restores a setting's default. In a deployment, an empty field changes nothing.

    Args:
        source: A TOML file, or a file, folder, glob, database URL or table.
        beta: The least support of each level, as 2,2,1.5 or 1%,0.5%. Empty keeps the file's.
        from_level: Recount from this level on.
        retry_seconds: The waits before each new try of a source that cannot be reached. By default
            30, 120 and 600 in a deployment, and none elsewhere.
        timeout_seconds: End the run after so many seconds, or with 0 never. By default 43200
            (12 hours) in a deployment, and never elsewhere.
        schema: A Pandera schema that the rows must meet, or its YAML or JSON file.
        settings: Settings by name, where null restores a default, as in {"out": null}. A field
            that is filled in overrides them.

    Returns:
        What `fuzzyrules.mine` returns. Unlike that, the flow always keeps a store.

    Example:
        from fuzzyrules.flows import mine_rules

        result = mine_rules("data/paper.toml", min_confidence=0.8)
    """
    form = {**fields, "beta": beta, "schema": schema}
    given = _as_dict(settings) | {key: value for key, value in form.items() if not _is_empty(value)}
    # `settings` may hold the flow's other parameters too.
    named = {
        "from_level": from_level,
        "retry_seconds": retry_seconds,
        "timeout_seconds": timeout_seconds,
    }
    given |= {key: value for key, value in named.items() if value is not None}
    run = FlowRunContext.get()
    deployed = run.flow_run if run and run.flow_run and run.flow_run.deployment_id else None
    if (seconds := given.pop("timeout_seconds", None)) is None:
        seconds = TIMEOUT_SECONDS if deployed else 0
    if (waits := given.pop("retry_seconds", None)) is None:
        waits = RETRY_SECONDS if deployment.id else ()
    schema, from_level = given.pop("schema", None), given.pop("from_level", None)
    with logging_to_prefect(), limited(checked_timeout(seconds), owns_process=deployed is not None):
        if deployed:
            skip_missed_runs(deployed)
        return _mine(make_job(source, given, schema=schema, from_level=from_level), waits, Result)


def _is_empty(field: object) -> bool:
    """Whether a form sends this for a field that nobody filled in."""
    return field is None or (isinstance(field, str | list | dict) and not field)


def _as_dict(settings: object) -> dict[str, Any]:
    if _is_empty(settings):
        return {}
    if not isinstance(settings, Mapping):
        raise SettingsError('settings must name each setting, as in {"min_confidence": 0.8}.')
    return dict(settings)


def run_job(job: Job) -> StoredRun:
    """Run a prepared job, such as a rerun, under the same flow name."""

    @_flow
    def mine_job(source: str | None, settings: SettingsJson) -> StoredRun:
        with logging_to_prefect():
            return _mine(job, retry_seconds=(), read=lambda run: run)

    return mine_job(job.location, non_default(job.settings.to_json()))


def _mine(job: Job, retry_seconds: Sequence[float], read: Callable[[StoredRun], R]) -> R:
    tasks = StageTasks(retry_seconds)
    try:
        with (
            shard_mapper(job.settings.dask, in_flow=True) as mapper,
            finished_run(job, runner=tasks, mapper=mapper, flow_run_id=flow_run.id) as run,
        ):  # after this block, gc may take the files of this run and of the one before
            for note in run.manifest["notes"]:
                get_run_logger().info("Note: %s", printable(note))
            artifacts.emit_events(run.manifest)
            artifacts.attach(run)
            return read(run)
    except HeldError as held:
        # A flow may return its final state. Prefect raises a failed one's data to the caller.
        return cast(R, Failed(name="Held", message=printable(str(held)), data=held))
