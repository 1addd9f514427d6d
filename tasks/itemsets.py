"""Items and itemsets in memory: numbered for the kernels, while the store knows them by name."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import compress

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.coded import code_type
from fuzzyrules.store import fingerprints
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.threads import over_ranges

UNITS = 10_000
"""Units in one row. Degrees have four decimals, so every count is a whole number of units."""

Numbers = NDArray[np.int32]
Units = NDArray[np.int64]
Items = NDArray[np.integer]
"""Item numbers, in the narrowest type that their vocabulary allows."""


@Kernel
def _mark(numbers: Items, used: NDArray[np.bool_]) -> None:
    for number in numbers:
        used[np.uint32(number)] = True


@Kernel
def _translate(numbers: Items, table: NDArray[np.integer], result: NDArray[np.integer]) -> None:
    for at in range(len(numbers)):
        result[at] = table[np.uint32(numbers[at])]


def used_items(items: Items, size: int) -> NDArray[np.bool_]:
    """Which of the numbers below `size` the itemsets hold."""
    numbers, mark = items.reshape(-1), _mark.sized(items.size)

    def among(start: int, stop: int) -> NDArray[np.bool_]:
        mark(numbers[start:stop], used := np.zeros(size, bool))
        return used

    return reduce(np.logical_or, over_ranges(among, len(numbers), len(numbers) // 8))


def translate(numbers: Items, table: NDArray[np.integer], result: NDArray[np.integer]) -> None:
    """result[:] = table[numbers]"""
    kernel, size = _translate.sized(len(numbers)), len(numbers)
    over_ranges(lambda a, b: kernel(numbers[a:b], table, result[a:b]), size, size // 4)


@dataclass(frozen=True)
class Vocabulary:
    """A run's items, sorted by dimension and value. An item's number is its position here.

    `frame` has item, dimension, value, cardinality, multi_valued and graded.
    """

    frame: pl.DataFrame
    weighted: bool

    def __len__(self) -> int:
        return self.frame.height

    @property
    def item_type(self) -> type[np.integer]:
        return code_type(len(self))

    @cached_property
    def names(self) -> pl.Series:
        return self.frame["item"]

    @cached_property
    def listed(self) -> list[str]:
        return self.names.to_list()

    @cached_property
    def divisors(self) -> Units:
        """Each item's n(D), or 1 with no weighting. An itemset's divisor is its items' largest."""
        if not self.weighted:
            return np.ones(len(self), np.int64)
        return self.frame["cardinality"].to_numpy().astype(np.int64)

    @cached_property
    def groups(self) -> Numbers:
        """Rising numbers, equal for items that exclude each other from an itemset."""
        starts = (pl.col("dimension") != pl.col("dimension").shift()) | pl.col("multi_valued")
        return self.frame.select(starts.fill_null(True).cum_sum())[:, 0].to_numpy().astype(np.int32)

    def numbers_of(self, names: pl.Series) -> Items:
        """Each name's number, or the one past the last where this run has no such item."""
        return np.array([self._numbers.get(one, len(self)) for one in names], self.item_type)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.listed)}

    def fingerprint(self, items: Items) -> str:
        """Equal for the same itemsets and divisors in any vocabulary, however it numbers them."""
        used = used_items(items, len(self))
        kind = code_type(int(used.sum()))
        ranks, rank_of = np.empty(items.size, kind), (np.cumsum(used) - 1).astype(kind)
        translate(items.reshape(-1), rank_of, ranks)
        divisors = self.divisors[used].tolist()
        names = list(compress(self.listed, used))
        return fingerprints.of_content([names, divisors, items.shape], ranks)


@dataclass(frozen=True)
class Itemsets:
    """Itemsets of one level: a C-ordered matrix whose rows rise and are in lexical order."""

    items: Items
    units: Units

    def __len__(self) -> int:
        return len(self.items)

    @property
    def level(self) -> int:
        return int(self.items.shape[1])
