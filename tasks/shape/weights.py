"""--row-weight: counting a row that stands for many.

A shard is split by the binary digits of its weights, into shards whose rows count 1, 2, 4, … times.
A row of weight 5 is then in the shards of weight 1 and 4.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.facts import CheckFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.building import write_left_out
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import CHECKS, Shard

VERSION = 1
MOST_ROWS = 10**11
"""Beyond this, a count in units of 0.0001 would not be exact as a float."""


@dataclass(frozen=True)
class DigitJob:
    shard: Shard
    cleaning: Cleaning
    column: str
    mark: str
    weight: int


def _rows_with_digit(store: Store, job: DigitJob) -> Entry[CheckFacts]:
    def build(draft: Draft) -> CheckFacts:
        reader = ShardReader(store, job.shard, job.cleaning)
        chosen, weights = np.zeros(reader.stored_rows, bool), reader.numbers(job.column, job.mark)
        chosen[job.shard.positions(store)] = weights.astype(np.int64) & job.weight
        no_failures = pl.DataFrame(schema=tables.FAILURE_COLUMNS)
        return write_left_out(draft, store, job.shard, no_failures, chosen)

    meaning = [job.shard.key, job.shard.check, job.cleaning.to_json(), job.column, job.mark]
    key = fingerprints.of_content([CHECKS, "digit", VERSION, meaning, job.weight])
    return store.find_or_put(CHECKS, key, build)[0]


def weighted(
    session: Session, table: Table, column: str, mark: str, digits: dict[str, int]
) -> tuple[Table, list[Entry[Any]]]:
    """Split the shards by weight. `digits` has the bitwise OR of each shard's weights, by key."""
    jobs = [
        DigitJob(shard, table.cleaning, column, mark, 1 << place)
        for shard in table.shards
        for place in range(digits[shard.key].bit_length())
        if digits[shard.key] >> place & 1
    ]
    entries = list(session.map("weights", _rows_with_digit, jobs, brief=True))
    shards = [
        replace(job.shard.without(entry), weight=job.weight)
        for job, entry in zip(jobs, entries, strict=True)
    ]
    table = replace(table, shards=shards)
    if table.rows > MOST_ROWS:
        raise LimitError(
            f"The weights in {column!r} sum to {table.rows:,}, and at most {MOST_ROWS:,} rows can "
            "be counted; give them in a larger unit."
        )
    return table, list(entries)
