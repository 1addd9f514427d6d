"""The checks that compare each mined column of a night with the nights before it.

A fault must set the night apart from nearly all earlier ones, and by more than chance.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations, islice
from math import asin, sqrt
from statistics import median

import numpy as np
import polars as pl

from fuzzyrules.schemas.facts import ColumnSummary, Night
from fuzzyrules.tasks.compare.checked_run import (
    CheckedRun,
    Verdict,
    percent,
    values_in_words,
    verdict,
)
from fuzzyrules.tasks.compare.history import LEAST_TO_COMPARE, MOST_VALUES
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.table.reader import read_stored
from fuzzyrules.tasks.text.words import figure

_NIGHTS_FOR_AN_OUTLIER = 12
_LEAST_CELLS = 20
_DEVIATIONS = 5
_RESPELLED_SHARE = 0.01
_CLEAR_FACTOR = 3
_LEAST_DISTANCE = 0.1
_MOST_SWAPPED = 20

_FindFaults = Callable[[list["Column"], float], Iterable[str]]
"""Takes a night's columns and the check's threshold, and gives a sentence for each fault."""


@dataclass(frozen=True)
class ColumnNight:
    """One column in one night."""

    day: int
    rows: int
    summary: ColumnSummary

    @property
    def filled(self) -> int:
        return self.rows - self.summary["missing"]

    @property
    def missing_share(self) -> float:
        return self.summary["missing"] / self.rows

    def share(self, value: str) -> float:
        return self.summary["values"].get(value, 0) / self.rows

    @property
    def common(self) -> dict[str, int]:
        return dict(islice(self.summary["values"].items(), MOST_VALUES))

    def share_of_common(self, values: Iterable[str]) -> float:
        """Return the share of some common values. In a column of lists, each member is a cell."""
        common = self.common
        return sum(common[value] for value in values) / max(self.rows, sum(common.values()))

    def distance(self, other: "ColumnNight") -> float:
        """Return how far the two distributions lie apart, from 0 to 1."""
        ours, theirs = self.summary["quantiles"], other.summary["quantiles"]
        if ours and theirs:
            below = [np.searchsorted(points, ours + theirs, "right") for points in (ours, theirs)]
            return float(np.abs(below[0] - below[1]).max()) / len(ours)
        counts, other_counts = self.summary["values"], other.summary["values"]
        total, other_total = sum(counts.values()), sum(other_counts.values())
        shared = counts.keys() & other_counts.keys()
        return 1 - sum(min(counts[v] / total, other_counts[v] / other_total) for v in shared)

    def in_words(self) -> str:
        if quantiles := self.summary["quantiles"]:
            return f"numbers from {figure(quantiles[0])} to {figure(quantiles[-1])}"
        return values_in_words(list(self.summary["values"])[:3])


@dataclass(frozen=True)
class Column:
    """One column tonight, and in the earlier nights that are large enough to compare with."""

    name: str
    files: str
    tonight: ColumnNight
    earlier: list[ColumnNight]
    is_free_to_vary: bool
    """Whether new values are to be expected, as in a month's column or a late part of a day."""
    may_be_empty: bool
    known_values: Callable[[], pl.Series]
    """Gives every value that the column has had, also before the recent nights."""

    def stands_out(self, differs_from: Callable[[ColumnNight], bool]) -> bool:
        """Whether tonight differs from the earlier nights.

        A few of them may resemble tonight, such as a storm or a fault that was published, but the
        last one may not. Up to two other weekdays may also do so, as when a shop closes on Sundays.
        """
        alike = [cells.day for cells in self.earlier if not differs_from(cells)]
        weekdays = {day % 7 for day in alike}
        is_rare = len(alike) <= len(self.earlier) // _NIGHTS_FOR_AN_OUTLIER
        if is_rare and self.earlier[-1].day not in alike:
            return True
        on_those_days = sum(cells.day % 7 in weekdays for cells in self.earlier)
        is_rhythm = len(weekdays) <= 2 and on_those_days == len(alike) >= 2 * len(weekdays)
        return is_rhythm and self.tonight.day % 7 not in weekdays

    def usual(self, figure_of: Callable[[ColumnNight], float]) -> float:
        return median(map(figure_of, self.earlier))

    def is_beyond_chance(self, share: float, usual: float) -> bool:
        """Compare two shares on the arcsine scale, where their noise depends only on the rows."""
        change = abs(asin(sqrt(share)) - asin(sqrt(usual)))
        return 2 * sqrt(self.tonight.rows) * change >= _DEVIATIONS

    def distance_to(self, other: "Column") -> float:
        """Return how far tonight lies from the nearest earlier night of a column."""
        return min(map(self.tonight.distance, other.earlier))


