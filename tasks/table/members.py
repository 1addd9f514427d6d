"""To be removed."""

import polars as pl

from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.table.storage.members import MEMBERS, MembersJob, count_members, value_rows

__all__ = ["MEMBERS", "MembersJob", "count_members", "value_rows"]


def members_jobs(store: Store, table: Table, shard: Shard) -> list[MembersJob]:
    return table.reader(store, shard).members_jobs()


def value_counts(store: Store, table: Table, shard: Shard, columns: list[str]) -> pl.DataFrame:
    return table.reader(store, shard).value_counts(columns).drop("number")
