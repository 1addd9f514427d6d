"""Pairs of columns that matter only together, which a beam of single conditions would miss."""

import math

import numpy as np
import polars as pl

from fuzzyrules.discovery.candidates import LONGEST_SET, Candidates
from fuzzyrules.discovery.conditions import AnyOf, Condition, Interval
from fuzzyrules.kernels.arrays import Floats

_PAIRS, _MOST_CONDITIONS = 2, 600
_COMMON = 0.02


class Pairs:
    """Tries every two columns, but coarsely: by their upper halves, or their common values."""

    def __init__(self, candidates: Candidates) -> None:
        sample = candidates.sample
        self._items = sample.items.with_row_index("number").with_columns(rows=sample.holders.sizes)
        common = self._items.sort("rows", descending=True, maintain_order=True).filter(
            pl.col("rows") >= _COMMON * sample.rows,
            (pl.len().over("dimension") != 2) | pl.col("dimension").is_first_distinct(),
        )
        conditions: list[Interval | AnyOf] = [
            Interval(name, float(bins.edges[len(bins.edges) // 2]), math.inf)
            for name, bins in candidates.bins.items()
        ]
        conditions += [AnyOf(name, (item,)) for name, item in common["dimension", "number"].rows()]
        self._conditions = conditions[:_MOST_CONDITIONS]
        groups = list(map(sample.group_of, self._conditions))
        self._groups = np.array(list(map(groups.index, groups)))
        self._standardised = np.empty((len(groups), sample.rows), np.float32)
        for line, degrees in zip(self._standardised, map(sample.degrees, conditions), strict=False):
            line[:] = (degrees - degrees.mean()) / max(degrees.std(), 1e-9)

    def seeds(self, residuals: Floats) -> list[Condition]:
        """Return one condition of each pair that stands out, and the opposite of that condition."""
        lines, groups, seeds = self._standardised, self._groups, list[Condition]()
        z = abs(lines * residuals.astype(np.float32) @ lines.T)
        z[groups[:, None] == groups] = 0
        by_chance = math.sqrt(4 * math.log(len(lines) + 1) * (residuals @ residuals))
        for _ in range(_PAIRS):
            if z.max(initial=0) > by_chance:
                pair = list(np.unravel_index(z.argmax(), z.shape))
                z[np.isin(groups, groups[pair])] = 0
                seeds += [self._conditions[pair[0]], *self._opposite(self._conditions[pair[0]])]
        return seeds

    def _opposite(self, condition: Interval | AnyOf) -> list[Condition]:
        if isinstance(condition, Interval):
            return [Interval(condition.column, -math.inf, condition.low)]
        values = self._items.filter("may_join", dimension=pl.lit(condition.column))["number"]
        others = tuple(item for item in values if item not in condition.items)
        return [AnyOf(condition.column, others)] if 0 < len(others) <= LONGEST_SET else []
