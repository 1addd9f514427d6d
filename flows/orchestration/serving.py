"""A deployment of one TOML file, served on a schedule until the process is stopped."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from fuzzyrules.flows.cluster import check_dask
from fuzzyrules.flows.orchestration.launch import exiting_on_sigterm, preflight, stop_telemetry
from fuzzyrules.flows.orchestration.limit import TIMEOUT_SECONDS, checked_timeout
from fuzzyrules.flows.orchestration.prefect_internals import first_scheduled_time
from fuzzyrules.schemas.errors import SettingsError, SourceUnavailableError
from fuzzyrules.schemas.job import Job, is_config, make_job, store_root
from fuzzyrules.schemas.parsing import near
from fuzzyrules.tasks.session import log


@dataclass(frozen=True)
class Served:
    deployment: str
    deployment_id: str
    api_url: str
    ui_url: str
    next_run: str


def serve(
    config: str,
    given: Mapping[str, Any],
    cron: str,
    timezone: str,
    announce: Callable[[Served], None],
    timeout_seconds: str | None = None,
) -> None:
    """Serve a TOML file. Each run reads it anew, so Prefect holds only its path and `given`."""
    job = _checked_job(config, given)
    settings = job.settings.to_json(*given) if given else {}
    beta = ",".join(map(str, settings.pop("beta", ())))  # text, even empty, gets a box in the UI
    parameters = {"source": job.configuration, "beta": beta, "settings": settings}
    limit = TIMEOUT_SECONDS if timeout_seconds is None else checked_timeout(timeout_seconds)
    stop_telemetry()
    asyncio.run(_next_run(cron, timezone))
    from fuzzyrules.flows.orchestration.server import prefect_server

    with exiting_on_sigterm(0), prefect_server(scheduling=True):
        asyncio.run(_serve(job, parameters | {"timeout_seconds": limit}, cron, timezone, announce))


async def _next_run(cron: str, timezone: str) -> datetime:
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise SettingsError(
            f"There is no time zone {timezone!r}{near(timezone, available_timezones())}; "
            "give --timezone a name such as Europe/Berlin."
        ) from None
    try:
        first = await first_scheduled_time(cron, timezone)
    except (ValueError, IndexError):
        raise SettingsError(
            f"--cron {cron!r} is no schedule that ever fires; give minute, hour, day, month and "
            "weekday, such as '0 2 * * *'."
        ) from None
    return datetime.fromtimestamp(first.timestamp(), zone)


def _checked_job(config: str, given: Mapping[str, Any]) -> Job:
    if not is_config(config):
        raise SettingsError(
            'serve takes a TOML file; write one with a line such as source = "table.csv".'
        )
    job = make_job(config, given)
    check_dask(job.settings.dask)
    try:
        preflight(job)
    except SourceUnavailableError as error:  # it may be there by tonight
        log.warning("%s", error)
    return job


async def _serve(
    job: Job,
    parameters: dict[str, Any],
    cron: str,
    timezone: str,
    announce: Callable[[Served], None],
) -> None:
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.settings import get_current_settings
    from prefect.types.entrypoint import EntrypointType

    from fuzzyrules.flows.mining import mine_rules
    from fuzzyrules.flows.orchestration.artifacts import name_of
    from fuzzyrules.flows.orchestration.recovery import settle_abandoned_runs

    name = name_of(job.configuration)
    runner = Runner(name=name, limit=1, prefetch_seconds=0)
    deployment_id = await runner.aadd_flow(
        mine_rules,
        name=name,
        schedule=Cron(cron, timezone=timezone),
        parameters=parameters,
        concurrency_limit=1,  # the server's limit holds even where two processes serve one file
        description="Mines the TOML file that `source` names. An empty field changes nothing.",
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    await asyncio.to_thread(settle_abandoned_runs, deployment_id, store_root(job))
    current = get_current_settings()
    announce(
        Served(
            deployment=f"{mine_rules.name}/{name}",
            deployment_id=str(deployment_id),
            api_url=str(current.api.url),
            ui_url=str(current.ui_url),
            next_run=(await _next_run(cron, timezone)).isoformat(),
        )
    )
    await runner.start()
