"""How many rows hold each pair of values of two columns. The counts are cached with each shard."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Codes
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard

JOINT = Stage[dict[str, int]]("joint")
VERSION = 1
JOINT_COUNTS = "joint.parquet"
MOST_NUMBERS = 2048
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # odd, and with no pattern in its bits


@dataclass(frozen=True)
class ColumnPair:
    first: str
    second: str
    step: int = 1
    """Above 1, only a sample is counted: the rows of one in `step` of the first's numbers."""


@dataclass(frozen=True)
class JointJob:
    shard: Shard
    cleaning: Cleaning
    pairs: list[ColumnPair]
    marks: dict[str, str]


def column_pair(facts: TableFacts, names: tuple[str, str], marks: Mapping[str, str]) -> ColumnPair:
    """Pair two columns. A column of very many numbers is sampled, to keep the counts small."""
    second, first = sorted(names, key=lambda name: facts[name].values)
    values = facts[first].values
    may_follow = second not in marks and values <= 2 * facts[second].values
    if first not in marks or values <= MOST_NUMBERS or may_follow:
        return ColumnPair(min(names), max(names))
    return ColumnPair(first, second, 1 << (values // MOST_NUMBERS).bit_length())


def joint_counts(
    facts: TableFacts, pairs: list[ColumnPair], marks: Mapping[str, str]
) -> dict[ColumnPair, pl.DataFrame]:
    """Return `first`, `second` and `count` for each pair. A column with a mark gives numbers.

    In a table of groups, the counts are those of the rows that were grouped.
    """
    table, used = facts.table, {name for pair in pairs for name in (pair.first, pair.second)}
    shards = table.shards if table.is_weighted else table.stored_shards
    shards = [shard for shard in shards if shard.rows]
    marks = {name: mark for name, mark in marks.items() if name in used}
    jobs = [JointJob(shard, table.cleaning, pairs, marks) for shard in shards]
    entries = list(facts.session.map("structure", _count_shard, jobs, brief=True))
    facts.entries += entries
    weighted = (
        entry.scan(JOINT_COUNTS).with_columns(pl.col("count") * shard.weight)
        for entry, shard in zip(entries, shards, strict=True)
    )
    totals = pl.concat(weighted).group_by(pl.exclude("count")).sum().collect(engine="streaming")
    by_pair = totals.partition_by("dimension_1", "dimension_2", as_dict=True)

    def typed(column: str, name: str) -> pl.Expr:
        value = pl.col(column)
        if name in marks:
            return value.cast(pl.Float64)
        return value.fill_null(MISSING_VALUE) if table.cleaning.missing_as_item else value

    return {
        pair: by_pair.get((pair.first, pair.second), totals.clear()).select(
            "count", first=typed("value_1", pair.first), second=typed("value_2", pair.second)
        )
        for pair in pairs
    }


def _count_shard(store: Store, job: JointJob) -> Entry[dict[str, int]]:
    reader = ShardReader(store, job.shard, job.cleaning)

    @cache
    def coded(column: str) -> tuple[Codes, pl.Series]:
        return _coded(reader, column, job.marks.get(column))

    def count(pair: ColumnPair) -> pl.DataFrame:
        (first, first_values), (second, second_values) = coded(pair.first), coded(pair.second)
        if pair.step > 1:
            hashes = first_values.to_numpy().view(np.uint64) * _SPREAD
            chosen = (hashes <= (2**64 - 1) // pair.step)[first]
            first, second = first[chosen], second[chosen]
        size = len(second_values)
        cells, counts = pl.Series(first.astype(np.int64) * size + second).value_counts()
        return pl.select(
            value_1=first_values.gather(cells // size).cast(pl.String),
            value_2=second_values.gather(cells % size).cast(pl.String),
            count=counts.cast(pl.Int64),
        ).with_columns(dimension_1=pl.lit(pair.first), dimension_2=pl.lit(pair.second))

    def build(draft: Draft) -> dict[str, int]:
        counts = pl.concat(map(count, job.pairs)).sort(pl.exclude("count"))
        draft.write(JOINT_COUNTS, counts, tables.JointCounts.to_schema())
        return {"rows": job.shard.rows}

    pairs = [
        [*vars(pair).values(), *map(job.cleaning.of, (pair.first, pair.second))]
        for pair in job.pairs
    ]
    meaning = [JOINT, VERSION, job.shard.key, job.shard.check, pairs, job.marks]
    return store.find_or_put(JOINT, fingerprints.of_content(meaning), build)[0]


def _coded(reader: ShardReader, column: str, mark: str | None) -> tuple[Codes, pl.Series]:
    """Return each row's code, and the value or the number of each code."""
    read = reader.column_values(column, mark, as_text=mark is None)
    values = read.frame["value" if mark is None else "number"]
    if read.codes is None:
        numbers, codes = np.unique(values.to_numpy() + 0.0, return_inverse=True)
        return codes, pl.Series(numbers, nan_to_null=True)
    by_code = values.clear(int(read.codes.max()) + 1).scatter(read.frame["code"], values)
    return read.codes, by_code if mark is None else by_code + 0.0  # -0.0 is 0
