"""Deriving a run's rules again from its frequent itemsets, as docs/rules.md defines them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.audit.frequent import Findings, Frequent, Integers, Keys, Mask, Sample, is_in
from fuzzyrules.kernels.arrays import UNITS, Floats
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.measures import measures
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE

_ROUNDING = 1e-9
_P_ROUNDING = 1e-3  # log-factorials of a billion rows keep only about five digits
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Splits:
    """Splits of frequent itemsets of one level into two sides."""

    items: NDArray[np.uint32]
    in_consequent: Mask
    """For each of those items, whether it is in the consequent."""
    antecedent: Keys
    consequent: Keys

    def __getitem__(self, chosen: Mask) -> "Splits":
        return Splits(*(column[chosen] for column in vars(self).values()))


def _rule_keys(antecedent: Keys, consequent: Keys) -> Keys:
    return antecedent * _ODD_MULTIPLIER + consequent


def wrong_rules(frequent: Frequent, sample: Sample) -> Iterator[str]:
    """Find rules that rules.parquet lacks, and rules in it that the settings do not allow."""
    entry, settings = frequent.items.run.entry(RULES), frequent.items.run.settings
    file, judge = f"{entry.address}/{RULES_FILE}", _Judge(frequent)
    published = np.sort(_rule_keys(*frequent.published_keys(entry, RULES_FILE, *SIDES)))
    if repeats := int((published[1:] == published[:-1]).sum()):
        yield f"{file}: {repeats:,} of its rules are repeats"
    lacking = Findings(file, "it lacks rules")
    surplus = Findings(file, "the settings do not allow these rules")
    for splits in _all_splits(frequent, sample) if settings.rules else ():
        is_published = is_in(_rule_keys(splits.antecedent, splits.consequent), published)
        is_made = judge.has_allowed_sides(splits) & judge.reaches_thresholds(splits)
        _add(surplus, frequent, splits[is_published & ~is_made])
        absent = splits[is_made & ~is_published]
        for is_dropped in (judge.is_below_top, judge.is_insignificant, judge.is_redundant):
            absent = absent[~is_dropped(absent)]
        _add(lacking, frequent, absent)
    yield from lacking.problems() + surplus.problems()


def _all_splits(frequent: Frequent, sample: Sample) -> Iterator[Splits]:
    longest = frequent.items.run.settings.max_consequent
    for size, level in enumerate(frequent.levels[1:], 2):
        choices = _subsets(size, min(longest or size, size - 1))
        for rows in sample.batches(level.is_frequent * len(choices)):
            items = level.items[rows]
            consequents = (frequent.item_keys[items] @ choices.T.astype(np.uint64)).reshape(-1)
            antecedents = level.keys[rows].repeat(len(choices)) - consequents
            in_consequent = np.tile(choices, (len(rows), 1))
            yield Splits(
                items.repeat(len(choices), axis=0), in_consequent, antecedents, consequents
            )


def _subsets(size: int, longest: int) -> Mask:
    """Return a mask for each way to choose 1 to `longest` of `size` positions, shortest first."""
    chosen = (c for length in range(1, longest + 1) for c in combinations(range(size), length))
    return np.array([[position in c for position in range(size)] for c in chosen], bool)


class _Judge:
    """Applies each option of the rules stage to splits."""

    def __init__(self, frequent: Frequent) -> None:
        self._frequent, self._run = frequent, frequent.items.run
        self._settings, self._rows = self._run.settings, self._run.manifest["rows"]

    def _figures(self, splits: Splits) -> list[Integers]:
        """Return the units of the whole, antecedent and consequent, and the first two's n(D)."""
        sides = (splits.antecedent + splits.consequent, splits.antecedent, splits.consequent)
        positions = [self._frequent.positions(keys) for keys in sides]
        units = [self._frequent.units[found] for found in positions]
        return [*units, *(self._frequent.divisors[found] for found in positions[:2])]

    def has_allowed_sides(self, splits: Splits) -> Mask:
        run = self._run
        as_antecedent, as_consequent = (
            np.append(
                may_stand(side, run.settings, run.table.columns, run.search.vocabulary), False
            )
            for side in SIDES
        )
        items = splits.items
        allowed = np.where(splits.in_consequent, as_consequent[items], as_antecedent[items])
        return np.asarray(allowed.all(axis=1))

    def reaches_thresholds(self, splits: Splits) -> Mask:
        both, given, then, of_whole, of_antecedent = self._figures(splits)
        everything = np.full(len(both), self._rows * UNITS)
        confident = _reaches(both, of_antecedent, given, of_whole, self._settings.min_confidence)
        return confident & _reaches(both, everything, given, then, self._settings.min_lift or 0)

    def is_below_top(self, splits: Splits) -> Mask:
        top, measure = self._settings.top, self._settings.sort_by or "confidence"
        entry = self._run.entry(RULES)
        if top is None or entry.facts["rules"] < top:
            return np.zeros(len(splits.items), bool)
        lowest = entry.scan(RULES_FILE).select(pl.min(measure)).collect().item()
        both, given, then, of_whole, of_antecedent = self._figures(splits)
        figures = pl.DataFrame(
            {
                "count": both / UNITS,
                "antecedent_count": given / UNITS,
                "consequent_count": then / UNITS,
                "support": both / UNITS / of_whole,
                "confidence": both / given * of_antecedent / of_whole,
            }
        )
        found = figures.with_columns(**measures(self._rows))[measure].to_numpy()
        return np.asarray(found <= lowest + _ROUNDING * abs(lowest))

    def is_insignificant(self, splits: Splits, doubt: float = _P_ROUNDING) -> Mask:
        """Whether the p-value is above the bound, or within a share `doubt` below it.

        Holm and BH keep the rules below one bound, which follows from how many they kept.
        """
        if self._settings.significance is None:
            return np.zeros(len(splits.items), bool)
        facts = self._run.entry(RULES).facts
        dropped, tested = facts["dropped"], facts["rules_tested"]
        kept = facts["rules"] + dropped.get("drop_redundant", 0) + dropped.get("top", 0)
        share = {"holm": 1 / max(1, tested - kept), "bh": (kept + 1) / max(1, tested), "none": 1}
        bound = float(self._settings.significance) * share[self._settings.correction]
        both, given, then = (units / UNITS for units in self._figures(splits)[:3])
        return _p_exceeds(both, given, then, self._rows, bound * (1 - doubt))

    def is_redundant(self, splits: Splits) -> Mask:
        """Whether taking items out of the antecedent gives a rule that is at least as confident."""
        redundant, size = np.zeros(len(splits.items), bool), splits.items.shape[1]
        if not self._settings.drop_redundant:
            return redundant
        both, given = self._figures(splits)[:2]
        rows = np.arange(len(redundant))
        for removed in _subsets(size, size - 2):
            rows = rows[~redundant[rows]]
            sides = splits.in_consequent[rows]
            fit = rows[~sides[:, removed].any(axis=1) & (sides.sum(axis=1) + removed.sum() < size)]
            if len(fit):
                simpler = self._without(splits, fit, removed)
                its_both, its_given = self._figures(simpler)[:2]
                is_kept = self.reaches_thresholds(simpler)
                is_kept &= _reaches(its_both, given[fit], its_given, both[fit], 1)
                is_kept[is_kept] = ~self.is_insignificant(simpler[is_kept], doubt=-_P_ROUNDING)
                redundant[fit[is_kept]] = True
        return redundant

    def _without(self, splits: Splits, rows: NDArray[np.intp], removed: Mask) -> Splits:
        items = splits.items[rows]
        antecedent = splits.antecedent[rows] - self._frequent.keys_of(items[:, removed])
        sides = splits.in_consequent[rows][:, ~removed]
        return Splits(items[:, ~removed], sides, antecedent, splits.consequent[rows])


