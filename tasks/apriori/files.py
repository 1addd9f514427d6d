"""A level's candidates as Parquet, where items stand by name."""

from fractions import Fraction
from math import ceil

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.coded import CodedTable, CodedText, Codes
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.itemsets import UNITS, Items, Itemsets, Units, Vocabulary
from fuzzyrules.tasks.threads import over_ranges

CANDIDATES = "candidates.parquet"
_UNREACHABLE_UNITS = 2**62


@Kernel
def _largest(items: Items, of_item: Units, largest: Units) -> None:
    for row in range(len(items)):
        most = 0
        for at in range(items.shape[1]):
            most = max(most, of_item[items[row, at]])
        largest[row] = most


def largest(items: Items, of_item: Units) -> Units:
    """For each itemset the largest of its items' figures, or one figure if that serves all."""
    if len(of_item) and of_item.min() == of_item.max():
        return of_item[:1]
    result, kernel = np.empty(len(items), np.int64), _largest.sized(items.size)
    over_ranges(lambda a, b: kernel(items[a:b], of_item, result[a:b]), len(items), items.size)
    return result


def supports(itemsets: Itemsets, vocabulary: Vocabulary) -> NDArray[np.float64]:
    return itemsets.units / largest(itemsets.items, vocabulary.divisors * UNITS)


def least_units(items: Items, vocabulary: Vocabulary, beta: Fraction) -> Units:
    """support ≥ β as a comparison of integers: units ≥ ⌈β · n(D) · UNITS⌉."""
    divisors, position = np.unique(vocabulary.divisors, return_inverse=True)
    least = [min(ceil(beta * int(divisor) * UNITS), _UNREACHABLE_UNITS) for divisor in divisors]
    return largest(items, np.array(least, np.int64)[position])


def level_plan(candidates: Itemsets, vocabulary: Vocabulary, beta: Fraction) -> pl.LazyFrame:
    """The paper's steps 5 and 6: every candidate's support, and whether it reaches β."""
    least = least_units(candidates.items, vocabulary, beta)
    counts = candidates.units / UNITS  # Polars would multiply by an inexact 1/UNITS
    figures = {
        "units": candidates.units,
        "count": counts,
        "support": supports(candidates, vocabulary) if vocabulary.weighted else counts,
    }
    reaches = pl.col("units") >= (least.item() if len(least) == 1 else pl.Series(least))
    return pl.LazyFrame(figures).select("count", "support", frequent=reaches)


@Kernel
def _transpose(items: Items, columns: Codes, first: int) -> None:
    for row in range(len(items)):
        for at in range(items.shape[1]):
            columns[at, first + row] = items[row, at]


def level_table(items: Items, figures: pl.DataFrame, vocabulary: Vocabulary) -> CodedTable:
    columns = np.empty(items.shape[::-1], items.dtype)
    transpose = _transpose.sized(items.size)
    over_ranges(lambda a, b: transpose(items[a:b], columns, a), len(items), items.size // 4)
    named = zip(item_columns(len(columns)), columns, strict=True)
    names = vocabulary.names
    return CodedTable({n: CodedText(names, codes, as_enum=True) for n, codes in named}, figures)


def to_units(counts: pl.Series) -> Units:
    units: Units = np.rint(counts.to_numpy() * float(UNITS)).astype(np.int64)
    return units


def read_itemsets(entry: Entry, vocabulary: Vocabulary, *, only_frequent: bool) -> Itemsets:
    """Renumbered for this vocabulary. An item that it lacks gets the spare number."""
    table = entry.read(CANDIDATES)
    table = table.filter("frequent") if only_frequent else table
    items = np.empty((table.height, entry.facts["level"]), vocabulary.item_type)
    kind = table["item_1"].dtype
    assert isinstance(kind, pl.Enum)
    numbers = vocabulary.numbers_of(kind.categories)
    for at, name in enumerate(item_columns(items.shape[1])):
        items[:, at] = numbers.take(table[name].to_physical().to_numpy())
    return Itemsets(items, to_units(table["count"]))
