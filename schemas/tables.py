"""The Pandera models of the tables that stay in the store.

A model holds what is true of every run. The function below it adds what only one run can state.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import ClassVar

import pandera.polars as pandera
import polars as pl
from pandera.polars import DataFrameModel, Field, PolarsData

from fuzzyrules.schemas.checking import Schema, Verdict, each_row, frame_of, with_checks
from fuzzyrules.schemas.names import dimension_of
from fuzzyrules.schemas.results import ITEM, CountedTable


class Rows(DataFrameModel):
    """`rows.parquet`: a shard of the input, with the source's own columns and types."""


def rows(columns: Sequence[str], row_count: int) -> Schema:
    return with_checks(
        Rows,
        {
            "columns_are_those_of_the_source": lambda table: table.columns == list(columns),
            "every_row_is_there": lambda table: table.height == row_count,
        },
    )


class Values(DataFrameModel):
    """`values.parquet`: each distinct cell of a shard. A null value counts the missing cells."""

    dimension: str
    value: str = Field(nullable=True)
    count: int = Field(ge=0)
    number: float | None = Field(nullable=True)

    @pandera.dataframe_check
    @classmethod
    def value_is_trimmed_and_not_empty(cls, data: PolarsData) -> Verdict:
        value = pl.col("value")
        return each_row(data, (value != "") & (value == value.str.strip_chars()))


def values(row_count: int) -> Schema:
    def sum_to_n(table: pl.DataFrame) -> bool:
        return (table.group_by("dimension").agg(pl.sum("count"))["count"] == row_count).all()

    return with_checks(Values, {"counts_of_a_column_sum_to_n": sum_to_n})


class Members(Values):
    """`values.parquet` of a multi-valued column: each value, and how many rows hold it."""


def members(row_count: int) -> Schema:
    return with_checks(Members, {"count_is_at_most_n": pl.col("count") <= row_count})


class Failures(DataFrameModel):
    """`failures.parquet`: a row for each check that a row of the input fails."""

    row: int = Field(ge=1)
    column: str = Field(nullable=True)
    check: str
    value: str = Field(nullable=True)
    file: str | None


FAILURE_COLUMNS = {"row": pl.Int64, "column": pl.String, "check": pl.String, "value": pl.String}


def failures(row_count: int) -> Schema:
    return with_checks(Failures, {"row_is_at_most_n": pl.col("row") <= row_count})


class RowNumbers(DataFrameModel):
    """`skipped.parquet` and `first-rows.parquet`: some rows of a shard, counted from 1."""

    row: int = Field(ge=1)


def row_numbers(row_count: int) -> Schema:
    return with_checks(RowNumbers, {"row_is_at_most_n": pl.col("row") <= row_count})


class Keys(DataFrameModel):
    """`keys.parquet`: a hash of each key of --group-by that a shard has."""

    hash: pl.UInt64 = Field(unique=True)


class Lines(DataFrameModel):
    """`lines.parquet`: runs of so many `rows` that are in one `group`, or with -1 in none."""

    rows: int = Field(gt=0)
    group: int = Field(ge=-1)


class Profile(DataFrameModel):
    """`profile.parquet`: what each column holds over the whole input."""

    dimension: str = Field(unique=True)
    cardinality: int
    missing: int
    numbers: int
    whole_numbers: int

    @pandera.dataframe_check
    @classmethod
    def numbers_are_among_the_values(cls, data: PolarsData) -> Verdict:
        return each_row(data, pl.col("numbers").is_between("whole_numbers", "cardinality"))


def profile(row_count: int) -> Schema:
    within = pl.col("missing").is_between(0, row_count)
    return with_checks(Profile, {"missing_is_between_0_and_n": within})


class Items(DataFrameModel):
    """`items.parquet`: every item of the qualified dimensions."""

    item: str = Field(unique=True)
    dimension: str
    value: str
    cardinality: int
    multi_valued: bool
    graded: bool

    @pandera.dataframe_check
    @classmethod
    def cardinality_is_the_number_of_items(cls, data: PolarsData) -> Verdict:
        return each_row(data, pl.len().over("dimension") == pl.col("cardinality"))


ITEM_COLUMNS = {name: column.dtype.type for name, column in Items.to_schema().columns.items()}


class Bitmaps(DataFrameModel):
    """`bitmaps.parquet`: which rows of a shard hold each item, or to what degree."""

    item: str = Field(unique=True)
    bits: pl.Binary = Field(nullable=True)
    degrees: pl.Binary = Field(nullable=True)
    rows: pl.Binary | None = Field(nullable=True)

    @pandera.dataframe_check
    @classmethod
    def item_has_one_form(cls, data: PolarsData) -> Verdict:
        forms = pl.sum_horizontal(pl.selectors.binary().is_not_null())
        return each_row(data, forms == 1)


