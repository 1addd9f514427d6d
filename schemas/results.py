"""The Pandera models of the published tables.

A model holds what is true of every run. The functions add what only one run can state, such as N.
"""

from collections.abc import Collection
from functools import partial
from typing import ClassVar

import numpy as np
import pandera.polars as pandera
import polars as pl
from pandera.polars import Field, PolarsData

from fuzzyrules.schemas.checking import Condition, Schema, Verdict, each_row, frame_of, with_checks

ITEM = pl.Struct({"dimension": pl.String, "value": pl.String})
ITEM_LIST = pl.List(ITEM)
SIDES = ("antecedent", "consequent")
P_VALUES = ("p_value", "p_adjusted")


class Dimensions(pandera.DataFrameModel):
    """`dimensions.parquet`: a row for each column of the input.

    >>> import fuzzyrules
    >>> Dimensions.validate(fuzzyrules.mine("data/paper.toml").dimensions).height
    7
    """

    dimension: str = Field(unique=True)
    cardinality: int = Field(ge=0)
    qualified: bool
    reason: str
    missing: int = Field(ge=0)
    multi_valued: bool

    @pandera.dataframe_check
    @classmethod
    def qualified_dimension_has_values(cls, data: PolarsData) -> Verdict:
        return each_row(data, ~pl.col("qualified") | (pl.col("cardinality") > 0))


class CountedTable(pandera.DataFrameModel):
    """The base of the tables that give a `count` and a `support`. They may be long."""

    class Config:
        metadata: ClassVar = {"in_batches": True}

    @pandera.dataframe_check
    @classmethod
    def support_is_between_0_and_count(cls, data: PolarsData) -> Verdict:
        return each_row(data, pl.col("support").is_between(0, "count"))


class Itemsets(CountedTable):
    """`itemsets.parquet`: a row for each frequent itemset.

    >>> import fuzzyrules
    >>> Itemsets.validate(fuzzyrules.mine("data/paper.toml").itemsets).height
    14
    """

    items: pl.List = Field(dtype_kwargs={"inner": ITEM})
    level: pl.Int32
    count: float
    support: float

    @pandera.dataframe_check
    @classmethod
    def items_are_sorted_and_distinct(cls, data: PolarsData) -> Verdict:
        return _sorted_rows(data, ["items"])

    @pandera.dataframe_check
    @classmethod
    def level_is_the_number_of_items(cls, data: PolarsData) -> Verdict:
        return each_row(data, pl.col("items").list.len() == pl.col("level"))


class Rules(CountedTable):
    """`rules.parquet`: a row for each rule. The columns from `p_value` on depend on the settings.

    >>> import fuzzyrules
    >>> Rules.validate(fuzzyrules.mine("data/paper.toml").rules).height
    21
    """

    antecedent: pl.List = Field(dtype_kwargs={"inner": ITEM})
    consequent: pl.List = Field(dtype_kwargs={"inner": ITEM})
    count: float
    antecedent_count: float
    consequent_count: float
    support: float
    confidence: float = Field(in_range={"min_value": 0, "max_value": 1})
    row_confidence: float = Field(in_range={"min_value": 0, "max_value": 1})
    lift: float = Field(gt=0)
    leverage: float
    conviction: float
    zhang: float
    jaccard: float
    kulczynski: float
    certainty: float
    cosine: float
    odds_ratio: float
    p_value: float | None
    p_adjusted: float | None
    p_productive: float | None = Field(in_range={"min_value": 0, "max_value": 1})
    covered: float | None = Field(in_range={"min_value": 0, "max_value": 1})
    restates: bool | None
    mean: float | None
    base_mean: float | None
    weight: float | None
    rate_low: float | None
    rate_high: float | None
    mean_low: float | None
    mean_high: float | None

    @pandera.dataframe_check
    @classmethod
    def sides_are_sorted_and_distinct(cls, data: PolarsData) -> Verdict:
        return _sorted_rows(data, SIDES)

    @pandera.dataframe_check
    @classmethod
    def count_is_at_most_that_of_each_side(cls, data: PolarsData) -> Verdict:
        rarer_side = pl.min_horizontal("antecedent_count", "consequent_count")
        return each_row(data, pl.col("count") <= rarer_side)

    @pandera.dataframe_check
    @classmethod
    def p_values_rise_from_0_to_1(cls, data: PolarsData) -> Verdict:
        if "p_value" not in data.lazyframe.collect_schema():
            return True
        return each_row(
            data, pl.col("p_value").is_between(0, "p_adjusted") & (pl.col("p_adjusted") <= 1)
        )