class DriftChecks:
    """Makes the checks of `DRIFT_CHECKS`, which share the summaries of the columns."""

    def __init__(self, checked: CheckedRun) -> None:
        self._checked = checked

    def verdict(self, name: str) -> Verdict:
        find_faults, otherwise = DRIFT_CHECKS[name]
        threshold = float(self._checked.threshold(name))
        faults = [fault for columns in self._nights for fault in find_faults(columns, threshold)]
        return verdict(faults, otherwise)

    @cached_property
    def _nights(self) -> list[list[Column]]:
        """The columns of each of tonight's arrivals. Those that its files lack are left out."""
        checked, history, nights = self._checked, self._checked.history, []
        may_be_empty = checked.optional_columns.union(checked.run.table.cleaning.one_hot)
        for arrival, night in checked.tonight:
            shards = {span.shard.key for span in arrival.spans}
            present = {
                name for key in shards for name in read_stored(checked.run.store, key).present
            }
            least = min(night["size"], median(past["size"] for past in history.nights)) / 4
            earlier = [past for past in history.nights if past["size"] >= least]
            columns = (
                Column(
                    name,
                    checked.files(arrival.parts),
                    ColumnNight(night["day"], night["size"], night["columns"][name]),
                    earlier=_nights_of(name, earlier),
                    is_free_to_vary=arrival.is_late or name in history.period_columns,
                    may_be_empty=name in may_be_empty,
                    known_values=partial(self._known_values, name),
                )
                for name in night["columns"]
                if name in present
            )
            nights.append([column for column in columns if len(column.earlier) >= LEAST_TO_COMPARE])
        return nights

    def _known_values(self, name: str) -> pl.Series:
        return self._earlier_items.filter(dimension=pl.lit(name))["value"]

    @cached_property
    def _earlier_items(self) -> pl.DataFrame:
        checked = self._checked
        return (checked.reference or checked.baseline or checked.run).entry(QUALIFY).read(ITEMS)


def _nights_of(name: str, nights: list[Night]) -> list[ColumnNight]:
    holders = (night for night in nights if name in night["columns"])
    return [ColumnNight(night["day"], night["size"], night["columns"][name]) for night in holders]


def _missing_cells(column: Column, least_rise: float) -> Iterator[str]:
    if column.may_be_empty:
        return
    share, usual = column.tonight.missing_share, column.usual(lambda cells: cells.missing_share)
    if column.is_beyond_chance(share, usual) and column.stands_out(
        lambda cells: share >= cells.missing_share + least_rise
    ):
        yield (
            f"In {column.files}, {percent(share)} of the cells of {column.name!r} are missing, "
            f"where {percent(usual)} usually are."
        )


def _constant_column(column: Column, least_share: float) -> Iterator[str]:
    summary = column.tonight.summary
    if summary["distinct"] != 1 or column.is_free_to_vary:
        return
    [value] = summary["values"] or [figure(summary["quantiles"][0])]

    def other_share(cells: ColumnNight) -> float:
        if summary["values"]:
            return 1 - cells.missing_share - cells.share(value)
        others = [point != summary["quantiles"][0] for point in cells.summary["quantiles"]]
        return (1 - cells.missing_share) * sum(others) / max(1, len(others))

    others = max(0, column.usual(other_share))
    is_unusual = column.stands_out(lambda cells: cells.summary["distinct"] > 1)
    if is_unusual and others >= least_share and others * column.tonight.rows >= _LEAST_CELLS:
        usual = round(column.usual(lambda cells: cells.summary["distinct"]))
        yield (
            f"In {column.files}, {column.name!r} has the one value {values_in_words([value])}, "
            f"where a night usually has {usual:,} values."
        )


def _other_unit(column: Column, least_factor: float) -> Iterator[str]:
    """A change of unit scales small, middle and large numbers. A busy day moves only some."""
    summary = column.tonight.summary
    earlier = [cells.summary["magnitudes"] for cells in column.earlier]
    if summary["distinct"] < 2 or not all([summary["magnitudes"], *earlier]):
        return
    sizes, usual = np.array(summary["magnitudes"]), np.median(earlier, axis=0)
    direction = 1 if sizes[1] > usual[1] else -1
    factors = (sizes / usual) ** direction
    # An earlier night may lie halfway to tonight, or further if the factor is large.
    margins = np.minimum(np.sqrt(factors), _CLEAR_FACTOR)
    is_scaled = factors.min() >= least_factor and column.tonight.filled >= _LEAST_CELLS
    if is_scaled and column.stands_out(
        lambda cells: bool(((sizes / cells.summary["magnitudes"]) ** direction >= margins).all())
    ):
        yield (
            f"In {column.files}, the numbers of {column.name!r} seem to be in another unit: their "
            f"median size is {figure(sizes[1])}, where it usually is {figure(usual[1])}."
        )


