"""The conditions that the search can put on a column, and the rows that it tries them on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Numbers
from fuzzyrules.kernels.item_rows import Lists

_CACHED_CONDITIONS = 128


@dataclass(frozen=True)
class Interval:
    """The numbers above `low`, and at most `high`."""

    column: str
    low: float
    high: float


@dataclass(frozen=True)
class Ramp:
    """A degree that goes in a straight line from 0 at one number to 1 at another."""

    column: str
    zero: float
    full: float


@dataclass(frozen=True)
class AnyOf:
    """Some items of a column, by their positions in `Sample.items`."""

    column: str
    items: tuple[int, ...]


Condition = Interval | Ramp | AnyOf
Rule = tuple[Condition, ...]


def comparisons(rule: Iterable[Condition]) -> int:
    """Count a rule's conditions, and those with two bounds twice."""
    return sum(
        1 + (isinstance(part, Interval) and math.isfinite(part.high - part.low)) for part in rule
    )


@dataclass(frozen=True)
class Sample:
    """Rows in an order that does not depend on the source's."""

    numbers: dict[str, Floats]
    """The columns whose bounds are to be found. A missing cell is NaN."""
    items: pl.DataFrame
    """The items of the other columns. `may_join` marks plain values, of which sets can be made."""
    holders: Lists
    """The rows of each item."""
    holder_degrees: Floats
    outcome_names: list[str]
    outcomes: Floats
    """[outcome, row]: the degree in each consequent."""
    amounts: Floats | None
    """The number whose mean the rules should raise, if they are not about the outcomes."""

    @property
    def rows(self) -> int:
        return int(self.outcomes.shape[1])

    @cached_property
    def order(self) -> dict[str, Numbers]:
        """The rows that have a number, by rising number."""
        return {
            name: np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))].astype(np.int32)
            for name, numbers in self.numbers.items()
        }

    @cached_property
    def multi_valued(self) -> set[str]:
        return set(self.items.filter("multi_valued")["dimension"])

    def as_condition(self, outcome: int) -> AnyOf | None:
        """Return an outcome as a condition, if it may lead to the others as a product does."""
        item = self.items["item"].index_of(self.outcome_names[outcome])
        return None if item is None else AnyOf(self.items["dimension"][item], (item,))

    def group_of(self, condition: Condition) -> object:
        """Return a key that is equal for conditions that cannot be in the same rule."""
        return condition if condition.column in self.multi_valued else condition.column

    def rule_degrees(self, rule: Rule) -> Floats:
        return reduce(np.multiply, map(self.degrees, rule))

    @cached_property
    def degrees(self) -> Callable[[Condition], Floats]:
        """Gives each row's degree in a condition. The search asks for the same ones many times."""
        return lru_cache(_CACHED_CONDITIONS)(self._degrees)

    def _degrees(self, condition: Condition) -> Floats:
        if isinstance(condition, AnyOf):
            degrees, starts = np.zeros(self.rows), self.holders.starts
            for item in condition.items:
                degrees[self.holders[item]] = self.holder_degrees[starts[item] : starts[item + 1]]
            return degrees
        numbers = self.numbers[condition.column]
        if isinstance(condition, Interval):
            return ((condition.low < numbers) & (numbers <= condition.high)).astype(float)
        share = (numbers - condition.zero) / (condition.full - condition.zero)
        return np.minimum(np.fmax(share, 0), 1)
