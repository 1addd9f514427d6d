"""What bound a run that found few rules, learnt by loosening its settings on its stored rows."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fuzzyrules.discovery.preparing import LABELS, MOST_VALUES
from fuzzyrules.flows.rerun import rerun_job
from fuzzyrules.flows.trial import mine_quietly, with_low_limits
from fuzzyrules.schemas.beta import parse_beta
from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.schemas.settings import FIRST_LOOK_LEVELS
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.session import Recipe, Session, log
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.validate.stage import VALIDATE, read_profile

ENOUGH_RULES = 5
PATIENCE_SECONDS = 30
"""After so long no further trial is begun."""
_LEAST_ROWS = 2


@dataclass(frozen=True)
class Loosening:
    """Settings to try, and what is wrong if they turn out to be needed."""

    settings: dict[str, Any]
    because: str


@dataclass(frozen=True)
class WayOut:
    reasons: list[str]
    settings: dict[str, Any] = field(default_factory=dict)
    trial: Manifest | None = None
    """What those settings gave. None if nothing that was tried gave more rules."""


class _Trial(Session):
    def before_real_work(self, recipe: Recipe) -> None:
        """Go on: a dry store keeps the work out of the real one."""


def is_stuck(run: StoredRun) -> bool:
    """Whether a run found few rules, other than as asked or as on the night before."""
    settings, found = run.settings, _useful(run.manifest)
    if not settings.rules or settings.distinct or found >= _wanted(run):
        return False
    previous = run.previous()
    return not (found and previous and previous.settings == settings)


def way_out(run: StoredRun) -> WayOut:
    """Loosen one setting after another until there are enough rules, and then undo the needless."""
    job = rerun_job(run.run_id, {"store": str(run.root)})
    deadline, most = time.monotonic() + PATIENCE_SECONDS, _useful(run.manifest)
    with tempfile.TemporaryDirectory(prefix="fuzzyrules-") as work:
        store = Store(run.root, Path(work), dry=True)

        def tried(steps: list[Loosening]) -> Manifest | None:
            if time.monotonic() > deadline:
                return None
            log.debug("trying looser settings")
            looser = replace(job, settings=job.settings.updated(_settings(run, steps)))
            try:
                return mine_quietly(with_low_limits(_Trial(looser, store, lasting=False)))
            except FuzzyRulesError:
                return None

        steps, best = list[Loosening](), None
        for step in _loosenings(run):
            others = [own for own in steps if own.settings.keys() != step.settings.keys()]
            if most < _wanted(run) and (trial := tried([*others, step])):
                steps = [*others, step]
                if _useful(trial) > most:
                    most, best = _useful(trial), (steps, trial)
        if best is None:
            return WayOut([] if most else [_hopeless(run)])
        steps, trial = _needed(*best, min(most, _wanted(run)), tried)
    return WayOut([step.because for step in steps], _settings(run, steps), trial)


def _needed(
    steps: list[Loosening],
    trial: Manifest,
    enough: int,
    tried: Callable[[list[Loosening]], Manifest | None],
) -> tuple[list[Loosening], Manifest]:
    for step in steps[-2::-1]:  # the last one gave the rules
        others = [own for own in steps if own is not step]
        if (without := tried(others)) and _useful(without) >= enough:
            steps, trial = others, without
    return steps, trial


def _wanted(run: StoredRun) -> int:
    return min(ENOUGH_RULES, run.settings.top or ENOUGH_RULES)


def _useful(manifest: Manifest) -> int:
    """Return the number of rules, or 0 if each has a constant column."""
    return manifest["rules"] if manifest["highlights"] else 0


def _settings(run: StoredRun, steps: list[Loosening]) -> dict[str, Any]:
    """Join the steps. A looser search is kept shallow, so that it stays small."""
    given = {key: value for step in steps for key, value in step.settings.items()}
    is_deep = run.settings.updated(given).last_level > FIRST_LOOK_LEVELS
    is_wider = given.keys() & {"weighting", "beta", "lambda", "fuzzy"}
    return {"max_level": FIRST_LOOK_LEVELS} | given if is_deep and is_wider else given


def _loosenings(run: StoredRun) -> Iterator[Loosening]:
    settings, rows = run.settings, run.manifest["rows"]
    beta = max(map(settings.beta_of, (1, 2)), key=lambda beta: beta.support(rows))
    asked = f"β = {beta} asks for {words.rows_asked(run.manifest, float(beta.support(rows)))} rows"
    if settings.last_level < 2:
        yield Loosening({"max_level": 2}, "A rule has two items or more, but level 1 is the last.")
    if settings.weighting != "none":
        because = (
            f"The weighting divides counts by n(D). So {asked} of the {rows:,}, and a confidence "
            "shrinks where the consequent's column has more values."
        )
        yield Loosening({"weighting": "none"}, because)
    yield from _for_columns(run)
    lower = [own for own in ("10%", "1%", "0.1%") if parse_beta(own).support(rows) > _LEAST_ROWS]
    betas = [
        Loosening({"beta": own}, f"Too few itemsets are frequent, as {asked}.")
        for own in [*lower, str(_LEAST_ROWS), "1"]
        if parse_beta(own).support(rows) < beta.support(rows)
    ]
    confident = f"Few rules reach a confidence of {plain(settings.min_confidence)}."
    confidences = [
        Loosening({"min_confidence": own}, confident)
        for own in ("0.8", "0.5", "0.3", "0.2", "0.1", "0.01", "0")
        if float(own) < settings.min_confidence
    ]
    # Rules of a handful of rows come last, as they are mostly chance.
    yield from (*confidences[:1], *betas[:1], *confidences[1:4], *betas[1:2], *confidences[4:])
    if settings.min_lift and settings.min_lift > 1:
        yield Loosening({"min_lift": "1"}, f"Few rules reach a lift of {plain(settings.min_lift)}.")
    if settings.productive:
        yield Loosening({"productive": False}, "Few rules beat their simpler rules beyond chance.")
    if settings.significance is not None and settings.correction != "none":
        because = "Few rules are significant once the number of tests is allowed for."
        yield Loosening({"correction": "none"}, because)
    yield from betas[2:]


def _for_columns(run: StoredRun) -> Iterator[Loosening]:
    settings = run.settings
    over = {own["dimension"] for own in run.manifest["dimensions"] if "over λ" in own["reason"]}
    profiles = read_profile(run.store, run.entry(VALIDATE)).to_dicts()
    profiles = [own for own in profiles if own["dimension"] in over]

    def left_out(some: list[dict[str, Any]]) -> str:
        return listing((own["dimension"] for own in some), 4)

    if marked := [own for own in profiles if own["markers"]]:
        markers = sorted({marker for own in marked for marker in own["markers"]})
        because = (
            f"{listing(markers)} is not named as missing, so it is a value of {left_out(marked)}."
        )
        yield Loosening({"missing": [*settings.missing, *markers]}, because)
    numeric = [own for own in profiles if own["numbers"] + len(own["markers"]) == own["values"]]
    most = min(MOST_VALUES, math.ceil(run.manifest["rows"] / 2))
    if few := [own for own in profiles if own["cardinality"] <= most and own not in numeric]:
        lambda_ = max(own["cardinality"] for own in few)
        yield Loosening({"lambda": lambda_}, f"λ = {settings.lambda_} leaves out {left_out(few)}.")
    if numeric and not settings.tests_rules and not settings.fuzzy:
        because = f"λ = {settings.lambda_} leaves out the numeric {left_out(numeric)}."
        yield Loosening({"fuzzy": LABELS}, because)


def _hopeless(run: StoredRun) -> str:
    varied = [
        own for own in run.manifest["dimensions"] if own["qualified"] and own["cardinality"] > 1
    ]
    if len(varied) < 2 and not any(own["multi_valued"] for own in varied):
        return "A rule needs two mined columns that vary; `fuzzyrules inspect` shows what is mined."
    return "No looser setting that was tried gives a rule; `fuzzyrules why` explains any one rule."
