"""Deriving a run's candidates and published itemsets again, from the definitions."""

from collections.abc import Iterator

import polars as pl

from fuzzyrules.audit.frequent import Fault, Frequent
from fuzzyrules.audit.rows import mined_rows
from fuzzyrules.kernels.arrays import UNITS
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.runs import WITH_RESULT
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.publish.stage import ITEMSETS, PUBLISH

_KEY = pl.col("key")


def wrong_candidates(frequent: Frequent) -> Iterator[str]:
    """Find candidates that a level lacks or should not have, and a search that stopped early."""
    for level in frequent.levels:
        entry = frequent.run.entry(level_stage(level))
        yield from frequent.problems(entry, CANDIDATES, _level_faults(frequent, level))


def _level_faults(frequent: Frequent, level: int) -> Iterator[Fault]:
    run, stored = frequent.run, frequent.candidates[level]
    if frequent.items.is_sparse(level):
        yield "the counts of these items' pairs do not add up", _items_lacking_pairs(frequent)
    else:
        for derived in derived_candidates(frequent, level):
            yield "it lacks candidates", derived.join(stored, on="key", how="anti")
    yield "these are repeats", stored.filter(~_KEY.is_first_distinct())
    for batch in frequent.batches(stored, level) if level > 1 else ():
        surplus = batch.filter(~_has_frequent_subsets(frequent, level))
        yield "these have a subset that is not frequent", surplus
    is_last = run.manifest["status"] in WITH_RESULT and level == len(frequent.levels)
    if is_last and level < run.settings.last_level:
        for derived in derived_candidates(frequent, level + 1):
            yield f"it stopped at level {level}, but the next has candidates", derived


def _items_lacking_pairs(frequent: Frequent) -> pl.DataFrame:
    """Check a level 2 that holds only the pairs that occur, without listing all others.

    A row with m frequent items adds its weight to m − 1 pairs of each of them.
    """
    items, pairs = frequent.items, frequent.candidates[2]
    wanted = items.frame.with_row_index("item_1").join(frequent.levels[1], on="item_1", how="semi")
    sums = [pairs.select("units", item_1=item) for item in item_columns(2)]
    for rows in mined_rows(frequent.run, "counting pairs"):
        held = pl.concat(
            rows.holders(str(dimension)).join(own, on="value").select("row", "item_1")
            for (dimension,), own in wanted.group_by("dimension")
        )
        others = (pl.len().over("row") - 1).cast(pl.Int64)
        due = held.select("item_1", units=-UNITS * rows.shard.weight * others)
        due = due.group_by("item_1").sum()
        sums.append(due.select("units", "item_1"))
    return pl.concat(sums).group_by("item_1").sum().filter(pl.col("units") != 0)


def derived_candidates(frequent: Frequent, level: int) -> Iterator[pl.DataFrame]:
    """Yield a level's candidates: itemsets of different dimensions with only frequent subsets."""
    items = frequent.items.frame.with_row_index("item_1")
    if level == 1:
        yield items.select("item_1", key=frequent.key_of("item_1"))
        return
    *_, last, added = item_columns(level)
    before = frequent.levels[level - 1].with_columns(prefix=_KEY - frequent.key_of(last))
    partners = before.select("prefix", pl.col(last).alias(added))
    may_join = frequent.items.may_join(last, added)
    for batch in frequent.batches(before, pl.len().over("prefix")):
        joined = batch.join(partners, on="prefix", maintain_order="left_right").filter(may_join)
        joined = joined.select(*item_columns(level), key=_KEY + frequent.key_of(added))
        yield joined.filter(_has_frequent_subsets(frequent, level))


def _has_frequent_subsets(frequent: Frequent, level: int) -> pl.Expr:
    subsets = pl.concat_list(_KEY - frequent.key_of(item) for item in item_columns(level))
    known = frequent.levels[level - 1]["key"].implode()
    return subsets.list.eval(pl.element().is_in(known)).list.all()


def wrong_itemsets(frequent: Frequent) -> Iterator[str]:
    """Compare itemsets.parquet with the frequent itemsets: all, or the closed or maximal ones."""
    entry = frequent.run.entry(PUBLISH)
    published = frequent.published(entry, ITEMSETS, "items").rename({"items": "key"})
    due = [_to_publish(frequent, level) for level in frequent.levels]
    faults = [("it lacks itemsets", level.join(published, on="key", how="anti")) for level in due]
    surplus = published.join(pl.concat(level.select("key") for level in due), on="key", how="anti")
    faults.append(("the settings do not allow these itemsets", surplus))
    faults.append(("these are repeats", published.filter(~_KEY.is_first_distinct())))
    return frequent.problems(entry, ITEMSETS, faults)


def _to_publish(frequent: Frequent, level: int) -> pl.DataFrame:
    """Return a level's frequent itemsets, less those that are not closed or maximal, if asked."""
    which, itemsets = frequent.run.settings.itemsets, frequent.levels[level]
    if which != "all" and level + 1 in frequent.levels:
        same = ["key", "units"] if which == "closed" else ["key"]
        for item in item_columns(level + 1):
            subsets = frequent.levels[level + 1].select(_KEY - frequent.key_of(item), "units")
            itemsets = itemsets.join(subsets, on=same, how="anti")
    return itemsets
