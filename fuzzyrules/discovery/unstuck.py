"""Why a run found few rules, learnt by trying looser settings on its stored rows."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fuzzyrules.discovery.preparing import LABELS
from fuzzyrules.discovery.proposal import MOST_VALUES
from fuzzyrules.flows.rerun import rerun_job
from fuzzyrules.flows.trial import mine_quietly, with_low_limits
from fuzzyrules.schemas.beta import parse_beta
from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.manifest import Manifest, columns_over_lambda
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.schemas.settings import FIRST_LOOK_LEVELS
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.session import Recipe, Session, log
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.validate.stage import VALIDATE, read_profile

ENOUGH_RULES = 5
PATIENCE_SECONDS = 30
"""No trial starts after this many seconds."""
_LEAST_ROWS = 2
_SHARES = ("10%", "1%", "0.1%")


@dataclass(frozen=True)
class Diagnosis:
    """What held a run's rules back, and the looser settings that give more."""

    causes: list[Note]
    settings: dict[str, Any] = field(default_factory=dict)
    trial: Manifest | None = None
    """The run with those settings. None if nothing that was tried gave more rules."""


class _Trial(Session):
    def before_real_work(self, recipe: Recipe) -> None:
        """Allow real work in a dry store, which writes only to a temporary folder."""


def is_stuck(run: StoredRun) -> bool:
    """Whether a run found few rules, unless it asked for few or repeats the night before."""
    settings, rules = run.settings, _useful_rules(run.manifest)
    if not settings.rules or settings.distinct or rules >= _wanted(run):
        return False
    previous = run.previous()
    return not (rules and previous and previous.settings == settings)


def diagnose(run: StoredRun) -> Diagnosis:
    """Loosen settings in turn until there are enough rules, then undo the needless changes."""
    job = rerun_job(run.run_id, {"store": str(run.root)})
    deadline, most = time.monotonic() + PATIENCE_SECONDS, _useful_rules(run.manifest)
    with tempfile.TemporaryDirectory(prefix="fuzzyrules-") as work:
        store = Store(run.root, Path(work), dry=True)

        def tried(steps: list[Note]) -> Manifest | None:
            if time.monotonic() > deadline:
                return None
            log.debug("trying looser settings")
            looser = replace(job, settings=job.settings.updated(_settings(run, steps)))
            try:
                return mine_quietly(with_low_limits(_Trial(looser, store, lasting=False)))
            except FuzzyRulesError:
                return None

        steps, best = list[Note](), None
        for step in _suspects(run):
            others = [other for other in steps if other["fix"].keys() != step["fix"].keys()]
            if most < _wanted(run) and (trial := tried([*others, step])):
                steps = [*others, step]
                if _useful_rules(trial) > most:
                    most, best = _useful_rules(trial), (steps, trial)
        if best is None:
            return Diagnosis([] if most else [_why_hopeless(run)])
        steps, trial = _without_needless_steps(*best, min(most, _wanted(run)), tried)
    return Diagnosis(steps, _settings(run, steps), trial)


def _without_needless_steps(
    steps: list[Note],
    trial: Manifest,
    enough: int,
    tried: Callable[[list[Note]], Manifest | None],
) -> tuple[list[Note], Manifest]:
    for step in steps[-2::-1]:  # the last one gave the rules
        others = [other for other in steps if other is not step]
        if (without := tried(others)) and _useful_rules(without) >= enough:
            steps, trial = others, without
    return steps, trial


def _wanted(run: StoredRun) -> int:
    return min(ENOUGH_RULES, run.settings.top or ENOUGH_RULES)


def _useful_rules(manifest: Manifest) -> int:
    """Return the number of rules, or 0 if each has a constant column or is trivial."""
    return manifest["rules"] if manifest["highlights"] else 0


def _settings(run: StoredRun, steps: list[Note]) -> dict[str, Any]:
    """Join the steps. A looser search is kept shallow, so that it stays small."""
    given = {key: value for step in steps for key, value in step["fix"].items()}
    is_deep = run.settings.updated(given).last_level > FIRST_LOOK_LEVELS
    is_wider = given.keys() & {"weighting", "beta", "lambda", "fuzzy"}
    return {"max_level": FIRST_LOOK_LEVELS} | given if is_deep and is_wider else given


def _suspects(run: StoredRun) -> Iterator[Note]:
    """Yield what may be holding the rules back, each with the settings that would lift it."""
    settings, rows = run.settings, run.manifest["rows"]
    beta = max(map(settings.beta_of, (1, 2)), key=lambda beta: beta.support(rows))
    asked = {"beta": str(beta), "asked": words.rows_asked(run.manifest, float(beta.support(rows)))}
    if settings.last_level < 2:
        yield note("only_level_1", {"max_level": 2})
    if settings.weighting != "none":
        yield note("weighting_too_strict", {"weighting": "none"}, **asked, rows=rows)
    yield from _unmined_columns(run)
    shares = [share for share in _SHARES if parse_beta(share).support(rows) > _LEAST_ROWS]
    betas = [
        note("beta_too_high", {"beta": lower}, **asked)
        for lower in [*shares, str(_LEAST_ROWS), "1"]
        if parse_beta(lower).support(rows) < beta.support(rows)
    ]
    confidences = [
        note("confidence_too_high", {"min_confidence": lower}, least=plain(settings.min_confidence))
        for lower in ("0.8", "0.5", "0.3", "0.2", "0.1", "0.01", "0")
        if float(lower) < settings.min_confidence
    ]
    # Rules of a handful of rows come last, as they are mostly chance.
    yield from (*confidences[:1], *betas[:1], *confidences[1:4], *betas[1:2], *confidences[4:])
    if settings.min_lift and settings.min_lift > 1:
        yield note("lift_too_high", {"min_lift": "1"}, least=plain(settings.min_lift))
    if settings.productive:
        yield note("few_productive", {"productive": False})
    if settings.significance is not None and settings.correction != "none":
        yield note("few_significant", {"correction": "none"})
    yield from betas[2:]


def _unmined_columns(run: StoredRun) -> Iterator[Note]:
    settings, over = run.settings, columns_over_lambda(run.manifest["dimensions"])
    profiles = read_profile(run.store, run.entry(VALIDATE)).to_dicts()
    columns = {column["dimension"]: column for column in profiles if column["dimension"] in over}
    if marked := [name for name, column in columns.items() if column["markers"]]:
        markers = sorted({marker for name in marked for marker in columns[name]["markers"]})
        fix = {"missing": [*settings.missing, *markers]}
        yield note("markers_count_as_values", fix, markers=markers, columns=marked)
    numeric = [
        name
        for name, column in columns.items()
        if column["numbers"] + len(column["markers"]) == column["values"]
    ]
    most, limit = min(MOST_VALUES, math.ceil(run.manifest["rows"] / 2)), settings.lambda_
    if few := [name for name in columns if over[name] <= most and name not in numeric]:
        lambda_ = max(over[name] for name in few)
        yield note("lambda_too_low", {"lambda": lambda_}, limit=limit, columns=few)
    if numeric and not settings.fuzzy:
        yield note("numbers_left_out", {"fuzzy": LABELS}, limit=limit, columns=numeric)


def _why_hopeless(run: StoredRun) -> Note:
    dimensions = run.manifest["dimensions"]
    varied = [column for column in dimensions if column["qualified"] and column["cardinality"] > 1]
    if len(varied) < 2 and not any(column["multi_valued"] for column in varied):
        return note("too_few_columns")
    return note("nothing_helps")
