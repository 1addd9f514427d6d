"""The 95% interval of a rate."""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from fuzzyrules.kernels.arrays import Floats

_Z = NormalDist().inv_cdf(0.975)


def wilson(rate: ArrayLike, rows: ArrayLike) -> Floats:
    """Return the low and the high end of Wilson's score interval.

    >>> wilson(81 / 263, 263).round(4).tolist()  # Newcombe (1998), table I
    [0.2553, 0.3662]
    """
    hits = np.multiply(rows, rate)
    middle, half = hits + _Z**2 / 2, _Z * np.sqrt(hits * np.subtract(1, rate) + _Z**2 / 4)
    low, high = (np.array([middle - half, middle + half]) / np.add(rows, _Z**2)).clip(0, 1)
    return np.array([np.minimum(low, rate), np.maximum(high, rate)])  # must contain the rate
