"""Round numbers for the bounds of a numeric column."""

import math

import numpy as np

from fuzzyrules.kernels.arrays import Floats, Integers

_LEEWAY = 0.3  # a cut may move by this share of a bin to be rounder


def round_cuts(numbers: Floats, counts: Integers, bins: int) -> list[float]:
    """Return round numbers that split sorted distinct numbers into about equal bins.

    >>> round_cuts(np.arange(1.0, 1001.0), np.ones(1000, np.int64), 20)[:3]
    [50.0, 100.0, 150.0]
    """
    numbers, counts = numbers[np.isfinite(numbers)], counts[np.isfinite(numbers)]
    lows = highs = np.arange(len(numbers) - 1)
    if len(numbers) > bins:
        weights = counts.astype(float)
        for _ in range(bins):  # so that a common value, such as 0, fills only one bin
            weights = np.minimum(weights, weights.sum() / bins)
        shares = weights.cumsum()[:-1] / weights.sum() * bins
        ends = (shares.searchsorted(np.arange(1, bins) + way) for way in (-_LEEWAY, _LEEWAY))
        lows, highs = (end.clip(max=len(numbers) - 2) for end in ends)
    return sorted(set(map(round_cut, numbers[lows].tolist(), numbers[highs + 1].tolist())))


def cuts_near(numbers: Floats, counts: Integers, shares: list[float]) -> list[float]:
    """Return for each share the round cut that has about so many of the rows below it."""
    cuts = np.array(round_cuts(numbers, counts, 20))
    below = counts.cumsum()[numbers.searchsorted(cuts, side="right") - 1] / counts.sum()
    return sorted({float(cuts[abs(below - share).argmin()]) for share in shares if len(cuts)})


def round_cut(below: float, above: float) -> float:
    """Return the roundest cut that has one number at or below it, and another above it.

    >>> round_cut(7, 8), round_cut(float(np.float32(20.2)), 20.3), round_cut(0, 114)
    (7.0, 20.25, 0.0)
    """
    return roundest(below, math.nextafter(above, -math.inf))


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits from `low` to `high`.

    >>> roundest(561, 612), roundest(-1, 3), roundest(0.312, 0.358), roundest(7, 7)
    (600.0, 0.0, 0.35, 7.0)
    """
    if low <= 0 <= high:
        return 0.0
    middle = low * 0.501 + high * 0.499  # a tie goes to `low`, as `high` may be an open end
    first = -math.floor(math.log10(max(-low, high)))
    for decimals in range(first, first + 16):
        nearest_half = round(round(middle * 2, decimals) / 2, decimals + 1)
        for rounded in (round(middle, decimals), nearest_half):
            if low <= rounded <= high:
                return float(rounded)
    return float(low)
