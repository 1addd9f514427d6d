"""Publish: the frequent itemsets of all levels, as one table that any tool can read."""

import numpy as np
import polars as pl

from fuzzyrules.schemas import results
from fuzzyrules.schemas.coded import CodedTable
from fuzzyrules.store.entries import Draft, Facts
from fuzzyrules.tasks.apriori.files import supports
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.coded import item_lists, write_coded
from fuzzyrules.tasks.itemsets import UNITS, Itemsets, Vocabulary
from fuzzyrules.tasks.rules.condensed import kept
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.threads import meanwhile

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
        table = _table(levels, vocabulary)
        write_coded(draft, ITEMSETS, table, results.itemsets(search.rows, search.multi_valued))
        return {"itemsets": table.height}

    return session.settle(STAGE, recipe, build)


def _table(levels: list[Itemsets], vocabulary: Vocabulary) -> CodedTable:
    size = sum(map(len, levels))
    sizes, offsets = np.empty(size, np.int32), np.zeros(size + 1, np.int64)
    counts = np.empty(size)
    supported = np.empty(size) if vocabulary.weighted else counts

    def fill() -> None:
        start = 0
        for level in levels:
            rows, first = slice(start, start + len(level)), offsets[start]
            sizes[rows], start = level.level, rows.stop
            stop = first + level.items.size + 1
            offsets[rows.start : rows.stop + 1] = np.arange(first, stop, level.level)
            np.divide(level.units, UNITS, out=counts[rows])
            if vocabulary.weighted:
                supported[rows] = supports(level, vocabulary)

    with meanwhile(fill, size):
        items = item_lists([level.items.reshape(-1) for level in levels], offsets, vocabulary)
    figures = pl.DataFrame({"level": sizes, "count": counts, "support": supported})
    return CodedTable({"items": items}, figures)
