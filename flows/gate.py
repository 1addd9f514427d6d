"""The review of a mined run before it is published: its checks, and its notable changes."""

import shlex
from dataclasses import replace

from fuzzyrules.flows.trial import mine_quietly
from fuzzyrules.schemas.checks import HOLD, NAMES, OFF
from fuzzyrules.schemas.errors import FuzzyRulesError, HeldError, StoreError
from fuzzyrules.schemas.manifest import Manifest, all_inputs, content_of, failed_checks
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import DEFAULT_STORE, Settings, names_in
from fuzzyrules.store import runs
from fuzzyrules.tasks.compare.changes import notable_in_words
from fuzzyrules.tasks.compare.checked_run import HOW_FILES_ARE_READ, MOST_TOLD, CheckedRun
from fuzzyrules.tasks.compare.checks import check
from fuzzyrules.tasks.compare.history import LEAST_NIGHTS
from fuzzyrules.tasks.compare.rule_changes import RuleChanges
from fuzzyrules.tasks.publish.destination import destination
from fuzzyrules.tasks.session import Session, log
from fuzzyrules.tasks.stored import StoredRun


def review(session: Session, run: StoredRun, history: list[Manifest]) -> None:
    """Put the checks and the notable changes into the run's manifest, and warn of them."""
    job, manifest, settings = session.job, run.manifest, session.settings
    actions = {settings.each_check.action(name) for name in NAMES}
    can_compare = settings.out and session.lasting
    if HOLD in actions and not can_compare:
        session.note(note("nothing_to_compare"))
    if job.base_run and not settings.out:  # a rerun that publishes nothing is an experiment
        return
    log.debug("checking the result")
    if actions != {OFF}:
        _check(session, run, history)
    if HOLD in actions and can_compare and not manifest["baseline_run"]:
        session.note(note("first_load"))
    for failed in failed_checks(manifest):
        log.warning("Check %s failed: %s", failed["name"], printable(failed["detail"]))
    previous = None if job.base_run else run.previous()
    if previous and _contents(previous.manifest) != _contents(manifest):
        try:
            manifest["notable"] = RuleChanges.between(previous, run).notable.changes
            if not manifest["baseline_run"]:
                _keep_history(previous, run)
        except StoreError as error:  # an older run's damage must not fail this one
            log.warning("No notable change can be told. %s", error)
    changes = notable_in_words(manifest["notable"], manifest["labels"], MOST_TOLD)
    for change in changes:
        log.warning("%s", printable(change))


def _check(session: Session, run: StoredRun, history: list[Manifest]) -> None:
    manifest = run.manifest
    try:
        night = _with_baseline(session, run, history)
        manifest["checks"], manifest["history"] = check(night), night.save_history()
    except StoreError as error:
        log.warning("The last published run cannot be compared with. %s", error)
        night = CheckedRun(run, None, None, "The last published run is damaged.", False)
        manifest["checks"] = check(night)
    manifest["baseline_run"] = night.baseline.run_id if night.baseline else None
    manifest["recent_new_rows"] = night.recent_new_rows
    if night.baseline and night.arrived and not night.history.is_enough:
        log.info(
            "The history has %d of the %d nights that it takes to judge a night by the earlier "
            "ones. Until then only the basic checks run, and a change is tested against chance.",
            len(night.history.nights),
            LEAST_NIGHTS,
            extra={"shown_on": "log"},
        )


def _keep_history(previous: StoredRun, run: StoredRun) -> None:
    """Give a job that has no baseline a history too, by which its notable changes are judged."""
    if previous.manifest["source"] == run.manifest["source"]:
        run.manifest["history"] = CheckedRun(run, previous, previous, "", False).save_history()


def _with_baseline(session: Session, run: StoredRun, history: list[Manifest]) -> CheckedRun:
    """Pair the run with the last published one, mined with the same settings if need be."""
    job, out = session.job, session.settings.out
    folder = destination(out).location if out else None
    published = runs.baseline(history, job.configuration, folder)
    if not (published := published and runs.read_manifest(run.root, published["run_id"])):
        return CheckedRun(run, None, None, "No run has been published to compare with.", False)
    baseline = StoredRun(run.root, published, run.store)
    before, now = baseline.settings, session.settings
    changed = {name for name, value in vars(now).items() if value != getattr(before, name)}
    if changed & (HOW_FILES_ARE_READ - {"lookups"}) or published["source"] != job.location:
        return CheckedRun(run, None, None, "The source, or how it is read, was changed.", True)
    is_mined_alike = changed <= set(names_in("output"))
    is_mined_alike &= published["schema_text"] == job.schema_text
    is_mined_alike &= published["user_schema"] == job.has_schema
    is_asked_anew = bool(not is_mined_alike or job.base_run or job.from_level)
    is_asked_anew |= bool("report" in changed or published["published_to"] != folder)
    if is_mined_alike:
        return CheckedRun(run, baseline, baseline, "", is_asked_anew)
    if _contents(published) == _contents(run.manifest):
        return CheckedRun(run, baseline, run, "", is_asked_anew)
    unfit = "The changed settings do not fit the rows of the last published run."
    return CheckedRun(run, baseline, _mined_again(session, baseline), unfit, is_asked_anew)


def _contents(manifest: Manifest) -> list[str]:
    return sorted(map(content_of, all_inputs(manifest)))


def _mined_again(session: Session, baseline: StoredRun) -> StoredRun | None:
    """Mine the baseline's rows with tonight's settings, so that only the data can fail a check."""
    now, before = session.settings, baseline.settings
    dropped = [name for name in now.drop if name not in before.drop]
    settings: Settings = replace(
        now, shard_rows=before.shard_rows, drop=before.drop, exclude=(*now.exclude, *dropped)
    )
    job = replace(
        session.job,
        source=None,
        settings=settings,
        base_run=baseline.run_id,
        from_level=None,
        loaded=None,
        private_sources={
            (name, shown): source
            for (name, shown), source in session.job.private_sources.items()
            if now.lookups.get(name) != before.lookups.get(name)
        },
    )
    try:
        again = mine_quietly(replace(session, job=job, notes=[]), f"{baseline.run_id}-again")
    except FuzzyRulesError:
        return None
    return StoredRun(baseline.root, again, session.store)


def holding_checks(run: StoredRun) -> list[str]:
    """Name the failed checks that keep the run from being published."""
    failed = (result["name"] for result in failed_checks(run.manifest))
    return [name for name in failed if run.settings.each_check.action(name) == HOLD]


def held_error(run: StoredRun, lasting: bool) -> HeldError:
    names, store = holding_checks(run), run.manifest["settings"]["store"]
    details = (
        result["detail"] for result in failed_checks(run.manifest) if result["name"] in names
    )
    flag = "" if store == DEFAULT_STORE else f" --store {shlex.quote(store)}"
    accept = f"`fuzzyrules publish {run.run_id}{flag}`"
    if not (lasting and run.settings.out):
        accept = "--checks warn"
    return HeldError(
        f"Run {run.run_id} is held by the check{'s' * (len(names) > 1)} {', '.join(names)}, so "
        f"nothing was published. {' '.join(details)} Run again once that is put right, or accept "
        f"the result with {accept}.",
        run.manifest,
    )
