"""From all rules to those published: make, test, prune, and then order or pick."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from fuzzyrules.kernels.arrays import Mask
from fuzzyrules.kernels.redundancy import simpler_rules
from fuzzyrules.kernels.splits import Rules, make_rules, thresholds_of
from fuzzyrules.schemas.manifest import Scorecard
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.rules import significance
from fuzzyrules.tasks.rules.distinct import covered, pick_distinct
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.limit import count_within_limit
from fuzzyrules.tasks.rules.productive import p_productive
from fuzzyrules.tasks.rules.scorecard import fit_scorecard
from fuzzyrules.tasks.rules.sides import sides_of
from fuzzyrules.tasks.rules.table import Mined, numbers_of, table_of
from fuzzyrules.tasks.rules.trivial import Structure


@dataclass(frozen=True)
class Chosen:
    rules: Rules
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The columns that only some settings give, such as p_value."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many rules each step has removed, by the name of its setting."""
    scorecard: Scorecard | None = None

    def take(self, positions: NDArray[np.integer[Any]]) -> "Chosen":
        columns = {name: column.take(positions) for name, column in self.columns.items()}
        return replace(self, rules=self.rules.take(positions), columns=columns)

    def after(self, step: str, kept: NDArray[np.integer[Any]]) -> "Chosen":
        return replace(self.take(kept), dropped={**self.dropped, step: len(self.rules) - len(kept)})

    def with_columns(self, **columns: ArrayLike) -> "Chosen":
        added = {name: np.asarray(column) for name, column in columns.items()}
        return replace(self, columns=self.columns | added)

    def table(self, mined: Mined) -> pl.DataFrame:
        return table_of(mined, self.rules).with_columns(**self.columns)


def choose(
    evidence: Evidence,
    settings: Settings,
    tested: Sequence[int] = (),
    structure: Structure | None = None,
) -> Chosen:
    """Return the rules to publish. `tested` counts the tests of each level, from level 2 on."""
    mined = evidence.mined
    structure = structure or Structure(mined)
    passed = _significant(_made(evidence, settings, tested), settings)
    passed = _irredundant(mined, _nontrivial(passed, settings, structure), settings)
    passed = _productive(evidence, _with_p_productive(evidence, passed, settings, tested), settings)
    if settings.distinct and len(passed.rules):
        is_barred = np.zeros(len(passed.rules), bool)
        if settings.drop_trivial and not (settings.consequent or settings.antecedent):
            is_barred = structure.restating(passed.rules) | structure.repeating(passed.rules)
        return _picked(evidence, passed, settings, is_barred)
    return _ranked(mined, passed, settings)


def _picked(evidence: Evidence, passed: Chosen, settings: Settings, is_barred: Mask) -> Chosen:
    """Pick distinct rules. A scorecard picks again if a weight has the wrong sign."""
    may_replace = True
    while True:
        positions, restates = pick_distinct(evidence, passed.rules, settings, is_barred)
        picked = passed.after("distinct", positions)
        if not settings.scorecard:
            break
        scorecard, weights = fit_scorecard(evidence, picked.rules)
        picked = replace(picked.with_columns(weight=weights), scorecard=scorecard)
        is_wrong = weights >= 0 if settings.lower else weights <= 0
        # Beside a rule that settles the target, the other weights are about 0 and mean nothing.
        if not is_wrong.any() or any(restates):
            break
        if not may_replace:  # from now on picks are only dropped, so that this soon ends
            is_barred[np.setdiff1d(np.arange(len(is_barred)), positions)] = True
        is_barred[positions[is_wrong]], may_replace = True, False
    shares = list(covered(evidence, picked.rules, restates))
    return picked.with_columns(covered=shares, restates=restates)


def _made(evidence: Evidence, settings: Settings, tested: Sequence[int]) -> Chosen:
    mined = evidence.mined
    sides = sides_of(settings, mined.columns, mined.vocabulary)
    counted = count_within_limit(mined.lattice, mined.divisors, sides, settings)
    rules = make_rules(mined.lattice, mined.divisors, thresholds_of(settings, sides), counted)
    if settings.significance is None:
        return Chosen(rules)
    p = evidence.p_values(np.pad(rules.nodes.T, ((0, 1), (0, 0))))  # node 0 holds all rows
    adjusted = significance.adjusted(p, sum(tested), settings.correction)
    return Chosen(rules, {"p_value": p, "p_adjusted": adjusted})


