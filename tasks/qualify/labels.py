"""The items that settings define for a column: fuzzy trapezoids, intervals and sets of values."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Degrees, Floats, Integers
from fuzzyrules.schemas.columns import (
    Interval,
    Trapezoid,
    ValueSet,
    labels_to_json,
    parse_intervals,
    parse_sets,
    points_to_json,
)
from fuzzyrules.schemas.manifest import LabellingRecord
from fuzzyrules.tasks.text.comparisons import interval_name
from fuzzyrules.tasks.text.value_sets import set_name

Definition = Interval | ValueSet | Trapezoid
Membership = NDArray[np.bool_] | Degrees
"""For each row whether it holds an item, or its degree."""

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
    """A column's items. Only `labels` are graded, and only `cuts` are sure not to overlap."""

    decimal: str | None
    """The decimal mark with which cells are read as numbers. None with `sets`."""
    labels: dict[str, Trapezoid] | None = None
    cuts: tuple[float, ...] | None = None
    intervals: tuple[Interval, ...] | None = None
    sets: tuple[ValueSet, ...] | None = None

    @cached_property
    def definitions(self) -> dict[str, Definition]:
        """What each item means, by its value.

        >>> Labelling(".", cuts=(3.0,)).definitions
        {'(-inf, 3]': Interval(low=-inf, high=3.0), '(3, inf)': Interval(low=3.0, high=inf)}
        """
        edges = [] if self.cuts is None else [-math.inf, *self.cuts, math.inf]
        intervals = self.intervals or starmap(Interval, pairwise(edges))
        return {
            **(self.labels or {}),
            **{interval_name(*interval): interval for interval in intervals},
            **{set_name(chosen): chosen for chosen in self.sets or ()},
        }

    @property
    def names(self) -> list[str]:
        return list(self.definitions)

    def memberships(self, cells: Floats | pl.Series) -> dict[str, Membership]:
        """Test numbers, or cleaned values for `sets`. NaN and null are in no item."""
        return {name: membership(cells, meaning) for name, meaning in self.definitions.items()}

    def to_json(self) -> LabellingRecord:
        if self.decimal is None:
            return {"sets": [chosen.to_json() for chosen in self.sets or ()]}
        record: LabellingRecord = {"decimal": self.decimal}
        if self.labels:
            record["labels"] = labels_to_json(self.labels)
        if self.cuts:
            record["cuts"] = list(self.cuts)
        if self.intervals:
            record["intervals"] = list(map(points_to_json, self.intervals))
        return record

    @staticmethod
    def of(stored: LabellingRecord) -> "Labelling":
        labels = {
            name: (float(a), float(b), float(c), float(d))
            for name, (a, b, c, d) in stored.get("labels", {}).items()
        }
        return Labelling(
            stored.get("decimal"),
            labels or None,
            tuple(stored["cuts"]) if "cuts" in stored else None,
            parse_intervals(stored["intervals"]) if "intervals" in stored else None,
            parse_sets(stored["sets"]) if "sets" in stored else None,
        )


def membership(cells: Floats | pl.Series, meaning: Definition) -> Membership:
    if isinstance(meaning, ValueSet):
        is_member = pl.Series(cells).is_in(meaning.values) != meaning.is_negated
        return is_member.fill_null(False).to_numpy()
    numbers = np.asarray(cells)
    if isinstance(meaning, Interval):
        is_above = numbers > meaning.low if meaning.low > -math.inf else True  # -inf is a number
        return is_above & (numbers <= meaning.high)
    return degrees(numbers, meaning)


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
