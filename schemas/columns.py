"""The settings of one column: its contract, and how its cells become items."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain, pairwise
from typing import Any, NamedTuple

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError

Trapezoid = tuple[float, float, float, float]
MAX_LABELS = 9
CLOCK_PARTS = ("hour", "daypart")
PARTS = (*CLOCK_PARTS, "weekday", "weekend", "month", "quarter", "year")
WAYS = ("labels", "fuzzy", "cuts", "intervals", "sets", "split", "parts")
"""How cells become items. A column has at most one, or else labels and intervals."""


class Interval(NamedTuple):
    """The numbers above `low`, up to and including `high`."""

    low: float
    high: float


class ValueSet(NamedTuple):
    """Some values, or if negated all others. A missing cell is in neither."""

    values: tuple[str, ...]
    is_negated: bool = False

    def to_json(self) -> list[str] | dict[str, list[str]]:
        return {"not": list(self.values)} if self.is_negated else list(self.values)


@dataclass(frozen=True)
class ColumnSettings:
    required: bool = True
    nullable: bool = True
    allowed: tuple[str, ...] | None = None
    min: float | None = None
    max: float | None = None
    labels: dict[str, Trapezoid] | None = None
    fuzzy: int | None = None
    cuts: tuple[float, ...] | None = None
    split: str | None = None
    parts: tuple[str, ...] | None = None
    format: str | None = None
    merge: dict[str, tuple[str, ...]] | None = None
    rename: str | None = None
    missing: tuple[str, ...] | None = None
    timezone: str | None = None
    intervals: tuple[Interval, ...] | None = None
    sets: tuple[ValueSet, ...] | None = None

    @property
    def suits_one_hot(self) -> bool:
        """Whether only rename, missing or required is set, so that --one-hot may still apply."""
        given = self.to_json().keys()
        return bool(given) and given <= {"rename", "missing", "required"}

    @property
    def is_labelled(self) -> bool:
        """Whether its items are named in the settings, and are not simply its values."""
        return any((self.labels, self.fuzzy, self.cuts, self.intervals, self.sets))

    @property
    def is_numeric(self) -> bool:
        return (self.is_labelled and not self.sets) or self.min is not None or self.max is not None

    def updated(self, other: "ColumnSettings") -> "ColumnSettings":
        """Override these settings with `other`. If it has one of the `WAYS`, that replaces ours."""
        given: dict[str, Any] = {key: getattr(other, key) for key in other.to_json()}
        given = dict.fromkeys(WAYS) | given if given.keys() & WAYS else given
        return replace(self, **given)

    def to_json(self) -> dict[str, Any]:
        """Return what differs from the defaults. Infinities are text, since JSON has none."""
        defaults = asdict(ColumnSettings())
        given = {key: value for key, value in asdict(self).items() if value != defaults[key]}
        if self.labels:
            given["labels"] = labels_to_json(self.labels)
        if self.intervals:
            given["intervals"] = list(map(points_to_json, self.intervals))
        if self.sets:
            given["sets"] = [chosen.to_json() for chosen in self.sets]
        if self.merge:
            given["merge"] = {name: list(values) for name, values in self.merge.items()}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in given.items()}


def labels_to_json(labels: Mapping[str, Trapezoid]) -> dict[str, list[float | str]]:
    return {label: points_to_json(points) for label, points in labels.items()}


def points_to_json(points: Iterable[float]) -> list[float | str]:
    return [point if math.isfinite(point) else str(point) for point in points]


def _finite(value: Any) -> float:
    return float(parsing.decimal(value))


def _trapezoid(points: Any) -> Trapezoid:
    wanted = "a table of trapezoids, each four rising numbers such as young = [-inf, -inf, 25, 35]"
    try:
        a, b, c, d = (float(point) for point in parsing.listed(points))
    except (TypeError, ValueError):
        raise ValueError(wanted) from None
    if not a <= b <= c <= d or b == math.inf or c == -math.inf:
        raise ValueError(wanted)
    if math.isinf(a) != math.isinf(b) or math.isinf(c) != math.isinf(d):
        raise ValueError("trapezoids whose open end is two infinities, as in [-inf, -inf, 25, 35]")
    return a, b, c, d


def _labels(value: Any) -> dict[str, Trapezoid]:
    if not isinstance(value, Mapping) or not value or not all(map(parsing.cell, value)):
        raise ValueError("a table of named trapezoids such as { young = [-inf, -inf, 25, 35] }")
    return {parsing.cell(label): _trapezoid(points) for label, points in value.items()}


def _cuts(value: Any) -> tuple[float, ...]:
    cuts = tuple(map(_finite, parsing.listed(value)))
    if not cuts or any(low >= high for low, high in pairwise(cuts)):
        raise ValueError("a list of rising numbers such as [0, 7298]")
    return cuts


def parse_intervals(value: Any) -> tuple[Interval, ...]:
    wanted = "a list of rising pairs, each with a finite end, such as [[40, inf], [30, 45]]"
    try:  # adding 0 turns -0 into 0
        intervals = [
            Interval(*(float(end) + 0 for end in parsing.listed(ends)))
            for ends in parsing.listed(value)
        ]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(wanted) from None
    if not intervals or not all(a < b and (a, b) != (-math.inf, math.inf) for a, b in intervals):
        raise ValueError(wanted)
    return tuple(dict.fromkeys(intervals))


def parse_sets(value: Any) -> tuple[ValueSet, ...]:
    wanted = 'a list of lists of values, such as [["a", "b"], ["c"], { not = ["none"] }]'
    sets = []
    for given in parsing.listed(value) or [None]:
        is_negated = isinstance(given, Mapping) and list(given) == ["not"]
        try:
            values = parsing.cells(given["not"] if is_negated else given)
        except ValueError:
            raise ValueError(wanted) from None
        # Without its own brackets, ["a", "b"] could be one set or two.
        if not values or "" in values or (not is_negated and parsing.listed(given) == [given]):
            raise ValueError(wanted)
        sets.append(ValueSet(values, is_negated))
    return tuple(sets)


def _parts(value: Any) -> tuple[str, ...]:
    parts = tuple(dict.fromkeys(parsing.listed(value)))
    if not parts or not set(parts) <= set(PARTS):
        raise ValueError(f"a list of any of {', '.join(PARTS)}")
    return parts


def _timezone(value: Any) -> str:
    import polars as pl  # `fuzzyrules --help` must not wait for it

    try:
        pl.Series([0], dtype=pl.Datetime("us", "UTC")).dt.convert_time_zone(parsing.name(value))
    except pl.exceptions.PolarsError:
        raise ValueError('the name of a timezone, such as "Europe/Berlin" or "UTC"') from None
    return parsing.name(value)


def _merge(value: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping) or not all(map(parsing.cell, value)):
        raise ValueError('a table of lists such as { agree = ["Agree", "Strongly agree"] }')
    merge = {parsing.cell(name): parsing.cells(values) for name, values in value.items()}
    if repeated := [old for old, times in Counter(chain(*merge.values())).items() if times > 1]:
        raise ValueError(f"lists that share no value, but two have {repeated[0]!r}")
    return merge


_PARSERS: dict[str, parsing.Parser] = {
    "required": parsing.switch,
    "nullable": parsing.switch,
    "allowed": parsing.cells,
    "min": _finite,
    "max": _finite,
    "labels": _labels,
    "fuzzy": parsing.whole(2, MAX_LABELS),
    "cuts": _cuts,
    "intervals": parse_intervals,
    "sets": parse_sets,
    "split": parsing.text,
    "parts": _parts,
    "format": parsing.text,
    "timezone": _timezone,
    "merge": _merge,
    "rename": parsing.name,
    "missing": parsing.cells,
}


def _column(name: str, given: Any) -> ColumnSettings:
    if isinstance(given, ColumnSettings):
        return given
    if not isinstance(given, Mapping):
        raise ValueError("a table of tables, such as [columns.age] with fuzzy = 3 under it")
    parsed = {}
    for key, value in given.items():
        if key not in _PARSERS:
            hint = parsing.near(str(key), _PARSERS)
            raise SettingsError(
                f"Column {name!r} has the unknown key {key!r}{hint}; use {', '.join(_PARSERS)}."
            )
        try:
            parsed[key] = _PARSERS[key](value)
        except ValueError as wanted:
            raise SettingsError(f"{key} of column {name!r} must be {wanted}.") from None
    column = ColumnSettings(**parsed)
    ways = [key for key in WAYS if key in parsed and not (key == "intervals" and column.labels)]
    if len(ways) > 1:
        raise SettingsError(f"Column {name!r} has both {ways[0]} and {ways[1]}; keep one of them.")
    if column.min is not None and column.max is not None and column.min > column.max:
        raise SettingsError(f"Column {name!r} has a min above its max; swap them.")
    return column


def parse_columns(value: Any) -> dict[str, ColumnSettings]:
    if not isinstance(value, Mapping):
        raise ValueError("a table with one entry a column, such as [columns.age]")
    return {parsing.cell(name): _column(name, given) for name, given in value.items()}