def _reaches(a: Integers, b: Integers, c: Integers, d: Integers, least: Decimal | int) -> Mask:
    """Whether a·b / (c·d) ≥ `least`. Python's integers settle what floats come too near to."""
    above, below = a * b.astype(float), c * d.astype(float) * float(least)
    reaches, near = above >= below, np.flatnonzero(np.abs(above - below) <= _ROUNDING * above)
    numerator, denominator = least.as_integer_ratio()
    w, x, y, z = (factor[near].astype(object) for factor in (a, b, c, d))
    reaches[near] = w * x * denominator >= y * z * numerator
    return np.asarray(reaches)


def _p_exceeds(both: Floats, a: Floats, b: Floats, n: int, bound: float) -> Mask:
    """Whether Fisher's one-sided p-value is above the bound, by summing the hypergeometric tail."""

    def log_factorials(*arrays: Floats) -> Floats:
        distinct, inverse = np.unique(np.stack(arrays), return_inverse=True)
        logs = np.array([math.lgamma(max(0, number) + 1) for number in distinct])
        return np.asarray(logs[inverse].reshape(len(arrays), -1).sum(axis=0))

    only_a, only_b, neither = a - both, b - both, n - a - b + both
    margins = log_factorials(a, b, n - a, n - b) - math.lgamma(n + 1)
    term = np.exp(margins - log_factorials(both, only_a, only_b, neither))
    # At or below the expected count, p is about a half or more, and its first terms underflow.
    total = np.where(both * n <= a * b, 1.0, term)
    rows, step = np.arange(len(both)), 0
    while len(rows := rows[(total[rows] <= bound) & (term[rows] > _ROUNDING * total[rows])]):
        fewer = (only_a[rows] - step) * (only_b[rows] - step)
        term[rows] *= fewer / ((both[rows] + step + 1) * (neither[rows] + step + 1))
        total[rows] += term[rows]
        step += 1
    return np.asarray(total > bound)


def _add(findings: Findings, frequent: Frequent, splits: Splits) -> None:
    in_words = frequent.items.in_words
    rules = zip(splits.items, splits.in_consequent, strict=True)
    texts = (f"{in_words(items[~right])} ⇒ {in_words(items[right])}" for items, right in rules)
    findings.add(len(splits.items), texts)
