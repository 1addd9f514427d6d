"""All that fuzzyrules needs of Prefect beyond its public interface.

pyproject.toml allows only the versions of Prefect that tests/flows/test_internals.py has passed on.
"""

from datetime import datetime
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from prefect import Flow

F = TypeVar("F", bound="Flow[Any, Any]")

WITHOUT_SERVICES = {"PREFECT__SERVER_EPHEMERAL": "1"}
"""The environment of a server that records runs, and starts no scheduler or other service."""


def server_app() -> Any:
    """Return Prefect's server as an ASGI application.

    `prefect server start` cannot take over an open socket, or stop when its parent does.
    """
    from prefect.server.api.server import create_app

    return create_app(final=True)


def send_pending_events(seconds: float) -> None:
    """Wait until this process has sent its events, which carry the states of its task runs."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=seconds, at_exit=False)


async def first_scheduled_time(cron: str, timezone: str) -> datetime:
    """Work out a schedule as the server will. Raises ValueError or IndexError if it never fires."""
    from prefect.server.schemas.schedules import CronSchedule

    first: datetime = (await CronSchedule(cron=cron, timezone=timezone).get_dates(1))[0]
    return first


def with_class_of(original: F, copy: Any) -> F:
    """Give a copy of a flow the original's class, as `Flow.with_options` returns a plain Flow."""
    copy.__class__ = type(original)
    typed: F = copy
    return typed
