"""One level of the search, as a Polars lazy plan: the paper's steps 8, 4, 5 and 6.

An itemset of level k is a row of the Enum columns item_1 … item_k, with its items in rising order.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Items, Numbers, Ticks
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.tasks.itemsets import Vocabulary, least_ticks


def self_join(frequent: pl.LazyFrame, level: int, groups: Numbers) -> pl.LazyFrame:
    """Step 8: pair the frequent itemsets of the level before that differ only in their last item.

    Items with equal `groups` belong to one dimension, and are never paired.

    >>> pairs = pl.LazyFrame({"item_1": [0, 0, 0, 1], "item_2": [1, 2, 3, 2]})
    >>> sorted(self_join(pairs, 3, groups=np.arange(4)).collect().rows())
    [(0, 1, 2), (0, 1, 3), (0, 2, 3)]
    """
    *prefix, last, added = item_columns(level)
    partners = frequent.rename({last: added})
    joined = frequent.join(partners, on=prefix) if prefix else frequent.join(partners, how="cross")
    return joined.filter(_of_item(last, groups) < _of_item(added, groups))


def prune(joined: pl.LazyFrame, frequent: pl.LazyFrame, level: int) -> pl.LazyFrame:
    """Step 8: keep the itemsets whose subsets of one item fewer are all frequent.

    >>> pairs = pl.LazyFrame({"item_1": [0, 0, 0, 1], "item_2": [1, 2, 3, 2]})
    >>> prune(self_join(pairs, 3, groups=np.arange(4)), pairs, 3).collect().rows()
    [(0, 1, 2)]
    """
    items = item_columns(level)
    for left_out in items[:-2]:  # leaving out one of the last two gives a side of the join
        subset = [item for item in items if item != left_out]
        joined = joined.join(frequent, left_on=subset, right_on=items[:-1], how="semi")
    return joined.sort(items)


def counted(
    candidates: pl.LazyFrame, level: int, vocabulary: Vocabulary, count: Callable[[Items], Ticks]
) -> pl.LazyFrame:
    """Step 4: hand all candidates to the compiled counting kernels.

    Counts are in whole `ticks`, so that the comparison with β_k is exact. This is a step of the
    plan, because an expression would block one of the Polars threads that the counting needs.
    """
    return candidates.map_batches(
        lambda table: table.with_columns(ticks=pl.Series(count(vocabulary.as_matrix(table)))),
        schema=dict.fromkeys(item_columns(level), vocabulary.enum) | {"ticks": pl.Int64},
        predicate_pushdown=False,
        projection_pushdown=False,
    )


def judged(plan: pl.LazyFrame, level: int, vocabulary: Vocabulary, beta: Fraction) -> pl.LazyFrame:
    """Steps 5 and 6: find each counted candidate's support, and mark it if that reaches β_k.

    Infrequent candidates stay in the table, because another β_k can reuse their counts.
    """
    items, ticks, divisor = item_columns(level), pl.col("ticks"), pl.col("divisor")
    # Polars divides by a constant inexactly, and rounding to the count's four decimals undoes that.
    plan = plan.with_columns(count=(ticks / TICKS).round(4))
    if not vocabulary.weighted:
        return plan.with_columns(support="count", frequent=ticks >= least_ticks(beta, 1))
    least = {size: least_ticks(beta, size) for size in np.unique(vocabulary.divisors).tolist()}
    return (
        plan.with_columns(
            divisor=pl.max_horizontal(_of_item(i, vocabulary.divisors) for i in items)
        )
        .with_columns(support=ticks / (divisor * TICKS))
        .with_columns(frequent=ticks >= divisor.replace_strict(least, return_dtype=pl.Int64))
        .drop("divisor")
    )


def marked_free(
    plan: pl.LazyFrame, level: int, rarest_subset: Callable[[pl.DataFrame], Ticks]
) -> pl.LazyFrame:
    """Mark the candidates that are in fewer rows than each of their subsets."""
    return plan.map_batches(
        lambda table: table.with_columns(
            free=pl.col("ticks") < pl.Series(rarest_subset(table.select(item_columns(level))))
        ),
        schema={**plan.collect_schema(), "free": pl.Boolean},
        predicate_pushdown=False,
        projection_pushdown=False,
    )


def _of_item(column: str, figures: Numbers | Ticks) -> pl.Expr:
    """Look up each item of a column in an array that has a figure for every item."""
    return pl.lit(pl.Series(figures)).gather(pl.col(column).to_physical())
