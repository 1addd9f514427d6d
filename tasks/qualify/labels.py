"""Labels for numeric columns: fuzzy trapezoids and crisp cuts."""

import math
from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Degrees, Floats, Integers
from fuzzyrules.schemas.columns import Trapezoid, labels_to_json
from fuzzyrules.schemas.manifest import LabellingRecord
from fuzzyrules.tasks.text.comparisons import interval_name

_NUMBERS_IN_CACHE = 1 << 15
_NAMES = {
    1: ["constant"],
    2: ["low", "high"],
    3: ["low", "medium", "high"],
    4: ["very low", "low", "high", "very high"],
    5: ["very low", "low", "medium", "high", "very high"],
}


@dataclass(frozen=True)
class Labelling:
    """Either `labels` or `cuts`, and the decimal mark with which cells are read."""

    decimal: str
    labels: dict[str, Trapezoid] | None = None
    cuts: tuple[float, ...] | None = None

    @property
    def names(self) -> list[str]:
        if self.labels is not None:
            return list(self.labels)
        return list(starmap(interval_name, pairwise([-math.inf, *(self.cuts or ()), math.inf])))

    def memberships(self, numbers: Floats) -> dict[str, Degrees | NDArray[np.bool_]]:
        """Return each number's degree in ticks, or if it is in a cut's interval. NaN is in none."""
        if self.labels is not None:
            return {name: degrees(numbers, points) for name, points in self.labels.items()}
        interval = np.where(np.isnan(numbers), -1, np.searchsorted(self.cuts or (), numbers))
        return {name: interval == number for number, name in enumerate(self.names)}

    def to_json(self) -> LabellingRecord:
        if self.labels is not None:
            return {"decimal": self.decimal, "labels": labels_to_json(self.labels)}
        return {"decimal": self.decimal, "cuts": list(self.cuts or ())}

    @staticmethod
    def of(stored: LabellingRecord) -> "Labelling":
        if "cuts" in stored:
            return Labelling(stored["decimal"], cuts=tuple(stored["cuts"]))
        labels = {
            name: (float(a), float(b), float(c), float(d))
            for name, (a, b, c, d) in stored["labels"].items()
        }
        return Labelling(stored["decimal"], labels=labels)


def degrees(numbers: Floats, trapezoid: Trapezoid) -> Degrees:
    """Return each number's degree in a trapezoid, in ticks.

    A fall is one minus the rise over the same span, so neighbours' degrees sum to exactly 1.

    >>> degrees(np.array([20.0, 27.5, 40.0, 53.0, 60.0]), (25, 35, 50, 60)).tolist()
    [0, 2500, 10000, 7000, 0]
    """
    a, b, c, d = trapezoid
    result = np.empty(len(numbers), np.uint16)
    for start in range(0, len(numbers), _NUMBERS_IN_CACHE):
        some = numbers[start : start + _NUMBERS_IN_CACHE]
        rise = _rise(some, a, b) if a < b else (a <= some) * float(TICKS)
        fall = _rise(some, c, d) if c < d else ~(some <= d) * float(TICKS)
        result[start : start + len(some)] = np.fmax(rise - fall, 0)  # NaN becomes 0
    return result


def _rise(numbers: Floats, low: float, high: float) -> Floats:
    """Return the rise in ticks, rounded half up. Rounding twice finds halves that floats miss."""
    share = (numbers.clip(low, high) - low) / (high - low)
    rounded: Floats = np.floor(np.round(share * TICKS, 6) + 0.5)
    return rounded


def from_quantiles(numbers: Floats, counts: Integers, wanted: int) -> dict[str, Trapezoid]:
    """Make labels that peak at evenly spaced quantiles of sorted distinct numbers.

    >>> from_quantiles(np.arange(1.0, 9.0), np.ones(8, np.int64), 3)["medium"]
    (2.0, 4.0, 4.0, 6.0)
    """
    peaks = numbers if len(numbers) <= wanted else numbers[_peak_positions(counts, wanted + 1)]
    names = _NAMES.get(len(peaks)) or [
        f"{number + 1} of {len(peaks)}" for number in range(len(peaks))
    ]
    points = [-math.inf, *map(float, peaks), math.inf]
    labels = {}
    for number, name in enumerate(names):
        before, peak, after = points[number : number + 3]
        labels[name] = (
            before,
            peak if number > 0 else before,
            peak if number < len(names) - 1 else after,
            after,
        )
    return labels


def _peak_positions(counts: Integers, shares: int) -> NDArray[np.intp]:
    """Find the quantiles. No value may fill more than one share, so no two peaks coincide."""
    rest = int(counts.sum())
    for heavy, largest in enumerate(np.sort(counts)[::-1][:shares]):
        if largest * (shares - heavy) <= rest:
            break
        rest -= int(largest)
    weights = np.minimum(counts * (shares - heavy), rest)
    return np.searchsorted(np.cumsum(weights), rest * np.arange(1, shares))
