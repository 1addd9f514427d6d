"""Deriving a run's candidates and published itemsets again, from the definitions.

An itemset is identified by its key: the sum of its items' hashes, modulo 2⁶⁴. So the key of a
subset or a union takes one subtraction or addition.
"""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from fuzzyrules.audit.items import Items, look_up, ticks_of
from fuzzyrules.audit.products import extensions, pair_counts
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.entries import Entry
from fuzzyrules.store.runs import WITH_RESULT
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.publish.stage import ITEMSETS, PUBLISH

Fault = tuple[str, pl.DataFrame]
"""A description of a fault, and the rows that have it, which may be none."""

MOST_NAMED = 3
SAMPLE_STEPS = 2_000_000
"""About how many pairs of itemsets, or splits of them, a sample looks at."""
SAMPLE_CLOSURES = 300
_STEPS_AT_ONCE = 1 << 19
_SURPLUS = "the settings do not allow these itemsets"
_KEY = pl.col("key")


class Levels:
    """Each level's `candidates`, its `frequent` itemsets, and those that the next has `joined`.

    Their columns are item_1 … item_k, key, ticks (the count) and divisor. With a `seed`, the
    checks work on a sample.
    """

    def __init__(self, items: Items, seed: int | None) -> None:
        self.items, self.run, self._seed = items, items.run, seed
        self.is_sampled = False
        self._keys = pl.select(_hashed(pl.lit(items.pairs))).to_series()
        numbers = range(1, len(self.run.manifest["levels"]) + 1)
        self.candidates = {level: self._read(level) for level in numbers}
        self.frequent = {level: self.candidates[level].filter("frequent") for level in numbers}
        self.joined = {
            level: table.filter("free") if "free" in table else table
            for level, table in self.frequent.items()
        }
        self.all_frequent = pl.concat(
            table["key", "ticks", "divisor"] for table in self.frequent.values()
        )

    def unsampled(self) -> "Levels":
        whole = copy.copy(self)
        whole._seed = None
        return whole

    def _read(self, level: int) -> pl.DataFrame:
        columns = item_columns(level)
        return self.items.level(level).select(
            *columns,
            pl.col("^(frequent|free)$"),
            key=pl.sum_horizontal(map(self.key_of, columns)),
            ticks=ticks_of(pl.col("count")),
            divisor=pl.max_horizontal(look_up(self.items.divisors, item) for item in columns),
        )

    def key_of(self, item: str | pl.Expr) -> pl.Expr:
        """Look up the keys of a column of item numbers. Any unknown item has the key 1."""
        return look_up(self._keys, item).fill_null(1)

    def published(self, entry: Entry[Any], file: str, *columns: str) -> pl.DataFrame:
        """Read the keys of a published table's itemsets, with the number of each `row`."""
        keys = pl.col(columns).list.eval(_hashed(pl.element())).list.sum()
        return entry.scan(file).select(keys).with_row_index("row").collect(engine="streaming")

    def batches(self, itemsets: pl.DataFrame, steps: pl.Expr | int) -> list[pl.DataFrame]:
        """Split a level's itemsets, or a sample of them, by the steps of work that each takes."""
        itemsets = itemsets.with_columns(steps=steps).cast({"steps": pl.Int64})
        before = pl.col("steps").cum_sum() - pl.col("steps")
        budget = SAMPLE_STEPS // len(self.frequent)
        if self._seed is not None and itemsets["steps"].sum() > budget:
            itemsets = itemsets.sample(fraction=1, shuffle=True, seed=self._seed)
            itemsets, self.is_sampled = itemsets.filter(before < budget), True
        return itemsets.with_columns(batch=before // _STEPS_AT_ONCE).partition_by("batch")

    def few(self, itemsets: pl.DataFrame) -> pl.DataFrame:
        """Return some itemsets, or a sample of them, for a check that reads the rows for each."""
        if self._seed is None or itemsets.height <= SAMPLE_CLOSURES:
            return itemsets
        self.is_sampled = True
        return itemsets.sample(SAMPLE_CLOSURES, seed=self._seed)

    def problems(self, entry: Entry[Any], file: str, faults: Iterable[Fault]) -> Iterator[str]:
        """Describe each kind of fault in a file, and name the first few rows that have it."""
        counts, examples = Counter[str](), defaultdict[str, list[str]](list)
        for fault, rows in faults:
            counts[fault] += rows.height
            if rows.height and (room := MOST_NAMED - len(examples[fault])):
                named = rows.sort(pl.col("^(row|item_.*|mask)$")).head(room)
                examples[fault] += self._in_words(named, entry.scan(file))
        for fault, count in (+counts).items():
            more = f" and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
            yield f"{entry.address}/{file}: {fault}: {'; '.join(examples[fault])}{more}"

    def _in_words(self, rows: pl.DataFrame, file: pl.LazyFrame) -> list[str]:
        """Print rows of the published `file`, derived rules or derived itemsets."""
        if "row" in rows:
            published = pl.concat(file.slice(row, 1) for row in rows["row"])
            sides = published.select(self.items.numbered(pl.selectors.list())).collect()
        elif "mask" in rows:
            sides = rows.select(side_of(rows, consequent=False), side_of(rows, consequent=True))
        else:
            sides = rows.select(pl.concat_list(item_columns_of(rows)).list.drop_nulls())
        return [" ⇒ ".join(map(self.items.in_words, row)) for row in sides.iter_rows()]


def _hashed(pairs: pl.Expr) -> pl.Expr:
    """Hash (dimension, value) pairs. The second hash mixes the fields, as keys are added up."""
    return pairs.hash().hash()


def item_columns_of(table: pl.DataFrame) -> list[str]:
    return [name for name in table.columns if name.startswith("item_")]


def has_bit(mask: str, position: int) -> pl.Expr:
    return (pl.col(mask) & (1 << position)) > 0


def side_of(rules: pl.DataFrame, consequent: bool) -> pl.Expr:
    """List the items of one side. A rule's `mask` has a bit for each item in its consequent."""
    chosen = [
        pl.when(has_bit("mask", position) == consequent).then(item)
        for position, item in enumerate(item_columns_of(rules))
    ]
    return pl.concat_list(chosen).list.drop_nulls().alias("then" if consequent else "given")


def wrong_candidates(levels: Levels) -> Iterator[str]:
    """Find candidates that a level lacks or should not have, and a search that stopped early."""
    for level in levels.frequent:
        entry = levels.run.entry(level_stage(level))
        yield from levels.problems(entry, CANDIDATES, _level_faults(levels, level))


def _level_faults(levels: Levels, level: int) -> Iterator[Fault]:
    run, stored = levels.run, levels.candidates[level]
    if floor := levels.items.floor(level):
        pairs = pair_counts(levels.items, floor)
        yield "it lacks candidates", pairs.join(stored, on=item_columns(2), how="anti")
        pairs = pairs.join(stored, on=item_columns(2), how="right")
        is_right = ticks_of(pl.col("count")).eq_missing(pl.col("ticks"))
        yield "these have a wrong count", pairs.filter(~is_right)
    else:
        for derived in derived_candidates(levels, level):
            yield "it lacks candidates", derived.join(stored, on="key", how="anti")
    yield "these are repeats", stored.filter(~_KEY.is_first_distinct())
    for batch in levels.batches(stored, level) if level > 1 else ():
        surplus = batch.filter(~_has_frequent_subsets(levels, level))
        yield "these have a subset that is not frequent", surplus
        if "free" in batch:
            yield "these are wrongly marked as free or not", _wrongly_marked(levels, batch, level)
    is_last = run.manifest["status"] in WITH_RESULT and level == len(levels.frequent)
    if is_last and level < run.settings.last_level:
        for derived in derived_candidates(levels, level + 1):
            yield f"it stopped at level {level}, but the next has candidates", derived


def _wrongly_marked(levels: Levels, candidates: pl.DataFrame, level: int) -> pl.DataFrame:
    before = levels.joined[level - 1].unique("key")
    subsets = (_KEY - levels.key_of(item) for item in item_columns(level))
    counts = (key.replace_strict(before["key"], before["ticks"], default=None) for key in subsets)
    return candidates.filter(pl.col("free") != (pl.col("ticks") < pl.min_horizontal(counts)))


def derived_candidates(levels: Levels, level: int) -> Iterator[pl.DataFrame]:
    """Yield a level's candidates: itemsets of different dimensions with only frequent subsets."""
    items = levels.items.frame.with_row_index("item_1")
    if level == 1:
        yield items.select("item_1", key=levels.key_of("item_1"))
        return
    *_, last, added = item_columns(level)
    before = levels.joined[level - 1].with_columns(prefix=_KEY - levels.key_of(last))
    partners = before.select("prefix", pl.col(last).alias(added))
    may_join = levels.items.may_join(last, added)
    for batch in levels.batches(before, pl.len().over("prefix")):
        joined = batch.join(partners, on="prefix", maintain_order="left_right").filter(may_join)
        joined = joined.select(*item_columns(level), key=_KEY + levels.key_of(added))
        yield joined.filter(_has_frequent_subsets(levels, level))


def _has_frequent_subsets(levels: Levels, level: int) -> pl.Expr:
    subsets = pl.concat_list(_KEY - levels.key_of(item) for item in item_columns(level))
    known = levels.joined[level - 1]["key"].implode()
    return subsets.list.eval(pl.element().is_in(known)).list.all()


def wrong_itemsets(levels: Levels) -> Iterator[str]:
    """Compare itemsets.parquet with the frequent itemsets: all, or the closed or maximal ones."""
    entry = levels.run.entry(PUBLISH)
    published = levels.published(entry, ITEMSETS, "items").rename({"items": "key"})
    compare = _against_closures if levels.run.search.joins_only_free else _against_levels
    repeats = ("these are repeats", published.filter(~_KEY.is_first_distinct()))
    return levels.problems(entry, ITEMSETS, [*compare(levels, published), repeats])


def _against_levels(levels: Levels, published: pl.DataFrame) -> Iterator[Fault]:
    derived = [_to_publish(levels, level) for level in levels.frequent]
    for one in derived:
        yield "it lacks itemsets", one.join(published, on="key", how="anti")
    due = pl.concat(one.select("key") for one in derived)
    yield _SURPLUS, published.join(due, on="key", how="anti")


def _against_closures(levels: Levels, published: pl.DataFrame) -> Iterator[Fault]:
    """Check that each free itemset's closure is published where it should be, and nothing else.

    An itemset's closure is the items that all its rows hold, and is counted from the rows.
    """
    items, lists = levels.items, pl.concat_list(pl.col("^item_.*$")).alias("items")
    free = pl.concat([one.with_columns(lists) for one in levels.joined.values()], how="diagonal")
    named = levels.run.entry(PUBLISH).scan(ITEMSETS).select(items.numbered(pl.col("items")))
    published_items = published.hstack(named.collect(engine="streaming"))
    asked = pl.concat(map(levels.few, (free, published_items)), how="diagonal")
    count = pl.col("count")
    closures = (
        extensions(items, asked["items"].list.drop_nulls())
        .group_by("itemset")
        .agg(
            closure=levels.key_of(pl.col("item").filter(count == count.max())).sum(),
            is_due=(count.n_unique() == 1) | (levels.run.settings.itemsets == "closed"),
        )
    )
    asked = asked.with_row_index("itemset").join(closures, on="itemset", how="left")
    is_due, closure = pl.col("is_due").fill_null(False), pl.col("closure")
    lacking = asked.filter(
        pl.col("row").is_null(), is_due, ~closure.is_in(published["key"].implode())
    )
    yield "it lacks the closures of these", lacking.drop("row")
    yield _SURPLUS, asked.filter(pl.col("row").is_not_null(), ~(is_due & (closure == _KEY)))


def _to_publish(levels: Levels, level: int) -> pl.DataFrame:
    """Return a level's frequent itemsets, or only the closed or maximal ones if so set."""
    which, itemsets = levels.run.settings.itemsets, levels.frequent[level]
    if which != "all" and level + 1 in levels.frequent:
        same = ["key", "ticks"] if which == "closed" else ["key"]
        for item in item_columns(level + 1):
            subsets = levels.frequent[level + 1].select(_KEY - levels.key_of(item), "ticks")
            itemsets = itemsets.join(subsets, on=same, how="anti")
    return itemsets
