"""The rows that hold each value of a column, for columns whose items are in few rows each."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.kernels.item_rows import SKIPPED, Lists, rows_by_value
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import MembersFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.table.storage.stored_rows import VALUE_TABLES, VALUES, StoredRows
from fuzzyrules.tasks.table.storage.unlisted import ListColumn

MEMBERS = Stage[MembersFacts]("members")
VERSION = 1


@dataclass(frozen=True)
class ValueRows:
    values: pl.Series
    """The cleaned values in rising order, and then null for the rows that have none."""
    rows: Lists


_VALUE_ROWS = MemoKind[ValueRows](lambda by_value: by_value.rows.size + 32 * len(by_value.values))


@dataclass(frozen=True)
class MembersJob:
    shard: Shard
    cleaning: Cleaning
    column: str

    def key(self, store: Store) -> str:
        content = StoredRows.of(store, self.shard.key).content
        meaning = [content, self.shard.check, self.cleaning.to_json(), self.column]
        return fingerprints.of_content([MEMBERS, VERSION, meaning])


def value_rows(store: Store, job: MembersJob) -> ValueRows:
    """Return the mined rows of each value. The rows are numbered without the quarantined ones."""
    if remembered := store.memo.pop(_VALUE_ROWS, job.key(store)):
        return remembered
    rows, column, cleaning = StoredRows.of(store, job.shard.key), job.column, job.cleaning
    if column in cleaning.multi_valued(rows.facts["list_columns"]):
        lists = _lists(rows, cleaning, column)
        texts, codes, offsets = lists.members.values, lists.members.codes, lists.offsets
    else:
        texts, codes = rows.values([column])["value"].drop_nulls(), rows.codes([column])[column]
        offsets = np.arange(len(codes) + 1)
    cleaned = pl.select(cleaning.value_of(pl.lit(texts), column)).to_series()
    ranks = cleaned.rank("dense").cast(pl.Int32) - 1
    value_of = np.append(ranks.fill_null(SKIPPED), np.int32(SKIPPED))
    values = cleaned.drop_nulls().unique().sort().extend_constant(None, 1)
    return ValueRows(values, rows_by_value(offsets, codes, value_of, job.shard.kept(store)))


def _lists(rows: StoredRows, cleaning: Cleaning, column: str) -> ListColumn:
    is_list = column in rows.facts["list_columns"]
    may_mark_a_list = any(marker.startswith("[") for marker in cleaning.markers(column))
    if is_list and not may_mark_a_list and (lists := rows.lists(column)):
        return lists
    cell = pl.lit(rows.texts([column])[column])
    split = pl.select(cleaning.pieces_of(cell, column, is_list)).to_series().rechunk()
    return ListColumn.of([split.to_arrow()], rows.entry.address, column)


def count_members(store: Store, job: MembersJob) -> Entry[MembersFacts]:
    """Store how many rows hold each value, so that later runs need not read the shard for that."""

    def build(draft: Draft) -> MembersFacts:
        by_value = value_rows(store, job)
        table = pl.select(
            dimension=pl.lit(job.column), value=by_value.values, count=by_value.rows.sizes
        )
        table = table.filter(pl.col("count") > 0)
        draft.write(VALUES, table, tables.members(job.shard.rows))
        store.memo.put(_VALUE_ROWS, draft.key, by_value)
        store.memo.put(VALUE_TABLES, draft.key, table)
        return {"rows": job.shard.rows, "values": table.height}

    return store.find_or_put(MEMBERS, job.key(store), build)[0]


def member_counts(store: Store, job: MembersJob) -> pl.DataFrame:
    """Return `dimension`, `value`, and the `count` of the rows that hold it."""
    entry = count_members(store, job)
    return store.memo.find_or_put(VALUE_TABLES, entry.key, lambda: entry.read(VALUES))
