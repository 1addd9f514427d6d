"""Counts for the page that the published rules lack. They come from the levels' itemsets."""

from collections.abc import Collection
from itertools import groupby

import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Itemsets
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.tasks.apriori.files import read_itemsets
from fuzzyrules.tasks.apriori.search import Search

Itemset = tuple[int, ...]
"""The items' numbers in the search's vocabulary, in ascending order."""

_MOST_LEADS = 3


def compact(count: float) -> float:
    """Drop a whole count's ".0", which a page would repeat hundreds of thousands of times."""
    return int(count) if count.is_integer() else count


def counts_of(search: Search, itemsets: Collection[Itemset]) -> dict[Itemset, float]:
    """Return the count of each of these itemsets that is frequent, and of the empty one."""
    counts: dict[Itemset, float] = {(): search.rows}
    levels = {level.level: level for level in search.frequent}
    for size, same_size in groupby(sorted(itemsets, key=len), len):
        if size in levels:
            columns = item_columns(size)
            wanted = pl.DataFrame(list(same_size), dict.fromkeys(columns, pl.Int32), orient="row")
            matches = _table(levels[size]).join(wanted, on=columns, how="semi")
            counts |= {row[:-1]: compact(row[-1] / TICKS) for row in matches.iter_rows()}
    return counts


def simpler_counts(
    search: Search, rules: list[tuple[Itemset, Itemset]]
) -> list[list[float | None]]:
    """For each item of each rule, count the rule without that item, and its side without it."""
    shortened = [
        [
            tuple(other for other in itemset if other != item)
            for side in rule
            for item in side
            for itemset in (sorted(rule[0] + rule[1]), side)
        ]
        for rule in rules
    ]
    counts = counts_of(search, set[Itemset]().union(*shortened))
    return [list(map(counts.get, itemsets)) for itemsets in shortened]


def leads(
    search: Search, outcomes: list[int], counts: dict[int, float]
) -> dict[int, list[tuple[int, float]]]:
    """For each outcome, find the items of `counts` that raise it most, with each pair's count."""
    if len(frequent := search.frequent) < 2:
        return {}
    pairs = _table(frequent[1])
    turned = pairs.select(item_1="item_2", item_2="item_1", ticks="ticks")
    item_counts = pl.col("item_1", "item_2").replace_strict(counts, return_dtype=pl.Float64)
    best = (
        pl.concat([pairs, turned])
        .filter(pl.col("item_1").is_in(list(counts)), pl.col("item_2").is_in(outcomes))
        .with_columns(item_counts.name.prefix("count_"))
        .with_columns(confidence=pl.col("ticks") / TICKS / pl.col("count_item_1"))
        .filter(pl.col("confidence") > pl.col("count_item_2") / search.rows)
        .sort("confidence", "ticks", "item_1", descending=[True, True, False])
        .group_by("item_2")
        .agg(pl.col("item_1", "ticks").head(_MOST_LEADS))
    )
    return {
        outcome: [(item, compact(both / TICKS)) for item, both in zip(items, ticks, strict=True)]
        for outcome, items, ticks in best.iter_rows()
    }


def pair_counts(
    search: Search, outcomes: list[int], items: list[int]
) -> dict[int, dict[int, float]]:
    """Count each outcome with each item, frequent or not. Pairs below the floor are left out."""
    if len(search.levels) < 2:
        return {}
    pairs = _table(read_itemsets(search.levels[1], search.vocabulary))
    counts: dict[int, dict[int, float]] = {outcome: {} for outcome in outcomes}
    for one, other in (("item_1", "item_2"), ("item_2", "item_1")):
        wanted = pairs.filter(pl.col(one).is_in(outcomes), pl.col(other).is_in(items))
        for outcome, item, ticks in wanted.select(one, other, "ticks").iter_rows():
            counts[outcome][item] = compact(ticks / TICKS)
    return counts


def _table(level: Itemsets) -> pl.DataFrame:
    items = pl.from_numpy(level.items, item_columns(level.level), orient="row")
    return items.cast(pl.Int32).with_columns(ticks=level.ticks)
