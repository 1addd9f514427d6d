"""The schemas of the published itemsets and rules."""

from collections.abc import Collection

import numpy as np
import polars as pl

from fuzzyrules.schemas.checked import Condition, TableSchema
from fuzzyrules.schemas.tables import TEXT, counted

RULE_NUMBERS = (
    "count", "antecedent_count", "consequent_count", "support", "confidence", "row_confidence",
    "lift", "leverage", "conviction", "zhang", "jaccard", "kulczynski", "certainty", "cosine",
    "odds_ratio",
)  # fmt: skip


def _is_itemset(column: pl.Series) -> bool:
    kind = column.dtype
    return (
        isinstance(kind, pl.List)
        and isinstance(kind.inner, pl.Struct)
        and [field.name for field in kind.inner.fields] == ["dimension", "value"]
        and all(field.dtype in TEXT for field in kind.inner.fields)
        and bool((column.list.len() > 0).all())
    )


def _one_item_per_dimension(column: pl.Series, multi_valued: Collection[str]) -> bool:
    """Items are sorted, so a dimension that stands twice has itself for a neighbour."""
    for chunk in column.get_chunks():
        if chunk.is_empty():
            continue
        dimensions = chunk.explode(empty_as_null=False).struct.field("dimension")
        repeats = (dimensions[1:] == dimensions[:-1]).to_numpy(writable=True)
        repeats[np.cumsum(chunk.list.len().to_numpy()[:-1], dtype=np.int64) - 1] = False
        repeated = dimensions.gather(np.flatnonzero(repeats)).unique()
        if not set(repeated) <= set(multi_valued):
            return False
    return True


def _itemset_column(name: str, multi_valued: Collection[str]) -> dict[str, Condition]:
    return {
        f"{name} is a list of (dimension, value) with one item per dimension": lambda table: (
            _is_itemset(table[name]) and _one_item_per_dimension(table[name], multi_valued)
        )
    }


def itemsets(row_count: int, multi_valued: Collection[str] = ()) -> TableSchema:
    return TableSchema(
        "itemsets",
        {"level": pl.Int32, "count": pl.Float64, "support": pl.Float64},
        {
            **_itemset_column("items", multi_valued),
            **counted(row_count),
            "level is the number of items": pl.col("items").list.len() == pl.col("level"),
        },
    )


def rule_numbers(tested: bool) -> tuple[str, ...]:
    return (*RULE_NUMBERS, "p_value", "p_adjusted") if tested else RULE_NUMBERS


def rules(row_count: int, multi_valued: Collection[str] = (), tested: bool = False) -> TableSchema:
    p_values = pl.col("p_value").is_between(0, "p_adjusted") & (pl.col("p_adjusted") <= 1)
    sides = ("antecedent_count", "consequent_count")
    return TableSchema(
        "rules",
        dict.fromkeys(rule_numbers(tested), pl.Float64),
        {
            **_itemset_column("antecedent", multi_valued),
            **_itemset_column("consequent", multi_valued),
            **counted(row_count),
            **{
                f"count ≤ {side} ≤ N": pl.col(side).is_between("count", row_count) for side in sides
            },
            "0 ≤ confidence ≤ 1": pl.col("confidence").is_between(0, 1),
            "0 ≤ row_confidence ≤ 1": pl.col("row_confidence").is_between(0, 1),
            "lift is above 0": pl.col("lift") > 0,
            **({"0 ≤ p_value ≤ p_adjusted ≤ 1": p_values} if tested else {}),
        },
    )
