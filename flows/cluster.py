"""Shards on a Dask cluster whose workers share the store's file system. No Prefect is needed."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

from fuzzyrules.kernels.threads import thread_count
from fuzzyrules.schemas.errors import FuzzyRulesError, SettingsError
from fuzzyrules.tasks.session import Mapper, log, map_here

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

LOCAL = "local"
MOST_LOCAL_WORKERS = 4  # each holds a shard in memory; further cores go to their threads
_ADDRESS = re.compile(r"(?:tcp|tls)://(?:[\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})")


def check_dask(address: str | None) -> None:
    if address is None:
        return
    match = _ADDRESS.fullmatch(address)
    if address != LOCAL and not (match and 0 < int(match[1]) < 1 << 16):
        raise SettingsError(f"dask (--dask) must be local or tcp://HOST:PORT, not {address!r}.")
    if not (find_spec("prefect_dask") and find_spec("distributed")):
        raise SettingsError("--dask needs an extra; run pip install 'fuzzyrules[dask]'.")


@contextmanager
def shard_mapper(address: str | None, *, in_flow: bool = False) -> Iterator[Mapper]:
    """Yield a mapper that runs jobs here, or on Dask. It connects only once there is work."""
    if address is None:
        yield map_here
        return
    check_dask(address)
    from fuzzyrules.flows.dispatch import Dispatcher

    with ExitStack() as stack:
        yield Dispatcher(address, partial(_connect, address, in_flow, stack))


def _connect(address: str, in_flow: bool, stack: ExitStack) -> "Client":
    from distributed import Client

    client_type: type[Client] = Client
    if in_flow:
        from prefect_dask.client import PrefectDaskClient

        client_type = PrefectDaskClient
    # Whatever goes wrong reaches us as an error; Dask would also log it, with tracebacks.
    for dask_log in map(logging.getLogger, ("distributed", "distributed.client")):
        stack.callback(dask_log.setLevel, dask_log.level)
        dask_log.setLevel(logging.CRITICAL)
    cluster = stack.enter_context(_local_cluster()) if address == LOCAL else address
    try:
        client: Client = stack.enter_context(client_type(cluster, set_as_default=False))
    except OSError:
        raise FuzzyRulesError(
            f"No Dask scheduler answers at {address}; start it with `dask scheduler`, "
            "or fix --dask."
        ) from None
    return client


def _local_cluster() -> "LocalCluster":
    from distributed import LocalCluster

    workers = min(thread_count(), MOST_LOCAL_WORKERS)
    threads = str(thread_count() // workers)
    log.info("starting a local Dask cluster")
    try:
        return LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # shards bound the memory, and Dask has nothing of ours to spill
            silence_logs=logging.CRITICAL,
            env={"FUZZYRULES_THREADS": threads, "POLARS_MAX_THREADS": threads},
        )
    except RuntimeError as error:
        raise FuzzyRulesError(
            f"Dask's local workers did not start ({str(error).strip().partition(chr(10))[0]}); "
            'in a script, mine under `if __name__ == "__main__":`.'
        ) from None