def _swapped_columns(columns: list[Column], most_ratio: float) -> Iterator[str]:
    def is_odd(column: Column) -> bool:
        least = max(_LEAST_DISTANCE, 2 / sqrt(column.tonight.filled))
        return all(column.tonight.distance(cells) > least for cells in reversed(column.earlier))

    varied = (column for column in columns if column.tonight.summary["distinct"] > 1)
    for pair in combinations(list(filter(is_odd, varied))[:_MOST_SWAPPED], 2):
        if all(a.distance_to(b) <= most_ratio * a.distance_to(a) for a, b in (pair, pair[::-1])):
            first, second = pair
            yield (
                f"In {first.files}, {first.name!r} and {second.name!r} seem swapped: "
                f"{first.name!r} has {first.tonight.in_words()}, where it usually has "
                f"{first.earlier[-1].in_words()}."
            )


def _lost_values(column: Column, least_share: float) -> Iterator[str]:
    summary = column.tonight.summary
    if column.is_free_to_vary or (summary["quantiles"] and not summary["values"]):
        return
    earlier = {value for cells in column.earlier for value in cells.summary["values"]}
    for value in sorted(earlier.difference(summary["values"])):
        yield from _lost_value(column, value, least_share)


def _lost_value(column: Column, value: str, least_share: float) -> Iterator[str]:
    usual = column.usual(lambda cells: cells.share(value))
    is_common = usual >= least_share and usual * column.tonight.rows >= _LEAST_CELLS
    if is_common and column.stands_out(lambda cells: cells.share(value) > 0):
        yield (
            f"In {column.files}, no row has {values_in_words([value])} in {column.name!r}, "
            f"where {percent(usual)} of a night's rows usually do."
        )


def _new_values(column: Column, least_rise: float) -> Iterator[str]:
    """Only a night's commonest values count, as the history keeps no others."""
    seen, new_shares = set[str](), []
    for cells in column.earlier:
        new_shares.append(cells.share_of_common(cells.summary["values"].keys() - seen))
        seen.update(cells.summary["values"])
    tonight = column.tonight
    if new := [value for value in tonight.common if value not in seen]:
        known = set(column.known_values())
        new = [value for value in new if value not in known]
    spellings = {_normal_form(value): value for value in sorted(seen)} if new else {}
    for value in (value for value in new if tonight.share(value) >= _RESPELLED_SHARE):
        if (old := spellings.get(_normal_form(value))) and tonight.summary["values"][value] > 2:
            yield (
                f"In {column.files}, {percent(tonight.share(value))} of the rows have "
                f"{values_in_words([value])} in {column.name!r}, which earlier nights spell "
                f"{values_in_words([old])}."
            )
            return
    later_shares = new_shares[len(new_shares) // 2 :]  # at first, every value is new
    share, usual = tonight.share_of_common(new), median(later_shares)
    is_high = share >= max(later_shares) + least_rise and column.is_beyond_chance(share, usual)
    if is_high and not column.is_free_to_vary:
        yield (
            f"In {column.files}, {percent(share)} of the cells of {column.name!r} have a new "
            f"value, such as {values_in_words(new[:3])}, where {percent(usual)} usually do."
        )


def _normal_form(value: str) -> str:
    """Return a value without the case, accents and separators by which spellings differ.

    >>> _normal_form("Café au lait") == _normal_form("CAFE_AU_LAIT")
    True
    >>> _normal_form("07") == _normal_form("7.0")
    True
    >>> _normal_form("A-") == _normal_form("A"), _normal_form("1-2") == _normal_form("12")
    (False, False)
    """
    if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", value):
        return repr(float(value))
    letters = unicodedata.normalize("NFKD", value.casefold())
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"(?<=[^\W\d])[\s_.-]+(?=\w)", "", letters)


def _per_column(find_faults: Callable[[Column, float], Iterable[str]]) -> _FindFaults:
    return lambda columns, threshold: (
        fault for column in columns for fault in find_faults(column, threshold)
    )


DRIFT_CHECKS: dict[str, tuple[_FindFaults, str]] = {
    "missing_cells": (_per_column(_missing_cells), "No mined column is much emptier than usual."),
    "constant_columns": (_per_column(_constant_column), "No mined column has become constant."),
    "units": (_per_column(_other_unit), "The numbers are of their usual size."),
    "swapped_columns": (_swapped_columns, "No two mined columns seem swapped."),
    "lost_values": (_per_column(_lost_values), "No common value has vanished."),
    "new_values": (_per_column(_new_values), "The values are spelled as before."),
}
"""Each check's function, and its detail when it passes."""
