"""A run's items, and the tables that name them, in plain Polars."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Mask
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.tasks.apriori.files import CANDIDATES, floor_of, level_stage
from fuzzyrules.tasks.itemsets import least_ticks
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words


class Item(NamedTuple):
    dimension: str
    value: str


class Items:
    """A run's items, numbered as in items.parquet, which is sorted by dimension and value."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self.frame = run.entry(QUALIFY).read(ITEMS)
        self.pairs = self.frame.select("dimension", "value").to_struct()
        self.all = [Item(**pair) for pair in self.pairs]
        self.numbers = {item: number for number, item in enumerate(self.all)}
        sizes = self.frame["cardinality"]
        self.divisors = sizes.clip(1, 1) if run.settings.weighting == "none" else sizes

    def divisor(self, items: Iterable[Item]) -> int:
        return max(int(self.divisors[self.numbers[item]]) for item in items)

    def divisor_of(self, numbers: pl.Expr) -> pl.Expr:
        """Return the largest n(D) in each list of item numbers."""
        return _look_up_in_lists(self.divisors, numbers).list.max()

    def named(self, numbers: pl.Expr) -> pl.Expr:
        """Turn lists of item numbers into lists of (dimension, value)."""
        return _look_up_in_lists(self.pairs, numbers)

    def numbered(self, itemsets: pl.Expr) -> pl.Expr:
        """Undo `named`. An unknown item gives null."""
        numbers = pl.int_range(len(self.all), dtype=pl.UInt32, eager=True)
        return itemsets.list.eval(pl.element().replace_strict(self.pairs, numbers, default=None))

    def in_words(self, numbers: Iterable[int | None]) -> str:
        labelled = self.run.manifest["labels"]
        return " and ".join(
            "an unknown item"
            if number is None
            else words.item_in_words(*self.all[number], labelled)
            for number in numbers
        )

    def level(self, level: int, among: Collection[int] | None = None) -> pl.DataFrame:
        """Read a level's candidates, with item numbers in its item columns."""
        numbers = pl.col(item_columns(level)).cast(pl.Enum(self.frame["item"]), strict=False)
        table = self.run.entry(level_stage(level)).read(CANDIDATES)
        table = table.with_columns(numbers.to_physical().cast(pl.UInt32))
        if among is None:
            return table
        return table.filter(pl.all_horizontal(pl.col(item_columns(level)).is_in(among)))

    def candidates(self, level: int, among: Collection[int] | None = None) -> pl.DataFrame:
        """Read a level with its items as one list. With `among`, only subsets of those items."""
        items = pl.concat_list(item_columns(level)).alias("items")
        return self.level(level, among).select(items, "count", "support", "frequent")

    def floor(self, level: int) -> int:
        """Return the least count that the level's file lists."""
        return floor_of(self.run.entry(level_stage(level)).facts)

    def may_join(self, first: str, second: str) -> pl.Expr:
        """Test that the first item comes before the second, and that one itemset may hold both."""
        dimension = self.frame["dimension"].rank("dense")
        differ = look_up(dimension, first) != look_up(dimension, second)
        is_multi_valued = look_up(self.frame["multi_valued"], second)
        return (pl.col(first) < pl.col(second)) & (differ | is_multi_valued)

    def may_stand(self, side: str) -> Mask:
        """Mark the items that the settings allow in the "antecedent", or in the "consequent"."""
        run = self.run
        return may_stand(side, run.settings, run.table.columns, run.search.all_items)

    def reaches(self, ticks: pl.Expr, divisor: pl.Expr, beta: Fraction) -> pl.Expr:
        """Test support ≥ β, as a comparison of integers."""
        least = {size: least_ticks(beta, size) for size in self.divisors.unique()}
        return ticks >= divisor.replace_strict(least, default=None, return_dtype=pl.Int64)


def look_up(figures: pl.Series, items: str | pl.Expr) -> pl.Expr:
    """Look up a column of item numbers in a series that has a figure for every item."""
    return pl.lit(figures).gather(items)


def _look_up_in_lists(figures: pl.Series, lists: pl.Expr) -> pl.Expr:
    """Look up lists of item numbers. A gather would copy all figures for each list."""
    numbers = pl.int_range(len(figures), dtype=pl.UInt32, eager=True)
    figure = pl.element().replace_strict(numbers, figures, default=None, return_dtype=figures.dtype)
    return lists.list.eval(figure)


def ticks_of(count: pl.Expr) -> pl.Expr:
    return (count * TICKS).round().cast(pl.Int64)


def exact(count: float) -> Fraction:
    """Return the exact value, with four decimals, of a count that is stored as a float."""
    return Fraction(round(count * TICKS), TICKS)
