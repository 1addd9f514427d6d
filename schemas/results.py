"""The schemas of the published itemsets and rules."""

from collections.abc import Collection, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.checked import Condition, TableSchema, between
from fuzzyrules.schemas.coded import CodedTable, ItemLists
from fuzzyrules.schemas.tables import counted

LISTS_IN_CACHE = 1 << 16
RULE_NUMBERS = (
    "count", "antecedent_count", "consequent_count", "support", "confidence", "row_confidence",
    "lift", "leverage", "conviction", "zhang", "jaccard", "kulczynski", "certainty", "cosine",
    "odds_ratio",
)  # fmt: skip


def _one_item_per_dimension(lists: ItemLists | None, multi_valued: Collection[str]) -> bool:
    """Items are sorted, so a dimension that stands twice has itself for a neighbour."""
    if lists is None or lists.dimension.has_nulls() or lists.value.has_nulls():
        return False
    repeated: set[str] = set()
    for offsets in _in_pieces(lists.offsets):
        if (offsets[1:] <= offsets[:-1]).any():
            return False
        dimensions = lists.dimension.codes[offsets[0] : offsets[-1]]
        repeats = dimensions[1:] == dimensions[:-1]
        repeats[offsets[1:-1] - (offsets[0] + 1)] = False
        if repeats.any():
            repeated.update(lists.dimension.values.gather(np.unique(dimensions[1:][repeats])))
    return repeated <= set(multi_valued)


def _in_pieces(offsets: NDArray[np.int64]) -> Iterator[NDArray[np.int64]]:
    for start in range(0, len(offsets) - 1, LISTS_IN_CACHE):
        yield offsets[start : start + LISTS_IN_CACHE + 1]


def _itemset_column(name: str, multi_valued: Collection[str]) -> dict[str, Condition]:
    return {
        f"{name} is a list of (dimension, value) with one item per dimension": lambda table: (
            _one_item_per_dimension(table.lists(name), multi_valued)
        )
    }


def _level_is_size(table: CodedTable) -> bool:
    lists = table.lists("items")
    return lists is not None and np.array_equal(np.diff(lists.offsets), table.plain["level"])


def itemsets(row_count: int, multi_valued: Collection[str] = ()) -> TableSchema:
    return TableSchema(
        "itemsets",
        {"level": pl.Int32, "count": pl.Float64, "support": pl.Float64},
        {
            **_itemset_column("items", multi_valued),
            **counted(row_count),
            "level is the number of items": _level_is_size,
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
            **{f"count ≤ {side} ≤ N": between(side, "count", row_count) for side in sides},
            "0 ≤ confidence ≤ 1": between("confidence", 0, 1),
            "0 ≤ row_confidence ≤ 1": between("row_confidence", 0, 1),
            "lift is above 0": pl.col("lift") > 0,
            **({"0 ≤ p_value ≤ p_adjusted ≤ 1": p_values} if tested else {}),
        },
    )
