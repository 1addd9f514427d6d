"""A run from start to end: claim the store, run the stages, record them, and publish."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from fuzzyrules.flows import gate
from fuzzyrules.flows.pipeline import Runner, run_stages
from fuzzyrules.flows.record import Record
from fuzzyrules.kernels.memory import reuse_freed_memory
from fuzzyrules.kernels.threads import let_ctrl_c_end_waits
from fuzzyrules.schemas.errors import FuzzyRulesError, StoreError, unwrapping_interrupts
from fuzzyrules.schemas.job import Job, store_root
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import atomic, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.collect import collect
from fuzzyrules.tasks.publish.delivery import replace_and_record, settle_deliveries
from fuzzyrules.tasks.publish.destination import Destination, check_destinations, destination
from fuzzyrules.tasks.publish.folder import MANIFEST, REPORT
from fuzzyrules.tasks.session import Mapper, Session, StageResult, log, map_here
from fuzzyrules.tasks.stored import StoredRun

T = TypeVar("T")


def run_here(name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]:
    return stage()


@contextmanager
def finished_run(
    job: Job,
    *,
    runner: Runner = run_here,
    mapper: Mapper = map_here,
    flow_run_id: str | None = None,
    lasting: bool = True,
) -> Iterator[StoredRun]:
    """Mine and publish, and record the run in the store however it ends.

    Until the block ends, gc leaves the run's files alone. Then a held run raises HeldError.
    """
    check_destinations(job)
    reuse_freed_memory()
    let_ctrl_c_end_waits()
    root, run_id, settings = store_root(job), runs.new_run_id(), job.settings
    try:
        with runs.running(root, run_id) as store:
            settle_deliveries(root)
            session = Session(job, store, mapper, lasting)
            session.note(*_notes_on_beta(settings))
            yield (run := _run_and_record(session, Record(session, run_id, flow_run_id), runner))
        if run.manifest["status"] == runs.HELD:
            raise gate.held_error(run, lasting)
    except OSError as error:
        raise store_error(error, root) from error
    if settings.keep_runs:
        _forget_old_runs(job)
    store.memo.clear()
    store.dry = True  # the run is over, but the entries that it has checked stay readable


def _forget_old_runs(job: Job) -> None:
    """Apply `keep_runs`. The run is published by now, so a failure here is only a warning."""
    root, settings = store_root(job), job.settings
    try:
        gone = collect(root, keep_last=settings.keep_runs, configuration=job.configuration)
    except (OSError, StoreError) as error:
        log.warning("Older runs stay in the store; `fuzzyrules gc` removes them. %s", error)
        return
    if settings.out:
        destination(settings.out).discard(gone["removed_runs"])


def _notes_on_beta(settings: Settings) -> Iterator[Note]:
    if settings.beta is None:
        yield note("first_look", levels=settings.last_level)
    if not (first := settings.betas[0]).percent and 0 < first.amount < 1:
        yield note("beta_like_a_share", beta=str(first), percent=float(first.amount * 100))


def _run_and_record(session: Session, record: Record, runner: Runner) -> StoredRun:
    store, settings = session.store, session.settings
    run = StoredRun(store.root, record.manifest, store)
    out = destination(settings.out) if settings.out else None
    reviewed: dict[str, StageResult[Any]] = {}

    @unwrapping_interrupts()
    def recorded(name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]:
        if name != "publish":
            return record.run(name, stage)
        # Review and delivery happen inside this stage, so that Prefect can show and retry them.
        if name not in reviewed:
            reviewed[name] = record.run(name, stage)
            gate.review(session, run, record.history)
        record.finish(runs.HELD if gate.holding_checks(run) else runs.COMPLETE)
        if out and record.manifest["status"] == runs.COMPLETE:
            deliver(store, run, out, settings.keep_runs, lasting=session.lasting)
            return reviewed[name]
        if out:
            record.manifest["held_from"] = out.location
        runs.save(store, record.manifest)
        return reviewed[name]

    runs.save(store, record.manifest)
    try:
        run_stages(session, lambda name, stage: runner(name, lambda: recorded(name, stage)))
    except BaseException as error:
        settle_deliveries(store.root)
        saved = runs.read_manifest(store.root, run.run_id)
        if not (saved and saved["published"]):  # Ctrl-C may come just after the output has changed
            record.finish(runs.FAILED, _in_words(error))
            runs.save(store, record.manifest)
        raise
    return run


def deliver(
    store: Store, run: StoredRun, out: Destination, keep: int | None = None, *, lasting: bool = True
) -> None:
    """Publish a run's tables, its manifest and, if it asks for one, its report."""
    files: dict[str, Path | bytes] = dict(run.result_files())
    run.manifest["published_from"] = str(run.root) if lasting else None
    if run.settings.report:
        from fuzzyrules.tasks.report.document import render  # most runs have no report

        files[REPORT] = render(run)
    run.manifest["published"] = [*files, MANIFEST]
    run.manifest["published_to"] = out.location
    files[MANIFEST] = atomic.to_json(run.manifest)
    replace_and_record(store, run.manifest, out, files, keep)


def _in_words(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "It was interrupted."
    return str(error) if isinstance(error, FuzzyRulesError) else f"{type(error).__name__}: {error}"


def store_error(error: OSError, root: Path) -> StoreError:
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error)
    fix = "free some space, as `fuzzyrules gc` does," if is_full else "fix that"
    return StoreError(
        f"Cannot write {error.filename or root} ({error.strerror or error}); {fix} and run again: "
        "finished stages are kept."
    )
