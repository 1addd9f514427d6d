"""A run's rules with their sides as item numbers, to select, print, apply or count again.

An itemset is a row of rising item numbers, padded with NO_ITEM.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Mask, Numbers, Ticks
from fuzzyrules.kernels.matching import Held, count_held
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import item_name
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.text.words import item_in_words

NO_ITEM = -1
_ITEMSETS_AT_ONCE = 200_000


@dataclass(frozen=True)
class RuleSet:
    manifest: Manifest
    rules: pl.DataFrame
    """Columns of rules.parquet. Chosen rules also have `rule`, their row there, counted from 1."""
    items: pl.DataFrame
    """The items, sorted by dimension and value. An item's number is its position."""
    lookup_files: Callable[[], dict[str, bytes]] = dict
    """Gives the stored rows of the run's lookups, which new rows are joined to."""

    @staticmethod
    def of_sides(manifest: Manifest, rules: pl.DataFrame) -> "RuleSet":
        """Number just the items of these rules, which may come from several runs."""
        pairs = pl.concat(rules[side].explode(empty_as_null=False) for side in SIDES)
        return RuleSet(manifest, rules, pairs.struct.unnest().unique().sort("dimension", "value"))

    def __len__(self) -> int:
        return self.rules.height

    @cached_property
    def settings(self) -> Settings:
        return Settings().updated(self.manifest["settings"])

    @cached_property
    def sides(self) -> tuple[Numbers, Numbers]:
        """The antecedents and the consequents."""
        antecedents, consequents = (_numbered(self.rules[side], self.items) for side in SIDES)
        return antecedents, consequents

    @cached_property
    def used_items(self) -> pl.DataFrame:
        """The items that occur in a rule, each with its `number`."""
        is_used = np.zeros(self.items.height + 1, bool)
        for side in self.sides:
            is_used[side] = True
        return self.items.with_row_index("number").filter(is_used[:-1])

    @cached_property
    def dimensions(self) -> list[str]:
        """The dimensions that occur in a rule."""
        return self.used_items["dimension"].unique(maintain_order=True).to_list()

    @cached_property
    def multi_valued(self) -> set[str]:
        columns = self.manifest["dimensions"]
        return {column["dimension"] for column in columns if column["multi_valued"]}

    def needing(self, dimensions: Collection[str]) -> list[Mask]:
        """Mark for each side the rules that have an item of these dimensions on it."""
        is_wanted = np.append(self.items["dimension"].is_in(list(dimensions)), False)
        return [np.asarray(is_wanted[side].any(axis=1)) for side in self.sides]

    @cached_property
    def items_in_words(self) -> pl.Series:
        pairs, labelled = self.items.select("dimension", "value").rows(), self.manifest["labels"]
        phrases = [item_in_words(dimension, value, labelled) for dimension, value in pairs]
        return pl.Series(phrases, dtype=pl.String)

    def sides_in_words(self, positions: NDArray[np.integer] | None = None) -> list[pl.Series]:
        """Format both sides of all rules, or of those at some positions."""
        phrases = self.items_in_words.extend_constant(None, 1)  # NO_ITEM gathers the null

        def spelled(itemsets: Numbers) -> pl.Expr:
            columns = (itemsets if positions is None else itemsets[positions]).T
            return pl.concat_str(map(phrases.gather, columns), separator=" and ", ignore_nulls=True)

        sides = zip(SIDES, self.sides, strict=True)
        return pl.select(spelled(side).alias(name) for name, side in sides).get_columns()

    def held_in(self, encoding: Encoding, rows: range) -> Held:
        """Return what some rows of an encoded shard hold of the rules' items."""
        used = self.used_items.select("number", "dimension", "value").iter_rows()
        names = {number: item_name(dimension, value) for number, dimension, value in used}
        return encoding.held(names, self.items.height, rows, self.settings.tnorm)

    @cached_property
    def itemsets(self) -> list[tuple[Numbers, NDArray[np.integer]]]:
        """The `distinct` itemsets of the whole rules, the antecedents and the consequents."""
        return [distinct(itemsets) for itemsets in (_united(*self.sides), *self.sides)]

    def count(self, held: Held, sides: int = 2) -> Ticks:
        """Count in ticks: a row for the whole rules, then one for each of the first `sides`."""
        wanted = self.itemsets[: 1 + sides]
        return np.array([count_held(itemsets, held)[positions] for itemsets, positions in wanted])


def distinct(itemsets: Numbers) -> tuple[Numbers, NDArray[np.integer]]:
    """Return the distinct rows, and each row's position among them."""
    table = pl.DataFrame(itemsets, orient="row")
    positions = table.select(pl.struct(pl.all()).rank("dense") - 1).to_series().to_numpy()
    example = np.empty(int(positions.max()) + 1 if len(positions) else 0, np.int64)
    example[positions] = np.arange(len(positions))
    return itemsets[example], positions


def _numbered(itemsets: pl.Series, items: pl.DataFrame) -> Numbers:
    """Turn lists of (dimension, value) into their positions in `items`."""
    items = items.select("dimension", "value").with_row_index()
    sizes = itemsets.list.len().to_numpy()
    numbers = np.full((len(itemsets), sizes.max(initial=1)), NO_ITEM, np.int32)
    for start in range(0, len(itemsets), _ITEMSETS_AT_ONCE):
        batch = slice(start, start + _ITEMSETS_AT_ONCE)
        pairs = itemsets[batch].explode(empty_as_null=False).struct.unnest()
        joined = pairs.join(items, on=["dimension", "value"], maintain_order="left")
        numbers[batch][np.arange(numbers.shape[1]) < sizes[batch, None]] = joined["index"]
    return numbers


def _united(left: Numbers, right: Numbers) -> Numbers:
    """Join the items of two sides, row by row.

    >>> _united(np.array([[4, -1]], np.int32), np.array([[2, 7]], np.int32)).tolist()
    [[2, 4, 7]]
    """
    both = np.hstack([left, right])
    both.view(np.uint32).sort(axis=1)  # unsigned, NO_ITEM goes last
    return np.ascontiguousarray(both[:, : (both != NO_ITEM).sum(axis=1).max(initial=1)])
