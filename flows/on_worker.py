"""What a Dask worker runs. The scheduler imports this module too, so it stays light."""

import pickle
import socket
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

from fuzzyrules.schemas.errors import FuzzyRulesError, StoreError


@cache
def release() -> str:
    return metadata.version("fuzzyrules")


def hold(value: Any) -> Any:
    """Keep a value on the cluster. Dask restores a task's result if its worker dies."""
    return value


def work(their_release: str, call: bytes, **shared: Any) -> tuple[Any, dict[str, str]]:
    """Run a job, and return its result and any damage. `shared` holds fields sent separately."""
    if their_release != release():
        raise FuzzyRulesError(
            f"The Dask worker on {socket.gethostname()} has fuzzyrules {release()}; "
            f"install {their_release} there."
        )
    function, store, job = pickle.loads(call)
    if not store.work.is_dir():
        raise StoreError(
            f"The Dask worker on {socket.gethostname()} cannot see the store {store.root}; "
            "give --store a folder that every worker has at that path."
        )
    return function(store, replace(job, **shared) if shared else job), store.damage
