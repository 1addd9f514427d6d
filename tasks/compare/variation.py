"""How much each rule's confidence varies from night to night, and whether a night lies outside.

Confidences are taken on the arcsine scale, where the sampling variance depends only on the rows.
Whole nights differ beyond that, and this extra variance is estimated as by DerSimonian and Laird.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from fuzzyrules.kernels.arrays import Floats, Mask
from fuzzyrules.tasks.compare.history import LEAST_TO_COMPARE, MOST_NIGHTS

_LEAST_ROWS = 20
_DEVIATIONS = 3


def _angles(counts: Floats) -> tuple[Floats, Floats]:
    """Return Anscombe's transform of the confidences, and the inverse of its variance."""
    hits, rows = counts
    return np.arcsin(np.sqrt((hits + 3 / 8) / (rows + 3 / 4))), (4 * rows + 2) * (rows >= 1)


@dataclass(frozen=True)
class Variation:
    counts: Floats
    """[whole rule or antecedent, rule, night]. NaN where the rule was not counted."""
    is_same_weekday: Mask
    """For each night, whether it fell on tonight's day of the week."""

    @cached_property
    def _is_large(self) -> Mask:
        """Mark for each rule the nights with half its usual rows or more."""
        rows = np.nan_to_num(self.counts[1])
        usual_rows = rows.sum(axis=1) / np.maximum(1, (rows >= 1).sum(axis=1))
        is_large: Mask = (rows >= 1) & (2 * rows >= usual_rows[:, None])
        return is_large

    @cached_property
    def usual_range(self) -> Floats:
        """Each rule's lowest and highest confidence in its large nights and on this weekday."""
        is_large = self._is_large | (self.is_same_weekday & (self.counts[1] >= _LEAST_ROWS))
        confidence = self.counts[0] / np.where(is_large, self.counts[1], 1)
        lowest = confidence.min(axis=1, where=is_large, initial=1)
        return np.column_stack([lowest, confidence.max(axis=1, where=is_large, initial=0)])

    def adjusted_p(self, tonight: Floats, level: float) -> Floats:
        """Test each rule by Student's t, with Bonferroni's correction.

        A rule gets 1 if it has too few nights, lies in its usual range, or cannot reach `level`.
        """
        p, (angles, weights) = np.ones(tonight.shape[1]), _angles(np.nan_to_num(self.counts))
        nights = (weights > 0).sum(axis=1)
        tested = np.flatnonzero(
            (self._is_large.sum(axis=1) >= LEAST_TO_COMPARE) & (tonight[1] >= 1)
        )
        if not len(tested):
            return p
        angles, weights, nights = angles[tested], weights[tested], nights[tested]
        between = _variance_between(angles, weights, nights)
        weights = weights / (1 + weights * between[:, None])
        angle, weight = _angles(tonight[:, tested])
        variance = between + 1 / weight + 1 / weights.sum(axis=1)
        t = np.abs(angle - np.average(angles, axis=1, weights=weights)) / np.sqrt(variance)
        confidence, (lowest, highest) = np.divide(*tonight[:, tested]), self.usual_range[tested].T
        is_far = t >= -NormalDist().inv_cdf(level / 2 / len(tested))
        is_far &= (
            _weekday_distance(angles, weights * self.is_same_weekday, angle, variance)
            >= _DEVIATIONS
        )
        if (odd := is_far & ((confidence < lowest) | (confidence > highest))).any():
            from scipy.special import stdtr  # most nights need not wait for this import

            # Only the variance between nights is an estimate, which gives Satterthwaite's degrees.
            # Real nights have heavy tails, so no rule gets more than a full history would give.
            degrees = (nights - 1) * (variance / np.maximum(between, variance / 100)) ** 2
            degrees = np.minimum(degrees, MOST_NIGHTS - 1)
            p[tested[odd]] = np.minimum(1, 2 * len(tested) * stdtr(degrees[odd], -t[odd]))
        return p


def _variance_between(angles: Floats, weights: Floats, nights: Floats) -> Floats:
    total = weights.sum(axis=1)
    mean = np.average(angles, axis=1, weights=weights, keepdims=True)
    excess = (weights * (angles - mean) ** 2).sum(axis=1) - (nights - 1)
    between: Floats = np.maximum(0, excess / (total - (weights**2).sum(axis=1) / total))
    return between


def _weekday_distance(angles: Floats, weights: Floats, tonight: Floats, variance: Floats) -> Floats:
    """Return how many standard deviations tonight lies from its weekday, which may be unusual.

    The distance is infinite for a rule with no night on that weekday.
    """
    total = np.maximum(weights.sum(axis=1), 1e-9)
    gap = np.abs(tonight - (weights * angles).sum(axis=1) / total)
    return np.where(weights.any(axis=1), gap / np.sqrt(variance + 1 / total), np.inf)
