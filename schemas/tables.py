"""The schema of every table that a stage writes, up to the levels."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
import polars as pl

from fuzzyrules.schemas.checked import Condition, TableSchema, between
from fuzzyrules.schemas.coded import TEXT, CodedTable, look_up
from fuzzyrules.schemas.names import dimension_of


def rows(columns: Sequence[str]) -> TableSchema:
    """A shard of the input. Its cells are checked once a distinct value, by `values`."""
    return TableSchema(
        "rows",
        {},
        {
            "the columns are the source's": lambda table: table.columns == list(columns),
            "every column is text": lambda table: all(kind in TEXT for kind in table.plain.dtypes),
        },
    )


def values(row_count: int) -> TableSchema:
    """The distinct cells of a shard's columns. A null value stands for the missing cells."""
    value = pl.col("value")

    def counts_sum_to_n(table: CodedTable) -> bool:
        dimension = table.text("dimension")
        if dimension is None or dimension.has_nulls():
            return False
        return bool((np.bincount(dimension.codes, table.plain["count"]) == row_count).all())

    return TableSchema(
        "values",
        {"value": pl.String, "count": pl.Int64},
        {
            "a value is trimmed and not empty": (value != "") & (value == value.str.strip_chars()),
            "0 ≤ count ≤ N": between("count", 0, row_count),
            "a column's counts sum to N": counts_sum_to_n,
        },
        nullable=("value",),
    )


FAILURE_COLUMNS = {"row": pl.Int64, "column": pl.String, "check": pl.String, "value": pl.String}


def failures(row_count: int) -> TableSchema:
    return TableSchema(
        "failures",
        FAILURE_COLUMNS,
        {"1 ≤ row ≤ N": between("row", 1, row_count)},
        nullable=("column", "value"),
    )


def profile(row_count: int) -> TableSchema:
    counts = ("cardinality", "missing", "numbers", "whole_numbers")
    return TableSchema(
        "profile",
        {"dimension": pl.String, **dict.fromkeys(counts, pl.Int64)},
        {
            "a dimension stands once": pl.col("dimension").is_unique(),
            "0 ≤ missing ≤ N": between("missing", 0, row_count),
            "numbers are among the values": between("numbers", 0, "cardinality"),
        },
    )


def dimensions(lambda_: int | None) -> TableSchema:
    within = pl.col("cardinality").is_between(1, lambda_ or 2**62)
    return TableSchema(
        "dimensions",
        {
            "dimension": pl.String,
            "cardinality": pl.Int64,
            "qualified": pl.Boolean,
            "reason": pl.String,
        },
        {
            "a dimension stands once": pl.col("dimension").is_unique(),
            "a qualified dimension has 1 ≤ n(D) ≤ λ": ~pl.col("qualified") | within,
        },
    )


ITEMS = TableSchema(
    "items",
    {
        **dict.fromkeys(("item", "dimension", "value"), pl.String),
        "cardinality": pl.Int64,
        "multi_valued": pl.Boolean,
        "graded": pl.Boolean,
    },
    {
        "an item stands once": pl.col("item").is_unique(),
        "a dimension has n(D) items": pl.len().over("dimension") == pl.col("cardinality"),
    },
)


def bitmaps(row_count: int) -> TableSchema:
    def items_stand_once(table: CodedTable) -> bool:
        items = table.text("item")
        return not (items is None or items.has_nulls()) and len(set(items.codes)) == len(items)

    def bits_or_degrees(table: CodedTable) -> bool:
        bits, degrees = table.sizes("bits"), table.sizes("degrees")
        return not (bits is None or degrees is None) and all(
            (one is None) != (other is None) for one, other in zip(bits, degrees, strict=True)
        )

    def sized(name: str, size: int) -> Condition:
        return lambda table: set(table.sizes(name) or ()) <= {None, size}

    return TableSchema(
        "bitmaps",
        {},
        {
            "an item stands once": items_stand_once,
            "an item has bits or degrees": bits_or_degrees,
            "there is a bit a row": sized("bits", -(-row_count // 8)),
            "there is a degree a row": sized("degrees", 2 * row_count),
        },
    )


def item_columns(level: int) -> list[str]:
    return [f"item_{position}" for position in range(1, level + 1)]


def counted(row_count: int) -> dict[str, Condition]:
    return {
        "0 ≤ count ≤ N": between("count", 0, row_count),
        "0 ≤ support ≤ count": between("support", 0, "count"),
    }


def candidates(level: int, row_count: int, multi_valued: Collection[str] = ()) -> TableSchema:
    def one_item_per_dimension(table: CodedTable) -> bool:
        columns = [one for name in item_columns(level) if (one := table.text(name)) is not None]
        if len(columns) < level or any(one.has_nulls() for one in columns):
            return False
        items = columns[0].values
        if not all(one.values is items or one.values.equals(items) for one in columns):
            return False
        ends = _last_of_dimension(tuple(items.to_list()), tuple(multi_valued))
        ends = ends.astype(columns[0].codes.dtype)
        return all((look_up(ends, a.codes) < b.codes).all() for a, b in pairwise(columns))

    return TableSchema(
        "candidates",
        {"count": pl.Float64, "support": pl.Float64, "frequent": pl.Boolean},
        {**counted(row_count), "an itemset has one item per dimension": one_item_per_dimension},
    )


@lru_cache(maxsize=1)  # every level asks for the same
def _last_of_dimension(items: tuple[str, ...], multi_valued: tuple[str, ...]) -> np.ndarray:
    """For each of the sorted items, the position of the last one that it excludes."""
    last, previous = np.arange(len(items)), None
    for position, item in reversed(list(enumerate(items))):
        dimension = dimension_of(item)
        if dimension == previous and dimension not in multi_valued:
            last[position] = last[position + 1]
        previous = dimension
    return last


def shard_counts(shard_rows: dict[str, int]) -> TableSchema:
    """One column a shard, one row a candidate. They are Int32, or with degrees Float64."""

    def within_rows(table: CodedTable) -> bool:
        counts = ((table.plain[shard].to_numpy(), most) for shard, most in shard_rows.items())
        return all(one.min(initial=0) >= 0 and one.max(initial=0) <= most for one, most in counts)

    def has_columns(table: CodedTable) -> bool:
        are_numbers = all(kind in (pl.Int32, pl.Float64) for kind in table.plain.dtypes)
        return table.columns == list(shard_rows) and are_numbers

    return TableSchema(
        "shard counts",
        {},
        {
            "each shard has a column of numbers": has_columns,
            "0 ≤ count ≤ the shard's rows": within_rows,
        },
    )