def bitmaps(row_count: int) -> Schema:
    return with_checks(
        Bitmaps,
        {
            "a_bit_for_each_row": pl.col("bits").bin.size() == -(-row_count // 8),
            "a_degree_for_each_row": pl.col("degrees").bin.size() == 2 * row_count,
            "no_more_rows_than_n": lambda table: (
                "rows" not in table or bool((table["rows"].bin.size() <= 4 * row_count).all())
            ),
        },
    )


class Candidates(CountedTable):
    """`candidates.parquet`: a level's candidates. `candidates` adds the level's item columns."""

    count: float
    support: float
    frequent: bool


def item_columns(level: int) -> list[str]:
    return [f"item_{position}" for position in range(1, level + 1)]


def candidates(
    level: int, row_count: int, multi_valued: Collection[str], marks_free: bool = False
) -> Schema:
    def share_an_enum(table: pl.DataFrame) -> bool:
        kinds = [table.schema.get(name) for name in item_columns(level)]
        return isinstance(kinds[0], pl.Enum) and all(kind == kinds[0] for kind in kinds)

    def one_item_per_dimension(table: pl.DataFrame) -> bool:
        if level == 1:
            return True
        names = table["item_1"].dtype.categories  # type: ignore[attr-defined]
        last_excluded = _last_excluded(tuple(names), tuple(multi_valued))
        limits = pl.lit(last_excluded.cast(table["item_1"].to_physical().dtype))
        neighbours = pairwise(pl.col(name).to_physical() for name in item_columns(level))
        follows = [(limits.gather(item) < after).all() for item, after in neighbours]
        return bool(table.select(pl.all_horizontal(True, *follows)).item())

    return with_checks(
        Candidates,
        {
            "count_is_at_most_n": pl.col("count") <= row_count,
            "item_columns_share_an_enum": share_an_enum,
            "one_item_per_dimension": one_item_per_dimension,
        },
        types=dict.fromkeys(item_columns(level)) | ({"free": pl.Boolean()} if marks_free else {}),
    )


@lru_cache(maxsize=1)  # every level of a run has the same items
def _last_excluded(items: tuple[str, ...], multi_valued: tuple[str, ...]) -> pl.Series:
    """Return, for each sorted item, the position of the last item that may not follow it."""
    table = pl.DataFrame({"dimension": map(dimension_of, items)}, {"dimension": pl.String})
    position = pl.col("index")
    last = pl.when(pl.col("dimension").is_in(multi_valued)).then(position)
    return table.with_row_index().select(last.otherwise(position.max().over("dimension")))[:, 0]


class ShardCounts(DataFrameModel):
    """`shard-counts-N.parquet`: a column for each shard, and a row for each candidate."""

    @pandera.dataframe_check
    @classmethod
    def counts_are_int32_or_float64(cls, data: PolarsData) -> bool:
        return set(data.lazyframe.collect_schema().dtypes()) <= {pl.Int32(), pl.Float64()}

    @pandera.dataframe_check
    @classmethod
    def no_count_is_null_or_negative(cls, data: PolarsData) -> bool:
        columns = frame_of(data)
        return not any(counts.has_nulls() or counts.to_numpy().min(initial=0) for counts in columns)


def shard_counts(rows_by_shard: Mapping[str, int]) -> Schema:
    def within_rows(table: pl.DataFrame) -> bool:
        return all(
            counts.to_numpy().max(initial=0) <= rows_by_shard[counts.name] for counts in table
        )

    return with_checks(
        ShardCounts,
        {
            "a_column_for_each_shard": lambda table: table.columns == list(rows_by_shard),
            "count_is_at_most_the_rows_of_the_shard": within_rows,
        },
    )


class ShardPairs(DataFrameModel):
    """`shard-pairs-N.parquet`: the pairs that occur in each shard of a sparse table."""

    shard: str
    count: pl.Int32 = Field(ge=1)

    class Config:
        metadata: ClassVar = {"in_batches": True}


def shard_pairs(most_rows: int) -> Schema:
    def rise(table: pl.DataFrame) -> bool:
        first, second = table.select(item_columns(2))
        return first.dtype == second.dtype == pl.Enum and (first < second).all()

    return with_checks(
        ShardPairs,
        {
            "count_is_at_most_the_rows_of_a_shard": pl.col("count") <= most_rows,
            "items_are_enums_that_rise": rise,
        },
        types=dict.fromkeys(item_columns(2)),
    )


class JointCounts(DataFrameModel):
    """`joint.parquet`: the rows of a shard that hold each pair of values of two columns."""

    dimension_1: str
    dimension_2: str
    value_1: str = Field(nullable=True)
    value_2: str = Field(nullable=True)
    count: int = Field(ge=1)


class RuleCounts(DataFrameModel):
    """`rule-counts.parquet`: a rule's counts in each night of a history. Null is not counted."""

    antecedent: pl.List = Field(dtype_kwargs={"inner": ITEM})
    consequent: pl.List = Field(dtype_kwargs={"inner": ITEM})
    counts: pl.List = Field(dtype_kwargs={"inner": pl.Float64})
    antecedent_counts: pl.List = Field(dtype_kwargs={"inner": pl.Float64})

    @pandera.dataframe_check
    @classmethod
    def both_lists_have_the_same_nights(cls, data: PolarsData) -> Verdict:
        return each_row(data, pl.col("counts").list.len() == pl.col("antecedent_counts").list.len())
