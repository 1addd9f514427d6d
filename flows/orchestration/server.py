"""Which Prefect server a run talks to: the configured one, or else one of our own on loopback.

Prefect can start a temporary server itself, but that one times out on a slow first start, prints
into our terminal, outlives a killed parent and has neither scheduler nor UI.
"""

import os
import select
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import IO, Any
from uuid import UUID

import httpx
from prefect.settings import get_current_settings, temporary_settings

from fuzzyrules.flows.orchestration import prefect_internals
from fuzzyrules.flows.orchestration.server_process import STOP_SECONDS
from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.secrets import without_password
from fuzzyrules.tasks.session import log

LOOPBACK = "127.0.0.1"
START_SECONDS = 600
RECORDING_SECONDS = 30

task_runs: ContextVar[set[UUID]] = ContextVar("task_runs")
"""The task runs that our own server must have recorded before it may stop."""


def is_own_server() -> bool:
    """Whether this process has started the server that it talks to."""
    return task_runs.get(None) is not None


@contextmanager
def prefect_server(*, scheduling: bool = False) -> Iterator[None]:
    """Provide a Prefect server for the block. `scheduling` adds the scheduler and the UI."""
    url = get_current_settings().api.url
    try:
        if url:
            _require_answer()
            yield
        else:
            with _own_server(scheduling):
                yield
    except httpx.HTTPError as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        if isinstance(error, httpx.HTTPStatusError):
            cause = f"{error.response.status_code} {error.response.reason_phrase}"
        which = f"at {without_password(url)}" if url else "that fuzzyrules started"
        fix = "start it, or fix or unset PREFECT_API_URL" if url else "try again"
        if url and cause.startswith("401"):
            fix = "set PREFECT_API_AUTH_STRING to its USER:PASSWORD, or PREFECT_API_KEY to its key"
        raise FuzzyRulesError(
            f"The Prefect server {which} does not answer as it should ({cause}); {fix}"
            f"{'' if scheduling else ', or run with --direct'}."
        ) from None


def _require_answer() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        client.hello()


@contextmanager
def _own_server(scheduling: bool) -> Iterator[None]:
    log.info("starting a Prefect server")
    _bypass_proxies()
    with tempfile.TemporaryFile() as errors:
        with _listener(get_current_settings().server.api.port if scheduling else 0) as listener:
            address = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__name__}_process", str(listener.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                pass_fds=[listener.fileno()],
                env=_environment(address, scheduling),
                start_new_session=True,  # after Ctrl-C it must still record how the run ended
            )
        try:
            from prefect import flow  # noqa: F401  (slow, so done while the server starts)

            _await_start(process, errors)
            with (
                temporary_settings(_client_settings(address)),
                _exiting_with(process) if scheduling else nullcontext(),
            ):
                token = task_runs.set(set())
                try:
                    yield
                finally:
                    if process.poll() is None:
                        _await_records(task_runs.get())
                    task_runs.reset(token)
        finally:
            try:
                process.communicate(timeout=STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _client_settings(address: str) -> dict[Any, str]:
    settings = {"api.url": f"{address}/api", "ui_url": address}
    if password := get_current_settings().server.api.auth_string:
        settings["api.auth_string"] = password.get_secret_value()
    return settings


@contextmanager
def _exiting_with(server: "subprocess.Popen[bytes]") -> Iterator[None]:
    """Exit at once if the server dies. Prefect's runner would call it for minutes, even to stop."""
    finished = threading.Event()

    def watch() -> None:
        code = server.wait()
        if not finished.is_set():
            how = f"signal {-code}" if code < 0 else f"exit code {code}"
            message = f"error: Prefect's server ended with {how}; start `fuzzyrules serve` again."
            try:
                print(message, file=sys.stderr, flush=True)
            finally:
                os._exit(FuzzyRulesError.exit_code)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _bypass_proxies() -> None:
    if any(name.lower() in ("http_proxy", "all_proxy") for name in os.environ):
        bypassed = os.environ.get("no_proxy", os.environ.get("NO_PROXY"))
        if bypassed != "*":
            os.environ["no_proxy"] = ",".join(filter(None, [bypassed, LOOPBACK]))


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError:  # taken
        return socket.create_server((LOOPBACK, 0))


def _environment(address: str, scheduling: bool) -> dict[str, str]:
    defaults = {
        # By default it asks for no password, so pages from other sites may not call it.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # The default is inside the installed package, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(get_current_settings().home / "ui"),
        # A lease held in memory is lost in a power cut, and its deployment then waits for ever.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": (
            "prefect.server.concurrency.lease_storage.filesystem"
        ),
    }
    chosen = get_current_settings().to_environment_variables(exclude_unset=True)
    ours = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    if not scheduling:
        ours |= prefect_internals.WITHOUT_SERVICES | {"PREFECT_SERVER_UI_ENABLED": "false"}
    return {**defaults, **os.environ, **chosen, **ours}


def _await_start(process: "subprocess.Popen[bytes]", errors: IO[bytes]) -> None:
    assert process.stdout is not None
    cause = f"it took over {START_SECONDS} s"
    if select.select([process.stdout], [], [], START_SECONDS)[0]:
        if b"ready\n" in process.stdout:
            return
        errors.seek(0)
        lines = errors.read().decode(errors="replace").splitlines()
        raised = [line for line in lines if line.partition(":")[0].endswith("Error")]
        cause = (raised or lines or ["it ended"])[-1]
    raise FuzzyRulesError(
        f"Prefect's server did not start ({cause}); check its folder "
        f"{get_current_settings().home}, set PREFECT_HOME to another, or run with --direct."
    )


def _await_records(expected: set[UUID]) -> None:
    """Wait for task states and logs, which reach the database after the flow has returned."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import TaskRunFilter, TaskRunFilterId
    from prefect.logging.handlers import APILogHandler

    log.debug("waiting for Prefect to record the run")
    prefect_internals.send_pending_events(RECORDING_SECONDS)
    APILogHandler().flush()
    wanted = TaskRunFilter(id=TaskRunFilterId(any_=list(expected)))
    deadline = time.monotonic() + RECORDING_SECONDS
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while expected and time.monotonic() < deadline:
            states = [task.state for task in client.read_task_runs(task_run_filter=wanted)]
            if sum(bool(state and state.is_final()) for state in states) == len(expected):
                return
            time.sleep(0.1)