RULE_NUMBERS = tuple(
    name
    for name, column in Rules.to_schema().columns.items()
    if column.required and name not in SIDES
)


def dimensions(lambda_: int, unlimited: Collection[str] = ()) -> Schema:
    """Return a run's schema of Dimensions. λ does not apply to the `unlimited` columns."""
    is_exempt = pl.col("dimension").is_in(pl.Series(list(unlimited), dtype=pl.String).implode())
    within = ~pl.col("qualified") | (pl.col("cardinality") <= lambda_) | is_exempt
    return with_checks(Dimensions, {"qualified_dimension_is_within_lambda": within})


def itemsets(rows: int, multi_valued: Collection[str], lists: pl.DataType = ITEM_LIST) -> Schema:
    """Return a run's schema of Itemsets. `lists` types `items`, which may still hold Enums."""
    return with_checks(
        Itemsets, _of_run(rows, ["count"], ["items"], multi_valued), {"items": lists}
    )


def rules(rows: int, multi_valued: Collection[str], lists: pl.DataType = ITEM_LIST) -> Schema:
    """Return a run's schema of Rules. `lists` types the sides, which may still hold Enums."""
    conditions = _of_run(rows, [f"{side}_count" for side in SIDES], SIDES, multi_valued)
    return with_checks(Rules, conditions, dict.fromkeys(SIDES, lists))


def _of_run(
    rows: int, counts: list[str], lists: Collection[str], multi_valued: Collection[str]
) -> dict[str, Condition]:
    return {
        "count_is_at_most_n": pl.max_horizontal(counts) <= rows,
        "one_item_per_dimension": partial(_one_item_per_dimension, lists, multi_valued),
    }


def _chunks(table: pl.DataFrame, columns: Collection[str]) -> list[pl.Series]:
    """Return the chunks of some columns, so that Polars need not copy them into one."""
    return [chunk for name in columns for chunk in table[name].get_chunks()]


def _items_of(lists: pl.Series) -> pl.DataFrame:
    """Return the items of all lists, end to end. Polars is far quicker on these than per list."""
    return lists.explode(empty_as_null=False, keep_nulls=False).struct.unnest()


def _holds_within_lists(lists: pl.Series, of_neighbours: pl.Series) -> bool:
    """Whether a test of each item against the next fails only where one list ends."""
    failures = ~of_neighbours
    last_items = lists.list.len().to_numpy()[:-1].cumsum(dtype=np.uint32) - 1
    return failures.sum() == failures.gather(last_items).sum()


def _sorted_rows(data: PolarsData, columns: Collection[str]) -> Verdict:
    """Return True if all lists are sorted, which is quick to test, or else a result by row."""
    if all(map(_are_sorted, _chunks(frame_of(data), columns))):
        return True
    whole = pl.element().filter(
        pl.all_horizontal(pl.element().struct.field(f).is_not_null() for f in ITEM.to_schema())
    )
    return data.lazyframe.select(
        pl.all_horizontal(
            (lists.list.len() > 0) & (lists == lists.list.eval(whole.unique().sort()))
            for lists in map(pl.col, columns)
        )
    )


def _are_sorted(lists: pl.Series) -> bool:
    dimension, value = _items_of(lists)
    if dimension.has_nulls() or value.has_nulls() or (lists.list.len() == 0).any():
        return False
    before, after = dimension.head(-1), dimension.slice(1)
    rises = (before < after) | ((before == after) & (value.head(-1) < value.slice(1)))
    return _holds_within_lists(lists, rises)


def _one_item_per_dimension(
    columns: Collection[str], multi_valued: Collection[str], table: pl.DataFrame
) -> bool:
    """Whether no list repeats a dimension. Items are sorted, so neighbours are compared."""
    for lists in _chunks(table, columns):
        dimension = _items_of(lists)["dimension"]
        differs = dimension.head(-1) != dimension.slice(1)
        if multi_valued:
            repeatable = pl.Series(list(multi_valued)).cast(dimension.dtype, strict=False)
            differs |= dimension.slice(1).is_in(repeatable.implode())
        if not _holds_within_lists(lists, differs):
            return False
    return True
