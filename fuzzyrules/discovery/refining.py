"""Moving a rule's bounds to where the steps are, and choosing between a step and a ramp."""

import math
from collections.abc import Collection

import numpy as np

from fuzzyrules.discovery.candidates import Candidates
from fuzzyrules.discovery.conditions import AnyOf, Condition, Interval, Ramp, Rule, comparisons
from fuzzyrules.discovery.residuals import Residuals
from fuzzyrules.discovery.rounding import round_cut
from fuzzyrules.kernels.arrays import Floats

AS_GOOD = 2
"""Conditions whose z² differ by less fit equally well, so the rounder or the known one is taken."""
_AS_GOOD_A_STEP = 7  # at a strong step one row moves z² by more; this is Hansen's 95% bound
RAMP_MUST_GAIN = 4
"""A ramp must beat the best step by so much in z²."""


def refined(
    rule: Rule,
    candidates: Candidates,
    residuals: Residuals,
    known: Collection[Condition],
    fuzzy: bool,
) -> Rule:
    """Refine each numeric condition in turn. `known` has the conditions of earlier picks."""
    for position, condition in enumerate(rule):
        if not isinstance(condition, AnyOf):
            rest = residuals.degrees(rule[:position] + rule[position + 1 :])
            alike = [other for other in known if other.column == condition.column]
            column = _Column(condition.column, candidates, residuals, rest, alike)
            rule = (*rule[:position], column.best(condition, fuzzy), *rule[position + 1 :])
    return rule


class _Column:
    """Running sums along one numeric column, over the rows that meet a rule's other conditions."""

    def __init__(
        self,
        name: str,
        candidates: Candidates,
        residuals: Residuals,
        rest: Floats,
        known: list[Condition],
    ) -> None:
        self.name, self.residuals, self.rest, self.known = name, residuals, rest, known
        self.bins = candidates.bins[name]
        order = residuals.sample.order[name]
        order = order[rest[order] > 0]
        self.numbers, degrees = residuals.sample.numbers[name][order], rest[order]
        self.running = np.zeros((3, len(order) + 1))
        terms = [degrees * residuals.values[order], degrees, degrees * degrees]
        np.cumsum(terms, axis=1, out=self.running[:, 1:])
        self.stops = np.flatnonzero(np.diff(self.numbers)) + 1

    def best(self, condition: Interval | Ramp, fuzzy: bool) -> Interval | Ramp:
        if not len(self.stops):
            return condition
        if isinstance(condition, Interval):
            low, high = condition.low, condition.high
        else:
            rises = condition.full > condition.zero
            low, high = (condition.zero, math.inf) if rises else (-math.inf, condition.zero)
        if low > -math.inf:
            low, score = self._bound(self._up_to([high]) - self.running[:, self.stops])
        if high < math.inf:
            high, score = self._bound(self.running[:, self.stops] - self._up_to([low]))
        if low >= high:
            return condition
        step = Interval(self.name, low, high)
        if not fuzzy or comparisons([step]) > 1:
            return step
        ramps = [self._ramp(), *(known for known in self.known if isinstance(known, Ramp))]
        scores = [self._exact_score(ramp) + AS_GOOD * (ramp in self.known) for ramp in ramps]
        return ramps[np.argmax(scores)] if max(scores) > score + RAMP_MUST_GAIN else step

    def _up_to(self, bounds: list[float]) -> Floats:
        return self.running[:, self.numbers.searchsorted(bounds, side="right")]

    def _scores(self, sums: Floats) -> Floats:
        z = self.residuals.z_of_sums(*sums)
        return np.where(sums[1] > 0, z * abs(z), -np.inf)

    def _bound(self, sums: Floats) -> tuple[float, float]:
        """Return the roundest cut of those around the best that are as good, and the best score."""
        scores = self._scores(sums)
        best = int(scores.argmax())
        leeway = np.clip(scores[best] / 50, AS_GOOD, _AS_GOOD_A_STEP)
        worse = np.flatnonzero(scores < scores[best] - leeway)
        first = worse[worse < best].max(initial=-1) + 1
        last = worse[worse > best].min(initial=len(scores)) - 1
        below, above = self.numbers[[self.stops[first] - 1, self.stops[last]]].tolist()
        steps = (known for known in self.known if isinstance(known, Interval))
        cuts = (cut for step in steps for cut in (step.low, step.high) if below <= cut < above)
        return next(cuts, round_cut(below, above)), float(scores[best])

    def _ramp(self) -> Ramp:
        points, degrees = self.bins.ramps(coarse=False)
        by_bin = np.diff(self._up_to([-math.inf, *self.bins.edges[1:-1], math.inf]))
        sums = np.array([degrees @ by_bin[0], degrees @ by_bin[1], degrees**2 @ by_bin[2]])
        return Ramp(self.name, *points[self._scores(sums).argmax()].tolist())

    def _exact_score(self, ramp: Ramp) -> float:
        degrees = self.rest * self.residuals.sample.degrees(ramp)
        sums = [degrees @ self.residuals.values, degrees.sum(), degrees @ degrees]
        return float(self._scores(np.array(sums)))
