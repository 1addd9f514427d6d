"""A run's items, and the tables that name them, in plain Polars."""

from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage, omits_absent_pairs
from fuzzyrules.tasks.itemsets import least_ticks
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words

_PAIRS_AT_ONCE = 1 << 21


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

    def level(self, level: int) -> pl.DataFrame:
        """Read a level's candidates, with item numbers in its item columns."""
        numbers = pl.col(item_columns(level)).cast(pl.Enum(self.frame["item"]), strict=False)
        table = self.run.entry(level_stage(level)).read(CANDIDATES)
        return table.with_columns(numbers.to_physical().cast(pl.UInt32))

    def candidates(
        self, level: int, among: Collection[int] | None = None, most_absent: int | None = None
    ) -> pl.DataFrame:
        """Read a level with its items as one list. With `among`, only subsets of those items.

        A sparse level does not store the pairs that are in no row. They are added at the end,
        until there are at least `most_absent`.
        """
        table, columns = self.level(level), item_columns(level)
        if among is not None:
            table = table.filter(pl.all_horizontal(pl.col(columns).is_in(among)))
        if self.is_sparse(level) and most_absent != 0:
            table = pl.concat(
                [table, *self._absent_pairs(table, among, most_absent)], how="diagonal"
            )
        return table.select(pl.concat_list(columns).alias("items"), "count", "support", "frequent")

    def is_sparse(self, level: int) -> bool:
        """Whether the level's file leaves out the candidates that are in no row."""
        return omits_absent_pairs(self.run.entry(level_stage(level)).facts)

    def may_join(self, first: str, second: str) -> pl.Expr:
        """Test that the first item comes before the second, and that one itemset may hold both."""
        dimension = self.frame["dimension"].rank("dense")
        differ = look_up(dimension, first) != look_up(dimension, second)
        return (pl.col(first) < pl.col(second)) & (
            differ | look_up(self.frame["multi_valued"], second)
        )

    def _absent_pairs(
        self, stored: pl.DataFrame, among: Collection[int] | None, most: int | None
    ) -> Iterator[pl.DataFrame]:
        """Yield the candidates of level 2 that are not stored, in order, until there are `most`."""
        items = self.level(1).filter("frequent").select("item_1")
        items = items if among is None else items.filter(pl.col("item_1").is_in(among))
        total = 0
        for firsts in items.iter_slices(1 + _PAIRS_AT_ONCE // max(1, items.height)):
            pairs = firsts.join(items.rename({"item_1": "item_2"}), how="cross")
            pairs = pairs.filter(self.may_join("item_1", "item_2"))
            absent = pairs.join(stored, on=pairs.columns, how="anti").sort(pl.all())
            yield absent.with_columns(count=0.0, support=0.0, frequent=False)
            if most is not None and (total := total + absent.height) >= most:
                break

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
