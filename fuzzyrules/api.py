"""Mining from Python, with no Prefect."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, Unpack

from fuzzyrules.flows.cluster import shard_mapper
from fuzzyrules.flows.inspection import Inspection, inspect_job
from fuzzyrules.flows.rerun import rerun_job
from fuzzyrules.flows.run import finished_run
from fuzzyrules.flows.trial import PlannedStage, plan_run
from fuzzyrules.result import Result, has_store, locate
from fuzzyrules.schemas.job import Job, make_job
from fuzzyrules.schemas.keywords import Keywords, showing_settings
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.stored import StoredRun

T = TypeVar("T")


@showing_settings
def mine(
    source: Any, *, schema: Any = None, from_level: int | None = None, **settings: Unpack[Keywords]
) -> Result:
    """Mine frequent itemsets and rules. Nothing is kept unless `store` or `out` is given.

    Args:
        source: A file, folder, glob or database URL; a Polars, pandas or Arrow table; a list of
            baskets, with `baskets=True`; or a TOML file that names a source and settings.
        schema: A Pandera schema or model that the rows must meet, or its YAML or JSON file.
        from_level: Count again from this level on, whatever the store has.
        settings: Any of the settings below. They override those of a TOML file.

    Returns:
        The `rules`, `itemsets` and `dimensions` as Polars DataFrames, and the `manifest`.

    Raises:
        SettingsError: A setting is wrong.
        InputError: The source cannot be read, or (ContractError) its rows are invalid.
        LimitError: There would be too many candidates or rules.
        HeldError: A check that is set to hold has failed, so nothing was published.

    Example:
        >>> import fuzzyrules
        >>> result = fuzzyrules.mine("data/paper.csv", lambda_=3, beta=[2, 2, 1.5])
        >>> result.itemsets.height, result.rules.height
        (14, 21)
    """
    job = make_job(source, settings, schema=schema, from_level=from_level)
    with in_a_store(job, settings) as (job, lasting):
        return run_directly(job, Result, lasting)


@showing_settings
def rerun(
    run: str | Path | Result = "latest",
    *,
    schema: Any = None,
    from_level: int | None = None,
    **settings: Unpack[Keywords],
) -> Result:
    """Mine a stored run's rows again with other settings. The source is not needed.

    Args:
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        schema: A Pandera schema, or its file. A run keeps its schema only if that was a file.
        from_level: Count again from this level on, whatever the store has.
        settings: The settings below that are to change. All others stay as in that run, apart
            from `out`, `report`, `checks`, `keep_runs` and `dask`. A Result knows its `store`.

    Returns:
        The result, which equals that of mining the same rows from the start.

    Example:
        >>> import fuzzyrules
        >>> result = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.rerun(result, min_confidence=0.8).rules.height
        4
    """
    store, run = locate(settings.get("store") or DEFAULT_STORE, run)
    given = {**settings, "store": store}
    return run_directly(rerun_job(run, given, schema=schema, from_level=from_level), Result)


@showing_settings
def dry_run(
    source: Any, *, schema: Any = None, from_level: int | None = None, **settings: Unpack[Keywords]
) -> list[PlannedStage]:
    """Tell which stages a run would take from the store. Nothing is written.

    Args:
        source: As for `mine`.
        schema: As for `mine`.
        from_level: As for `mine`.
        settings: Any of the settings below.

    Returns:
        Each stage's `name`, whether it would be `reused`, and if not the `reason`, which
        `reason_data` gives as data. The list ends at the first stage that needs real work.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> plan = fuzzyrules.dry_run("data/paper.toml", store="store", min_confidence=0.9)
        >>> plan[-2]["name"], plan[-2]["reused"], plan[-2]["reason"]
        ('rules', False, 'min_confidence 0.5 → 0.9')
    """
    return plan_run(make_job(source, settings, schema=schema, from_level=from_level))


@showing_settings
def inspect(source: Any, *, schema: Any = None, **settings: Unpack[Keywords]) -> Inspection:
    """Show how a source is read and which columns λ would keep, without mining it.

    Args:
        source: As for `mine`.
        schema: As for `mine`.
        settings: Any of the settings below. Those on reading and on columns take effect.

    Returns:
        The number of `rows`, the `inputs`, the `notes`, and `columns`: a DataFrame with each
        column's n(D), missing share and commonest values.

    Example:
        >>> import fuzzyrules
        >>> columns = fuzzyrules.inspect("data/paper.csv", lambda_=3).columns
        >>> columns.filter("qualified")["dimension"].to_list()
        ['A', 'B', 'C', 'D', 'E']
    """
    return inspect_job(make_job(source, settings, schema=schema))[0]


def open_run(run: str | Path | Result = "latest", *, store: str | Path = DEFAULT_STORE) -> Result:
    """Read the result of a stored run.

    Args:
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds the run. A Result knows its own.

    Example:
        >>> import fuzzyrules
        >>> run_id = fuzzyrules.mine("data/paper.toml", store="store").run_id
        >>> fuzzyrules.open_run(run_id, store="store").rules.height
        21
    """
    if isinstance(run, Result) and not has_store(run):
        return run
    return Result(StoredRun.open(*locate(store, run)))


@contextmanager
def in_a_store(job: Job, given: Mapping[str, Any]) -> Iterator[tuple[Job, bool]]:
    """Yield the job, with a temporary store unless it names one, and whether its store lasts."""
    if given.get("store") is not None or job.settings.store != DEFAULT_STORE:
        yield job, True
        return
    with tempfile.TemporaryDirectory(prefix="fuzzyrules-") as store:
        yield replace(job, settings=replace(job.settings, store=store)), False


def run_directly(job: Job, read: Callable[[StoredRun], T], lasting: bool = True) -> T:
    """Run a job without Prefect, and `read` its result before gc can remove it."""
    with (
        shard_mapper(job.settings.dask) as mapper,
        finished_run(job, mapper=mapper, lasting=lasting) as run,
    ):
        return read(run)
