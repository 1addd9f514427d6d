"""Scoring every condition that could be added to some rules, from sums over bins of rows."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from fuzzyrules.discovery.bins import Bins
from fuzzyrules.discovery.conditions import AnyOf, Condition, Interval, Ramp, Sample, comparisons
from fuzzyrules.kernels.arrays import Floats, Integers, Mask
from fuzzyrules.kernels.item_rows import Lists

_PRIOR_ROWS = 10  # so that a rare value does not come first in a set by luck
_LEAST_ROWS_TO_JOIN, LONGEST_SET = 3, 15
_SUMS = 4


@dataclass(frozen=True)
class Scan:
    """The sums that score each candidate condition when it is added to each parent rule."""

    sums: Floats
    """[sum, candidate, parent]: of degree × residual, degree × target, degree, and its square."""
    set_order: Integers
    """[position, parent]: the values that may join, column by column, the most promising first."""


class Candidates:
    """Every condition on a sample, numbered: intervals and ramps, single items, and then sets.

    A column's nth set is made of its n most promising values, which depend on the parent rule.
    """

    def __init__(self, sample: Sample, fuzzy: bool) -> None:
        self.sample, self.fuzzy = sample, fuzzy
        self.bins = {name: Bins.of(sample, name) for name in sample.numbers}
        self._fixed, self._degrees_by_bin = list[Condition](), list[Floats]()
        for name, bins in self.bins.items():
            ends, degrees = bins.intervals()
            self._fixed += [Interval(name, *pair) for pair in ends.tolist()]
            if fuzzy:
                ends, of_ramps = bins.ramps(coarse=True)
                self._fixed += [Ramp(name, *pair) for pair in ends.tolist()]
                degrees = np.vstack([degrees, of_ramps])
            self._degrees_by_bin.append(degrees)
        self._first_item = len(self._fixed)
        self._fixed += [AnyOf(name, (n,)) for n, name in enumerate(sample.items["dimension"])]
        binned = Lists.of([rows for bins in self.bins.values() for rows in bins.rows])
        rows = Lists.chained([binned, sample.holders])
        held = np.concatenate([np.ones(len(binned.numbers)), sample.holder_degrees])
        self._held = csr_array((held, rows.numbers, rows.starts), (len(rows), sample.rows)).tocsc()
        """[bin or item, row]: the degree."""
        self._squared = self._held if (held == 1).all() else self._held.power(2)
        self._values = dict(sample.items["dimension"].value_counts().rows())
        joinable = sample.items.with_row_index("number")
        joinable = joinable.filter("may_join", sample.holders.sizes >= _LEAST_ROWS_TO_JOIN)
        joinable = joinable.filter(pl.len().over("dimension") > 2).with_row_index("position")
        self._joinable = joinable["number"].to_numpy()
        self._set_starts = joinable.select(pl.min("position").over("dimension"))[:, 0].to_numpy()
        size = pl.col("position").cum_count().over("dimension")
        shorter_side = pl.min_horizontal(
            size, pl.col("dimension").replace_strict(self._values, default=0) - size
        )
        self._is_readable = joinable.select(shorter_side <= LONGEST_SET)[:, 0].to_numpy()

        in_order = np.arange(joinable.height)
        every = [self.condition(n, in_order) for n in range(len(self._fixed) + joinable.height)]
        names = dict.fromkeys(condition.column for condition in every)
        self.columns = {name: number for number, name in enumerate(names)}
        self._column_of = np.array([self.columns[condition.column] for condition in every])
        self.log_tests = np.array(list(map(self.log_tests_of, every)))
        self.comparisons = np.array([comparisons([condition]) for condition in every])
        self.is_ramp = np.array([isinstance(condition, Ramp) for condition in every], bool)
        self.is_set = np.arange(len(every)) >= len(self._fixed)

    def __len__(self) -> int:
        return len(self._column_of)

    def condition(self, candidate: int, set_order: Integers) -> Condition:
        if candidate < len(self._fixed):
            return self._fixed[candidate]
        last = candidate - len(self._fixed)
        items = sorted(self._joinable[set_order[self._set_starts[last] : last + 1]].tolist())
        return AnyOf(self._fixed[self._first_item + items[0]].column, tuple(items))

    def log_tests_of(self, condition: Condition) -> float:
        """Return the log of how many conditions of this kind its column could have given."""
        if isinstance(condition, AnyOf):
            values, size = self._values[condition.column], len(condition.items)
            return math.log(math.comb(values, size) * max(1, min(size, values - size)) ** 2)
        return math.log(2 * self.bins[condition.column].tries ** comparisons([condition]))

    def rivals(self, condition: Condition) -> Mask:
        """Mark the candidates that cannot be in the same rule as a condition."""
        if isinstance(condition, AnyOf) and condition.column in self.sample.multi_valued:
            return np.asarray(np.arange(len(self)) == self._first_item + condition.items[0])
        return np.asarray(self._column_of == self.columns[condition.column])

    def scan(self, parents: Floats, residuals: Floats, target: Floats) -> Scan:
        """Join each candidate to each parent rule, whose degrees are [parent, row]."""
        linear = self._held @ np.vstack([parents * residuals, parents * target, parents]).T
        squares, start, sums = self._squared @ (parents**2).T, 0, []
        for degrees in self._degrees_by_bin:
            bins, start = slice(start, start + degrees.shape[1]), start + degrees.shape[1]
            sums.append(np.hstack([degrees @ linear[bins], degrees**2 @ squares[bins]]))
        sums.append(np.hstack([linear[start:], squares[start:]]))
        fixed = np.vstack(sums).reshape(-1, _SUMS, len(parents))
        means = parents @ target / np.maximum(parents.sum(axis=1), 1)
        sets, order = self._sets(fixed[self._first_item + self._joinable], means)
        return Scan(np.vstack([fixed, sets]).transpose(1, 0, 2), order)

    def _sets(self, values: Floats, means: Floats) -> tuple[Floats, Integers]:
        """Add up each column's values, the most promising first. `means` are the parents'."""
        total, of_target, count, _ = values.transpose(1, 0, 2)
        # A value that does not itself raise the target has no place in a set of those that do.
        raises_target = of_target > count * means + 1e-6
        promise = np.where(raises_target, total / (count + _PRIOR_ROWS), -np.inf)
        columns = np.broadcast_to(self._set_starts[:, None], promise.shape)
        order = np.lexsort([-promise, columns], axis=0)
        ordered = np.take_along_axis(values, order[:, None], axis=0)
        running = ordered.cumsum(axis=0)
        sums = running - (running - ordered)[self._set_starts]
        is_set = np.take_along_axis(raises_target, order, axis=0) & self._is_readable[:, None]
        return sums * is_set[:, None], order
