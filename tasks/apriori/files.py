"""A level's files in the store."""

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Itemsets, Ticks
from fuzzyrules.kernels.items import translate
from fuzzyrules.schemas.facts import LevelFacts
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.itemsets import Vocabulary

CANDIDATES = "candidates.parquet"


def level_stage(level: int) -> Stage[LevelFacts]:
    return Stage(f"level-{level}")


def counts_file(number: int) -> str:
    return f"shard-counts-{number}.parquet"


def pairs_file(number: int) -> str:
    return f"shard-pairs-{number}.parquet"


def omits_absent_pairs(facts: LevelFacts) -> bool:
    """Whether a level's file leaves out the candidates that are in no row, or in few."""
    return "stored" in facts


def floor_of(facts: LevelFacts) -> int:
    """Return the least count that a level's file lists."""
    return facts.get("floor", int(omits_absent_pairs(facts)))


def stored_candidates(facts: LevelFacts) -> int:
    return facts.get("stored", facts["candidates"])


def to_ticks(counts: pl.Series) -> Ticks:
    ticks: Ticks = np.rint(counts.to_numpy() * float(TICKS)).astype(np.int64)
    return ticks


def read_itemsets(entry: Entry[LevelFacts], vocabulary: Vocabulary, *marks: str) -> Itemsets:
    """Read the candidates that have all these marks, such as "frequent".

    They are numbered for this vocabulary. An item that it lacks gets the number after its last.
    """
    table = entry.read(CANDIDATES)
    table = table.filter(*marks) if marks else table
    stored_enum = table["item_1"].dtype
    assert isinstance(stored_enum, pl.Enum)
    columns = table.select(pl.col(item_columns(entry.facts["level"])).to_physical())
    stored = columns.to_numpy(order="c", writable=True)
    items = translate(stored.reshape(-1), vocabulary.numbers_of(stored_enum.categories))
    return Itemsets(items.reshape(stored.shape), to_ticks(table["count"]))
