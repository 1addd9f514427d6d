"""A numeric column in bins, and the intervals and ramps between the bins' edges."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fuzzyrules.discovery.conditions import Sample
from fuzzyrules.discovery.rounding import round_cuts, roundest
from fuzzyrules.kernels.arrays import Floats, Numbers

BINS = 24
_TAIL = 0.01  # a ramp's outer end may move by this share of the rows or range to be rounder
_TRIES_PER_EDGE = 3  # a bound is refined between the edges, and those tries count too


@dataclass(frozen=True)
class Bins:
    edges: Floats
    """Round numbers. Bin i is above edge i and at most edge i + 1, but the outer bins are open."""
    means: Floats
    rows: list[Numbers]

    @staticmethod
    def of(sample: Sample, column: str) -> "Bins":
        order = sample.order[column]
        numbers = sample.numbers[column][order]
        cuts = round_cuts(*np.unique(numbers, return_counts=True), BINS)
        stops, tail = numbers.searchsorted(cuts, side="right"), int(_TAIL * len(numbers))
        beyond = _TAIL * (cuts[-1] - cuts[0])
        low = roundest(numbers[0] - beyond, numbers[min(tail, stops[0] - 1)])
        high = roundest(numbers[max(len(numbers) - 1 - tail, stops[-1])], numbers[-1] + beyond)
        parts = np.split(numbers.clip(low, high), stops)
        means = np.array([part.mean() if len(part) else low for part in parts])
        return Bins(np.array([low, *cuts, high]), means, np.split(order, stops))

    @property
    def is_fine(self) -> bool:
        """Whether there are so many bins that they may hold several numbers each."""
        return len(self.means) > BINS // 2

    @property
    def tries(self) -> int:
        """About how many independent places a bound can have."""
        return (len(self.means) - 1) * (_TRIES_PER_EDGE if self.is_fine else 1)

    def ramps(self, *, coarse: bool) -> tuple[Floats, Floats]:
        """Return each ramp's `zero` and `full`, and its degree in each bin."""
        edges = np.unique([*self.edges[:: 1 + (coarse and self.is_fine)], self.edges[-1]])
        zero, full = (ends[edges[:, None] != edges] for ends in np.meshgrid(edges, edges))
        degrees = (self.means - zero[:, None]) / (full - zero)[:, None]
        return np.stack([zero, full], axis=1), degrees.clip(0, 1)

    def intervals(self) -> tuple[Floats, Floats]:
        """Return each interval's `low` and `high`, and its degree in each bin."""
        size = len(self.means)
        spans = [span for cut in range(1, size) for span in ((0, cut), (cut, size))]
        spans += combinations(range(1, size, 1 + self.is_fine), 2)
        first, last = np.array(spans).T[:, :, None]
        edges = np.array([-math.inf, *self.edges[1:-1], math.inf])
        return edges[np.array(spans)], ((first <= np.arange(size)) & (np.arange(size) < last)) * 1.0
