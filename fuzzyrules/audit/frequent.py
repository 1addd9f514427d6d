"""A run's levels as plain NumPy arrays, from which `verify` derives what else the run must hold.

An itemset is known by its key: the sum of a random 64-bit number for each of its items. So the key
of a subset or a union is one subtraction or addition away.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.audit.files import in_slices
from fuzzyrules.audit.items import Items, units_of
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.entries import Entry

Keys = NDArray[np.uint64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

MOST_NAMED = 3
SAMPLE_STEPS = 2_000_000
"""About how many pairs of itemsets, or splits of them, a sample looks at."""
_STEPS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Level:
    """A level's candidates, sorted by their items."""

    items: NDArray[np.uint32]
    keys: Keys
    units: Integers
    is_frequent: Mask


class Frequent:
    """The frequent itemsets of all levels, in the order of their keys."""

    def __init__(self, items: Items) -> None:
        self.items = items
        # The last number stands for any item that the run does not have.
        self.item_keys = np.random.default_rng(0).integers(
            2**64, size=len(items.all) + 1, dtype="u8"
        )
        self.levels = [self._level(level["level"]) for level in items.run.manifest["levels"]]
        of_item = np.append(items.divisors.to_numpy(), 1)
        keys = np.concatenate([level.keys[level.is_frequent] for level in self.levels])
        units = np.concatenate([level.units[level.is_frequent] for level in self.levels])
        divisors = [of_item[level.items[level.is_frequent]].max(axis=1) for level in self.levels]
        order = np.argsort(keys)
        self.keys, self.units = keys[order], units[order]
        self.divisors: Integers = np.concatenate(divisors)[order]

    def _level(self, level: int) -> Level:
        columns = item_columns(level)
        table = self.items.level(level).fill_null(len(self.items.all)).sort(columns)
        items = table.select(columns).to_numpy().astype(np.uint32)
        units = table.select(units_of(pl.col("count"))).to_series().to_numpy()
        return Level(items, self.keys_of(items), units, table["frequent"].to_numpy())

    def keys_of(self, itemsets: NDArray[np.uint32]) -> Keys:
        keys = np.zeros(len(itemsets), np.uint64)
        for column in itemsets.T:
            keys += self.item_keys[column]
        return keys

    def positions(self, keys: Keys) -> NDArray[np.intp]:
        """Return where frequent itemsets are in `keys`, `units` and `divisors`."""
        return np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)

    def holds(self, keys: Keys) -> Mask:
        return is_in(keys, self.keys)

    def published_keys(self, entry: Entry[Any], file: str, *columns: str) -> list[Keys]:
        """Return the keys of the itemsets in some columns of a published table."""
        known = self.items.frame.select("dimension", "value", key=pl.Series(self.item_keys[:-1]))
        found: list[list[Keys]] = [[] for _ in columns]
        for table in in_slices(entry.scan(file).select(columns)):
            for lists, keys in zip(table, found, strict=True):
                flat = lists.explode(empty_as_null=False).struct.unnest()
                of_items = flat.join(known, ["dimension", "value"], "left", maintain_order="left")
                totals = np.cumsum(of_items["key"].fill_null(1).to_numpy(), dtype=np.uint64)
                ends = totals[lists.list.len().cum_sum().to_numpy().astype(np.int64) - 1]
                keys.append(np.diff(ends, prepend=np.uint64(0)))
        return [np.concatenate(keys) for keys in found]


def is_in(keys: Keys, sorted_keys: Keys) -> Mask:
    if not len(sorted_keys):
        return np.zeros(len(keys), bool)
    found: Mask = sorted_keys.take(np.searchsorted(sorted_keys, keys), mode="clip") == keys
    return found


class Sample:
    """Chooses the itemsets to work on: all of them, or by a seed as many as a budget allows."""

    def __init__(self, seed: int | None, levels: int) -> None:
        self._random = None if seed is None else np.random.default_rng(seed)
        self._steps_per_level = SAMPLE_STEPS // max(1, levels)
        self.is_partial = False

    def batches(self, steps: Integers) -> Iterator[NDArray[np.intp]]:
        """Yield positions of one level's itemsets, given how many steps each would take."""
        chosen = np.flatnonzero(steps)
        if self._random is not None and steps.sum() > self._steps_per_level:
            chosen, self.is_partial = self._random.permutation(chosen), True
            affordable = np.searchsorted(steps[chosen].cumsum(), self._steps_per_level)
            chosen = np.sort(chosen[: affordable + 1])
        batch_numbers = steps[chosen].cumsum() // _STEPS_AT_ONCE
        yield from filter(len, np.split(chosen, np.flatnonzero(np.diff(batch_numbers)) + 1))


class Findings:
    """Counts the faults of one kind in one file, and keeps the first few in words."""

    def __init__(self, file: str, fault: str) -> None:
        self._file, self._fault = file, fault
        self._count, self._examples = 0, list[str]()

    def add(self, count: int, examples: Iterable[str]) -> None:
        self._count += count
        self._examples += [text for text, _ in zip(examples, range(MOST_NAMED), strict=False)]

    def problems(self) -> list[str]:
        if not self._count:
            return []
        named = self._examples[:MOST_NAMED]
        more = f" and {self._count - len(named):,} more" if self._count > len(named) else ""
        return [f"{self._file}: {self._fault}: {'; '.join(named)}{more}"]
