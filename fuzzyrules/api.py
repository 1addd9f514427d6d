"""Mining from Python, with no Prefect."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from fuzzyrules.result import Result
from fuzzyrules.schemas.job import Job, make_job
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks import pipeline
from fuzzyrules.tasks.inspection import Inspection, inspect_job
from fuzzyrules.tasks.rerun import rerun_job
from fuzzyrules.tasks.session import Mapper, map_here
from fuzzyrules.tasks.stored import StoredRun

T = TypeVar("T")


def mine(
    source: Any, *, schema: Any = None, from_level: int | None = None, **settings: Any
) -> Result:
    """Mine a table, file, folder, glob, database URL or TOML file.

    Every setting is a keyword. Nothing is kept unless `store` or `out` is set.
    `schema` is a Pandera schema that the rows must meet.
    """
    job = make_job(source, settings, schema=schema, from_level=from_level)
    if settings.get("store") is not None or job.settings.store != DEFAULT_STORE:
        return run_directly(job, Result)
    with tempfile.TemporaryDirectory(prefix="fuzzyrules-") as store:
        job = replace(job, settings=replace(job.settings, store=store))
        return run_directly(job, Result, lasting=False)


def rerun(
    run: str = "latest", *, schema: Any = None, from_level: int | None = None, **settings: Any
) -> Result:
    """Mine a stored run's rows again with some settings changed, such as `beta_at={3: 1.5}`."""
    return run_directly(rerun_job(run, settings, schema=schema, from_level=from_level), Result)


def dry_run(
    source: Any, *, schema: Any = None, from_level: int | None = None, **settings: Any
) -> list[dict[str, Any]]:
    """Each stage's `name`, whether it would be `reused`, and if not the `reason`."""
    return pipeline.plan(make_job(source, settings, schema=schema, from_level=from_level))


def inspect(source: Any, **settings: Any) -> Inspection:
    """Each column's n(D), missing share and commonest values, and whether λ would keep it."""
    return inspect_job(make_job(source, settings))


def open_run(run: str = "latest", *, store: str | Path = DEFAULT_STORE) -> Result:
    """The result of a stored run."""
    return Result(StoredRun.open(store, run))


def run_directly(job: Job, read: Callable[[StoredRun], T], lasting: bool = True) -> T:
    with _mapper(job) as mapper, pipeline.finished_run(job, mapper=mapper, lasting=lasting) as run:
        return read(run)


def _mapper(job: Job) -> AbstractContextManager[Mapper]:
    """Only a run on a Dask cluster imports anything from `flows`."""
    if job.settings.dask is None:
        return nullcontext(map_here)
    from fuzzyrules.flows.cluster import dask_mapper

    return dask_mapper(job.settings.dask)
