"""A run's items, and the tables that name them, in plain Polars."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import polars as pl

from fuzzyrules.kernels.arrays import UNITS
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.runs import COMPLETE
from fuzzyrules.tasks import words
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.itemsets import least_units
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.stored import StoredRun


class Item(NamedTuple):
    dimension: str
    value: str


def require_complete(run: StoredRun) -> StoredRun:
    if (status := run.manifest["status"]) != COMPLETE:
        state = "failed" if status == "failed" else "is still running"
        raise SettingsError(
            f"Run {run.run_id} {state}, so it has no result; give a complete run, "
            "which `fuzzyrules runs` lists."
        )
    return run


class Items:
    """An item's number is its place in items.parquet, which is sorted by dimension and value."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self.frame = run.entry(QUALIFY).read(ITEMS)
        self.all = [Item(*pair) for pair in self.frame.select("dimension", "value").iter_rows()]
        self.numbers = {item: number for number, item in enumerate(self.all)}

    @cached_property
    def divisors(self) -> pl.Series:
        cardinalities = self.frame["cardinality"]
        return cardinalities.clip(1, 1) if self.run.settings.weighting == "none" else cardinalities

    def divisor(self, items: Iterable[Item]) -> int:
        return max(int(self.divisors[self.numbers[item]]) for item in items)

    def divisor_of(self, numbers: pl.Expr) -> pl.Expr:
        """For lists of item numbers."""
        return self._looked_up(numbers, self.divisors).list.max()

    def named(self, numbers: pl.Expr) -> pl.Expr:
        """Lists of item numbers as lists of (dimension, value)."""
        return self._looked_up(numbers, self.frame.select("dimension", "value").to_struct())

    def _looked_up(self, numbers: pl.Expr, table: pl.Series) -> pl.Expr:
        places = pl.int_range(len(table), dtype=pl.UInt32, eager=True)
        return numbers.list.eval(
            pl.element().replace_strict(places, table, default=None, return_dtype=table.dtype)
        )

    def numbered(self, itemsets: pl.Series) -> pl.Series:
        """Lists of (dimension, value) as lists of item numbers. An unknown item gives null."""
        known = self.frame.select("dimension", "value").with_row_index("number")
        flat = itemsets.explode(empty_as_null=False).struct.unnest()
        numbers = flat.join(known, on=["dimension", "value"], how="left", maintain_order="left")
        owners = pl.int_range(len(itemsets), eager=True).to_frame("owner")
        owners = owners.select(pl.col("owner").repeat_by(itemsets.list.len()))
        lists = numbers.select("number").hstack(owners.explode("owner", empty_as_null=False))
        return lists.group_by("owner", maintain_order=True).agg("number")["number"]

    def in_words(self, numbers: Iterable[int | None]) -> str:
        labelled = self.run.manifest["labels"]
        return " and ".join(
            "an unknown item"
            if number is None or number >= len(self.all)
            else words.item_in_words(*self.all[number], labelled)
            for number in numbers
        )

    def level(self, level: int) -> pl.DataFrame:
        """Read a level's candidates, with item numbers in its item columns."""
        numbers = pl.col(item_columns(level)).cast(pl.Enum(self.frame["item"]), strict=False)
        table = self.run.entry(level_stage(level)).read(CANDIDATES)
        return table.with_columns(numbers.to_physical().cast(pl.UInt32))

    def candidates(self, level: int, among: Collection[int] | None = None) -> pl.DataFrame:
        """Read a level with its items as one list. With `among`, only subsets of those items."""
        table, columns = self.level(level), item_columns(level)
        if among is not None:
            table = table.filter(pl.all_horizontal(pl.col(columns).is_in(among)))
        return table.select(pl.concat_list(columns).alias("items"), "count", "support", "frequent")

    def reaches(self, units: pl.Expr, divisor: pl.Expr, beta: Fraction) -> pl.Expr:
        """support ≥ β, as a comparison of integers."""
        least = {size: least_units(beta, size) for size in self.divisors.unique()}
        return units >= divisor.replace_strict(least, default=None, return_dtype=pl.Int64)


def units_of(count: pl.Expr) -> pl.Expr:
    return (count * UNITS).round().cast(pl.Int64)


def exact(count: float) -> Fraction:
    """A count has four decimals, which its float only comes near."""
    return Fraction(round(count * UNITS), UNITS)
