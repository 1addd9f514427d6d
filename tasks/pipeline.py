"""The order of the stages, written once for the Prefect flow and for a direct run."""

import errno
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from fuzzyrules.schemas.errors import FuzzyRulesError, SettingsError, StoreError
from fuzzyrules.schemas.job import Job
from fuzzyrules.store import layout, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.collect import collect
from fuzzyrules.tasks.apriori.level import mine_level
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.encode import encode
from fuzzyrules.tasks.load.stage import load
from fuzzyrules.tasks.memory import reuse_freed_memory
from fuzzyrules.tasks.publish.deliver import deliver
from fuzzyrules.tasks.publish.folder import ALWAYS, REPORT, check_out
from fuzzyrules.tasks.publish.stage import publish
from fuzzyrules.tasks.qualify import qualify
from fuzzyrules.tasks.record import Record
from fuzzyrules.tasks.rules.stage import check_sides, rules
from fuzzyrules.tasks.session import Mapper, Session, StageResult, WouldWorkError, map_here
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.validate.cells import Table
from fuzzyrules.tasks.validate.stage import validate

FIRST_LOOK = "No β was given, so this is a first look: β = 1% and at most {} levels. Set --beta."
NOT_A_SHARE = "β = {} is a support, and a very low one; for a share of the rows write {:g}%."
SHARE_LIKE = 0.5


class Runner(Protocol):
    """Calls `work` for a stage. `after` holds the results that the stage builds on."""

    def __call__(
        self, name: str, work: Callable[[], StageResult], *after: StageResult
    ) -> StageResult: ...


def run_here(name: str, work: Callable[[], StageResult], *after: StageResult) -> StageResult:
    return work()


def _stages(session: Session, record: Record, runner: Runner, finish: Callable[[], None]) -> None:
    def run(name: str, work: Callable[[], StageResult], *after: StageResult) -> StageResult:
        return runner(name, lambda: record.run(name, work), *after)

    def publish_and_finish() -> StageResult:
        published = record.run("publish", lambda: publish(session, search))
        finish()
        return published

    loaded = run("load", lambda: load(session))
    validated = run("validate", lambda: validate(session, loaded), loaded)
    table = Table.of(validated.facts)
    check_sides(session.settings, table.columns)
    qualified = run("qualify", lambda: qualify(session, validated), validated)
    last = encoded = run("encode", lambda: encode(session, validated, qualified), qualified)
    search = Search(session.store, session.settings, table, qualified.entry)
    while (stopped_because := search.stopped_because()) is None:
        name = f"level-{len(search.levels) + 1}"
        last = run(name, lambda: mine_level(session, search, encoded), last)
        search.levels.append(last.entry)
    record.manifest["stopped_because"] = stopped_because
    made = run("rules", lambda: rules(session, search), last)
    runner("publish", publish_and_finish, made)


def store_root(job: Job) -> Path:
    return Path(job.settings.store).expanduser().absolute()


def check_destinations(job: Job) -> None:
    settings = job.settings
    layout.check_usable(store_root(job))
    if settings.out:
        names = (*ALWAYS, REPORT) if settings.report else ALWAYS
        check_out(Path(settings.out).expanduser(), store_root(job), names)
    elif settings.report:
        raise SettingsError("--report adds a page to the output folder; give --out too.")


@contextmanager
def finished_run(
    job: Job,
    *,
    runner: Runner = run_here,
    mapper: Mapper = map_here,
    flow_run_id: str | None = None,
    lasting: bool = True,
) -> Iterator[StoredRun]:
    """Mine, record the run in the store however it ends, and publish it.

    Within the block no gc takes its files.
    """
    check_destinations(job)
    reuse_freed_memory()
    root, run_id, settings = store_root(job), runs.new_run_id(), job.settings
    try:
        with runs.running(root, run_id) as store:
            session = Session(job, store, mapper, lasting)
            if settings.beta is None:
                session.note(FIRST_LOOK.format(settings.last_level))
            if not (first := settings.betas[0]).percent and 0 < first.support(1) < SHARE_LIKE:
                session.note(NOT_A_SHARE.format(first, float(first.support(1) * 100)))
            yield _recorded(session, Record(session, run_id, flow_run_id), runner)
        if settings.keep_runs:
            collect(root, keep_last=settings.keep_runs, configuration=job.configuration)
    except OSError as error:
        raise _store_error(error, root) from error
    store.memo.clear()
    store.dry = True  # the run is over, and what it has checked stays readable through it


def _recorded(session: Session, record: Record, runner: Runner) -> StoredRun:
    store, out = session.store, session.settings.out

    def finish() -> None:
        record.finish(runs.COMPLETE)
        if out:
            deliver(StoredRun(store.root, record.manifest, store), Path(out).expanduser())
        runs.save(store, record.manifest)

    runs.save(store, record.manifest)
    try:
        _stages(session, record, runner, finish)
    except BaseException as error:
        record.finish(runs.FAILED, _in_words(error))
        runs.save(store, record.manifest)
        raise
    return StoredRun(store.root, record.manifest, store)


def _in_words(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "It was interrupted."
    return str(error) if isinstance(error, FuzzyRulesError) else f"{type(error).__name__}: {error}"


def _store_error(error: OSError, root: Path) -> StoreError:
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error)
    mend = "free some space, as `fuzzyrules gc` does," if is_full else "mend that"
    return StoreError(
        f"Cannot write {error.filename or root} ({error.strerror or error}); {mend} and run again: "
        "finished stages are kept."
    )


def plan(job: Job) -> list[dict[str, Any]]:
    """What a run would reuse and recompute, as far as that shows without parsing or counting."""
    check_destinations(job)
    entered: list[str] = []
    steps: list[dict[str, Any]] = []

    def runner(name: str, work: Callable[[], StageResult], *after: StageResult) -> StageResult:
        entered.append(name)
        return work()

    with tempfile.TemporaryDirectory() as work:
        session = Session(job, Store(store_root(job), Path(work), dry=True), lasting=False)
        record = Record(session, "dry-run", None)
        try:
            _stages(session, record, runner, lambda: None)
        except WouldWorkError as stop:
            why = record.reason(entered[-1], stop.recipe, bool(session.store.damage))
            steps.append({"name": entered[-1], "reused": False, "reason": why})
            if entered[-1] != "publish":
                why = f"they depend on what {entered[-1]} finds"
                steps.append({"name": "later stages", "reused": None, "reason": why})
    done = record.manifest["stages"]
    return [{key: stage[key] for key in ("name", "reused", "reason")} for stage in done] + steps
