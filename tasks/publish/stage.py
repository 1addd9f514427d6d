"""Publish: the frequent itemsets of all levels, as one table that any tool can read."""

from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Itemsets
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import results
from fuzzyrules.schemas.facts import PublishFacts
from fuzzyrules.store import parquet
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.publish.condensed import condensed
from fuzzyrules.tasks.session import Recipe, Session, StageResult

PUBLISH = Stage[PublishFacts]("publish")
VERSION = 2
ITEMSETS = "itemsets.parquet"


def publish(session: Session, search: Search) -> StageResult[Entry[PublishFacts]]:
    settings = session.settings
    decisive = settings.to_json("itemsets")
    decisive |= {"only_free_itemsets": True} if search.joins_only_free else {}
    recipe = Recipe(VERSION, decisive, {"frequent itemsets": search.fingerprint})

    def build(draft: Draft) -> PublishFacts:
        session.before_real_work(recipe)
        levels = search.frequent if settings.itemsets == "all" else condensed(search)
        table = _table(levels, search.vocabulary)
        schema = results.itemsets(search.rows, search.multi_valued, table["items"].dtype)
        draft.write(ITEMSETS, table, schema, options=parquet.PUBLISHED, as_text=["items"])
        return {"itemsets": table.height}

    return session.settle(PUBLISH, recipe, build)


def _table(levels: list[Itemsets], vocabulary: Vocabulary) -> pl.DataFrame:
    levels = levels or [Itemsets(np.empty((0, 1), vocabulary.item_type), np.empty(0, np.int64))]
    columns = in_threads(
        lambda make: make(levels, vocabulary), [_items, _figures], sum(map(len, levels))
    )
    return pl.DataFrame(columns[0] | columns[1])


def _items(levels: list[Itemsets], vocabulary: Vocabulary) -> dict[str, pl.Series]:
    items = np.concatenate([level.items.reshape(-1) for level in levels])
    edges = pairwise(accumulate((level.items.size for level in levels), initial=0))
    starts = [np.arange(*edge, level.level) for edge, level in zip(edges, levels, strict=True)]
    return {"items": vocabulary.as_lists(items, np.concatenate([*starts, [len(items)]]))}


def _figures(levels: list[Itemsets], vocabulary: Vocabulary) -> dict[str, pl.Series]:
    sizes = np.concatenate([np.full(len(level), level.level, np.int32) for level in levels])
    counts = supports = np.concatenate([level.ticks / TICKS for level in levels])
    if vocabulary.weighted:
        supports = np.concatenate([vocabulary.supports(level) for level in levels])
    return {"level": pl.Series(sizes), "count": pl.Series(counts), "support": pl.Series(supports)}
