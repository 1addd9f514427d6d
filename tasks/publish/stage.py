"""Publish: the frequent itemsets of all levels, as one table that any tool can read."""

import numpy as np
import polars as pl

from fuzzyrules.schemas import results
from fuzzyrules.store.entries import Draft, Facts
from fuzzyrules.tasks.apriori.files import supports
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.coded import item_lists
from fuzzyrules.tasks.compiled import in_threads
from fuzzyrules.tasks.itemsets import UNITS, Itemsets, Vocabulary
from fuzzyrules.tasks.rules.condensed import kept
from fuzzyrules.tasks.session import Recipe, Session, StageResult

STAGE = "publish"
VERSION = 1
ITEMSETS = "itemsets.parquet"


def publish(session: Session, search: Search) -> StageResult:
    settings = session.settings
    recipe = Recipe(
        VERSION, settings.to_json("itemsets"), {"frequent itemsets": search.fingerprint}
    )

    def build(draft: Draft) -> Facts:
        session.before_real_work(recipe)
        levels, vocabulary = search.frequent, search.vocabulary
        if settings.itemsets != "all":
            masks = zip(levels, kept(levels, settings.itemsets), strict=True)
            levels = [Itemsets(level.items[mask], level.units[mask]) for level, mask in masks]
        levels = levels or [Itemsets(np.empty((0, 1), np.int32), np.empty(0, np.int64))]
        steps = sum(level.items.size for level in levels)
        table = pl.concat(in_threads(lambda level: _table(level, vocabulary), levels, steps))
        draft.write(
            ITEMSETS, table, results.itemsets(search.rows, search.multi_valued), as_text=True
        )
        return {"itemsets": table.height}

    return session.settle(STAGE, recipe, build)


def _table(itemsets: Itemsets, vocabulary: Vocabulary) -> pl.DataFrame:
    offsets = np.arange(len(itemsets) + 1, dtype=np.int64) * itemsets.level
    return pl.DataFrame(
        {
            "items": item_lists("items", itemsets.items.reshape(-1), offsets, vocabulary),
            "level": np.full(len(itemsets), itemsets.level, np.int32),
            "count": itemsets.units / UNITS,
            "support": supports(itemsets, vocabulary),
        }
    )
