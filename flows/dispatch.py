"""Handing a stage's jobs to Dask, which places them and repeats those of a worker that dies."""

import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import numpy as np
from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from fuzzyrules.flows import on_worker
from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.sources.finding import AnyFile
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.session import map_here

T = TypeVar("T")
R = TypeVar("R")

JOBS_PER_THREAD = 4  # enough to keep workers busy, while few results wait in memory
SHARED_FROM_BYTES = 1 << 16
WORKERLESS_SECONDS = 120


class Dispatcher:
    """A `Mapper` that runs jobs on a Dask cluster."""

    def __init__(self, address: str, connect: Callable[[], Client]) -> None:
        self._address, self._connect = address, connect

    @cached_property
    def _client(self) -> Client:
        return self._connect()

    def __call__(
        self, function: Callable[[Store, T], R], store: Store, jobs: Sequence[T]
    ) -> Iterator[R]:
        if all(map(_stays_here, jobs)):
            yield from map_here(function, store, jobs)
            return
        try:
            yield from self._on_cluster(function, store, jobs)
        except KilledWorker:
            raise FuzzyRulesError(
                "Several Dask workers died on the same shard; give them more memory, "
                "or lower --shard-rows."
            ) from None
        except (CancelledError, CommClosedError):
            raise self._lost() from None
        except ModuleNotFoundError as error:
            raise FuzzyRulesError(
                f"The Dask cluster at {self._address} lacks {error.name}; install "
                "'fuzzyrules[dask]' for its scheduler and every worker."
            ) from None

    def _on_cluster(
        self, function: Callable[[Store, T], R], store: Store, jobs: Sequence[T]
    ) -> Iterator[R]:
        held = {
            name: (array, self._submit(on_worker.hold, "candidates", array))
            for name, array in _large_arrays(jobs[0]).items()
            if len(jobs) > 1
        }

        def submit(job: Any) -> Future[Any]:
            shared = {
                name: sent for name, (array, sent) in held.items() if getattr(job, name) is array
            }
            rest = replace(job, **dict.fromkeys(shared)) if shared else job
            call = cloudpickle.dumps((function, store, rest))
            name = function.__name__.strip("_")
            return self._submit(on_worker.work, name, on_worker.release(), call, **shared)

        unsent, flying = map(submit, jobs), deque[Future[Any]]()
        for _ in jobs:
            room = JOBS_PER_THREAD * max(1, self._threads()) - len(flying)
            flying.extend(islice(unsent, max(0, room)))
            result, damage = self._result(flying.popleft())
            store.damage.update(damage)
            yield result

    def _submit(self, function: Any, name: str, *arguments: Any, **shared: Any) -> Future[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # see `on_worker.hold`
            key = f"{name}-{uuid.uuid4().hex}"
            future: Future[Any] = self._client.submit(function, *arguments, key=key, **shared)
        return future

    def _threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            return sum(self._client.nthreads().values())  # type: ignore[no-untyped-call]
        except OSError:
            raise self._lost() from None

    def _result(self, future: Future[Any]) -> Any:
        """Wait for a job's result. Unlike Dask, give up if the cluster has no worker for long."""
        last_seen = time.monotonic()
        while True:
            try:
                future.exception(timeout=1)  # type: ignore[no-untyped-call]
            except TimeoutError:
                if self._threads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > WORKERLESS_SECONDS:
                    raise FuzzyRulesError(
                        f"The Dask cluster at {self._address} has had no worker for "
                        f"{WORKERLESS_SECONDS} s; start one with `dask worker {self._address}`."
                    ) from None
            else:
                return future.result()

    def _lost(self) -> FuzzyRulesError:
        return FuzzyRulesError(
            f"The Dask scheduler at {self._address} went away; start it and run again: "
            "finished stages are kept."
        )


def _stays_here(job: Any) -> bool:
    """Whether a job must run locally: it would send rows in memory, or a query's password."""
    return hasattr(job, "part") and not isinstance(job.part, AnyFile)


def _large_arrays(job: Any) -> dict[str, Any]:
    """Return a job's large arrays. Most jobs of a level share them, so they are sent once."""
    values = (
        {field.name: getattr(job, field.name) for field in fields(job)} if is_dataclass(job) else {}
    )
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, np.ndarray) and value.nbytes >= SHARED_FROM_BYTES
    }