def _with_p_productive(
    evidence: Evidence, chosen: Chosen, settings: Settings, tested: Sequence[int]
) -> Chosen:
    if not settings.keeps_productive:
        return chosen
    p = p_productive(evidence, chosen.rules, tested, settings.correction)
    return chosen.with_columns(p_productive=p)


def _productive(evidence: Evidence, chosen: Chosen, settings: Settings) -> Chosen:
    if not settings.keeps_productive:
        return chosen
    level = settings.alpha * (1 + significance.ROUNDING)
    passes = (chosen.columns["p_productive"] <= level) & evidence.beats_base(chosen.rules)
    return chosen.after("productive", np.flatnonzero(passes))


def _significant(chosen: Chosen, settings: Settings) -> Chosen:
    if settings.significance is None:
        return chosen
    level = float(settings.significance) * (1 + significance.ROUNDING)
    return chosen.after("significance", np.flatnonzero(chosen.columns["p_adjusted"] <= level))


def _nontrivial(chosen: Chosen, settings: Settings, structure: Structure) -> Chosen:
    if not settings.drop_trivial:
        return chosen
    return chosen.after("drop_trivial", np.flatnonzero(~structure.trivial(chosen.rules, settings)))


def _irredundant(mined: Mined, chosen: Chosen, settings: Settings) -> Chosen:
    if not settings.drop_redundant:
        return chosen
    simpler = simpler_rules(mined.lattice, chosen.rules)
    return chosen.after("drop_redundant", np.flatnonzero(simpler < 0))


def _ranked(mined: Mined, chosen: Chosen, settings: Settings) -> Chosen:
    key = numbers_of(mined, chosen.rules, settings.sort_by or "confidence")
    falling = pl.arg_sort_by(key.columns, descending=True, maintain_order=True)
    order = key.select(falling).to_series().to_numpy()
    return chosen.after("top", order[: settings.top]) if settings.top else chosen.take(order)


@dataclass(frozen=True)
class Fate:
    """What became of a rule that was made. Rules are given as rows of rules.parquet."""

    rule: dict[str, Any]
    dropped_by: str | None
    """The setting whose step dropped it, or None for a published rule."""
    rank: int | None = None
    """Its place from 1, before --top cuts the list."""
    simpler: dict[str, Any] | None = None
    """The rule that makes it redundant. That one is not redundant, but a later step may drop it."""
    simpler_rank: int | None = None


def fate_of(
    evidence: Evidence,
    settings: Settings,
    antecedent: Sequence[int],
    consequent: Sequence[int],
    tested: Sequence[int] = (),
    structure: Structure | None = None,
) -> Fate | None:
    """Replay a run's choices for one rule, given by item numbers. None if it was never made."""
    mined = evidence.mined
    wanted = mined.lattice.find(antecedent), mined.lattice.find(consequent)
    if None in wanted:
        return None

    def position(chosen: Chosen, sides: Any) -> int | None:
        matches = np.flatnonzero((chosen.rules.nodes[:, 1:] == sides).all(axis=1))
        return int(matches[0]) if len(matches) else None

    def row(chosen: Chosen, index: int) -> dict[str, Any]:
        return chosen.take(np.array([index])).table(mined).row(0, named=True)

    made = _made(evidence, settings, tested)
    if (index := position(made, wanted)) is None:
        return None
    rule, passed = row(made, index), _significant(made, settings)
    if position(passed, wanted) is None:
        return Fate(rule, "significance")
    passed = _nontrivial(passed, settings, structure or Structure(mined))
    if (index := position(passed, wanted)) is None:
        return Fate(rule, "drop_trivial")
    irredundant = _irredundant(mined, passed, settings)
    irredundant = _with_p_productive(evidence, irredundant, settings, tested)
    productive = _productive(evidence, irredundant, settings)
    ranked = _ranked(mined, productive, replace(settings, top=None))
    if (kept := position(irredundant, wanted)) is None:
        simpler = int(simpler_rules(mined.lattice, passed.rules)[index])
        place = None if settings.distinct else position(ranked, passed.rules.nodes[simpler, 1:])
        rank = None if place is None else place + 1
        return Fate(rule, "drop_redundant", None, row(passed, simpler), rank)
    rule = row(irredundant, kept)
    if (place := position(ranked, wanted)) is None:
        return Fate(rule, "productive")
    if settings.distinct:  # replaying the picks would have to read the rows
        return Fate(rule, "distinct")
    return Fate(rule, "top" if place >= (settings.top or np.inf) else None, place + 1)
