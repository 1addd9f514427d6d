"""Where to cut a numeric column: at round numbers, and where the target's share changes."""

import math
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Floats, Integers

BINS = 20
MOST_CUTS = 4
_LEEWAY = 0.3  # of a bin, by which a cut may move to be rounder
_RISK = 0.01  # of cutting any column by the target where that does not depend on it
_LEAST_GAIN = 0.03  # of what the cuts before it have gained


def candidate_cuts(numbers: Floats, counts: Integers) -> list[float]:
    """Return round numbers that part sorted distinct numbers into about equal bins.

    >>> candidate_cuts(np.arange(1.0, 1001.0), np.ones(1000, np.int64))[:3]
    [50.0, 100.0, 150.0]
    """
    if len(numbers) <= BINS:
        return list(map(float, numbers[:-1]))
    weights = counts.astype(float)
    for _ in range(BINS):  # so that a common value, such as 0, fills only one bin
        weights = np.minimum(weights, weights.sum() / BINS)
    shares = weights.cumsum() / weights.sum() * BINS
    lows, highs = (shares.searchsorted(np.arange(1, BINS) + way) for way in (-_LEEWAY, _LEEWAY))
    cuts = {roundest(numbers[low], numbers[high]) for low, high in zip(lows, highs, strict=True)}
    return sorted(cut for cut in cuts if cut < numbers[-1])


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits from `low` to `high`.

    >>> roundest(561, 612), roundest(-1, 3), roundest(0.312, 0.358), roundest(7, 7)
    (600.0, 0.0, 0.35, 7.0)
    """
    if low <= 0 <= high:
        return 0.0
    middle, first = low / 2 + high / 2, -math.floor(math.log10(max(-low, high)))
    for decimals in range(first, first + 16):
        for rounded in (
            round(middle, decimals),
            round(round(middle * 2, decimals) / 2, decimals + 1),
        ):
            if low <= rounded <= high:
                return float(rounded)
    return float(low)


def even_cuts(rows: Floats, intervals: int = 3) -> list[int]:
    """Return the bins after which to cut, so that the intervals have about equal rows."""
    shares = rows.cumsum()[:-1] / rows.sum()
    return sorted({int(abs(shares - part / intervals).argmin()) for part in range(1, intervals)})


def telling_cuts(rows: Floats, hits: Floats, tries: int) -> list[int]:
    """Return the bins after which the share of a target changes beyond chance.

    `hits` has for each target its rows in each bin. `tries` is how many cuts are looked at in all.

    >>> telling_cuts(np.full(4, 100.0), np.array([[10.0, 12, 60, 58]]), tries=3)
    [1]
    """
    least, edges, gained = NormalDist().inv_cdf(_RISK / 2 / tries) ** 2, [0, len(rows)], 0.0
    while len(edges) - 2 < MOST_CUTS:
        gains = np.zeros(len(rows))
        for start, stop in pairwise(sorted(edges)):
            below, its_hits = rows[start:stop].cumsum(), hits[:, start:stop].cumsum(axis=1)
            gains[start:stop] = association(below, its_hits, below[-1], its_hits[:, -1:]).max(0)
        if gains.max() <= max(least, _LEAST_GAIN * gained):
            break
        gained += gains.max()
        edges.append(int(gains.argmax()) + 1)
    return [edge - 1 for edge in sorted(edges)[1:-1]]


def association(rows: Floats, hits: Floats, all_rows: float, all_hits: Floats) -> Floats:
    """Return the G statistic of some rows against the rest, which by chance is χ² with 1 degree."""

    def entropy(size: Floats | float, part: Floats) -> NDArray[np.float64]:
        cells = np.stack(np.broadcast_arrays(size, part, size - part))
        whole, inside, outside = cells * np.log(np.maximum(cells, 1))
        return np.asarray(whole - inside - outside)

    rest = entropy(all_rows - rows, all_hits - hits)
    return 2 * (entropy(all_rows, all_hits) - entropy(rows, hits) - rest)
