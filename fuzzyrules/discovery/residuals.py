"""The residuals of a target after fitting some rules, and how much a further rule adds."""

import math

import numpy as np

from fuzzyrules.discovery.conditions import Rule, Sample
from fuzzyrules.kernels.arrays import Floats

_TINY = 1e-9
_MOST_EXPLAINED = 0.75  # caps the explained variance, as one row gives at most one bit of evidence


class Residuals:
    """A least-squares fit of one target. Only the rows where `seen` is 1 count."""

    def __init__(self, sample: Sample, seen: Floats, target: Floats) -> None:
        self.sample, self.seen, self.rows = sample, seen, float(seen.sum())
        centred = (target - target @ seen / self.rows) * seen
        self._scale = math.sqrt(centred @ centred / self.rows) or 1.0
        self.target = centred / self._scale
        """In standard deviations from its mean."""
        self.values = self.target
        """The residuals, scaled to a variance of 1."""
        self._basis = seen[None] / math.sqrt(self.rows)

    def degrees(self, rule: Rule) -> Floats:
        return self.sample.rule_degrees(rule) * self.seen if rule else self.seen

    def add(self, rule: Rule) -> None:
        new = self._orthogonal_part(self.degrees(rule))
        self._basis = np.vstack([self._basis, new / math.sqrt(new @ new)])
        left = self._orthogonal_part(self.target)
        variance = left @ left / self.rows
        self.values = left / math.sqrt(variance) if variance > _TINY else left * 0

    def z_of_sums(self, total: Floats, count: Floats, squares: Floats) -> Floats:
        """Score rules by the sums of their degree × residual, degree and squared degree."""
        return np.asarray(total / np.sqrt(np.maximum(squares - count**2 / self.rows, 1)))

    def z(self, degrees: Floats) -> float:
        """Return what a rule adds to the fitted ones, in standard errors."""
        along = self._basis @ degrees
        spread = max(float(degrees @ degrees - along @ along), 1)
        return float(degrees @ self.values / math.sqrt(spread))

    def cautious_z(self, degrees: Floats) -> float:
        """Return `z` as a normal score that also holds far out in the tail.

        The score comes from the likelihood ratio. It is lowered if the fitted rules predict a
        larger variance where this rule holds. A rare outcome or a few large amounts can give a high
        z by chance, so the sum is treated as a Poisson count with the same skew.
        """
        new, squares = self._orthogonal_part(degrees), self.values**2
        spread = max(float(new @ new), 1)
        variance = (new * new) @ (squares - self._orthogonal_part(squares)) / spread
        explained = min(
            max(self.z(degrees), 0) ** 2 / self.rows / max(float(variance), 1), _MOST_EXPLAINED
        )
        z = math.sqrt(-max(self.rows - len(self._basis) - 2, 0) * math.log1p(-explained))
        skew = _cubes(new) @ _cubes(self.values) / self.rows / spread**1.5 + 1e-4
        return float(math.sqrt(2 * max(0, (1 + skew * z) * math.log1p(skew * z) - skew * z)) / skew)

    def rise(self, parents: Floats, total: Floats, count: Floats) -> Floats:
        """Return how far conditions raise the target itself among their parent rules' rows.

        That is in standard errors. `total` and `count` sum degree × target and the degree.
        """
        size = np.maximum(parents.sum(axis=-1), 1)
        mean = parents @ self.target / size
        variance = np.maximum(parents @ self.target**2 / size - mean**2, _TINY)
        spread = np.maximum(count - count**2 / size, 1)
        return np.asarray((total - count * mean) / np.sqrt(spread * variance))

    def _orthogonal_part(self, values: Floats) -> Floats:
        return np.asarray(values - (self._basis @ values) @ self._basis)


def _cubes(values: Floats) -> Floats:
    """Sum the cubes of the positive values, and those of the negative ones."""
    return np.array([part @ (part * part) for part in (values.clip(0), values.clip(None, 0))])
