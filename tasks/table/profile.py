"""Profiling each column over the whole input: its n(D), missing cells and kinds of value."""

from dataclasses import replace
from functools import partial
from typing import TypedDict

import polars as pl

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.distinct import (
    LIKELY_MARKERS,
    LOOKS_NUMERIC,
    LOOKS_PADDED,
    LOOKS_WHOLE,
    MANY_VALUES,
    Distinct,
    count_distinct,
)
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

VALUES_PER_PASS = 8_000_000
COMMONEST = 3
_COUNTS = ("values", "missing", "numbers", "whole_numbers", "padded_numbers")
NEAR_LAMBDA = 2
"""A column of up to this many times λ values gets notes on how to bring it within λ."""


class ValueCount(TypedDict):
    value: str
    count: int


class ColumnProfile(TypedDict):
    """A row of profile.parquet."""

    dimension: str
    values: int
    """Its distinct values."""
    cardinality: int
    """The same, with (missing) if that is an item."""
    missing: int
    numbers: int
    """Its distinct values that look like numbers."""
    whole_numbers: int
    padded_numbers: int
    """The whole numbers of three digits or more that start with 0."""
    text: str | None
    """A value that is no number."""
    markers: list[str]
    """Its values that may mean a missing cell."""
    commonest: list[ValueCount]
    case_variant: str | None
    """A value that differs from another only in letter case."""
    sample: list[str] | None
    """Some values of a column that has too many for `commonest`, unless all are numbers."""


def needs_full_profile(store: Store, table: Table, lambda_: int) -> bool:
    """Whether λ is so large that a column of very many values may be mined, or get notes."""
    shards = (StoredRows.of(store, shard.key) for shard in table.shards)
    return NEAR_LAMBDA * lambda_ > MANY_VALUES and any(rows.unlisted for rows in shards)


def profile(store: Store, table: Table, *, in_full: bool = False) -> pl.DataFrame:
    """Profile each column. Many distinct values take several passes, to bound the memory.

    Unless it is `in_full`, a column of very many values gets no `commonest` or `case_variant`.
    """
    if table.deferred:
        return _with_deferred(store, table, in_full)
    shards = [StoredRows.of(store, shard.key) for shard in table.shards]
    unlisted = {name for rows in shards for name in rows.unlisted}.difference(table.multi_valued)
    unlisted.intersection_update(table.columns)
    names = [] if in_full else sorted(unlisted)
    steps = table.rows * len(names) if len(shards) == 1 else 0  # else the shards share the threads
    counts = in_threads(partial(count_distinct, store, table), names, steps)
    by_name = zip(names, counts, strict=True)
    counted = {name: distinct for name, distinct in by_name if distinct.values > MANY_VALUES}
    columns = [name for name in table.columns if name not in counted]
    listed_values = sum(rows.facts["values"] for rows in shards)
    unlisted_cells = sum(shard.rows for shard in table.shards) * len(unlisted.difference(counted))
    passes = 1 + (listed_values + unlisted_cells) // VALUES_PER_PASS
    slices = pl.concat(
        _profile_slice(store, table, columns, turn, passes) for turn in range(passes)
    )
    if counted:
        rows = [_of_distinct(name, distinct) for name, distinct in counted.items()]
        slices = pl.concat([slices, pl.DataFrame(rows, slices.schema)])
    if table.cleaning.missing_as_item and (clash := slices.filter("holds_missing_value")).height:
        raise InputError(
            f"Column {clash['dimension'][0]!r} holds the value {MISSING_VALUE}, which "
            f"--missing-as-item uses; add --missing '{MISSING_VALUE}'."
        )
    totals = slices if passes == 1 else _merged(slices)
    return (
        pl.DataFrame({"dimension": table.columns})
        .join(totals, on="dimension", how="left", maintain_order="left")
        .with_columns(pl.col(_COUNTS).cast(pl.Int64))
        .with_columns(_cardinality(table))
        .drop("holds_missing_value", strict=False)
    )


def _cardinality(table: Table) -> pl.Expr:
    has_missing_item = (pl.col("missing") > 0) & pl.lit(table.cleaning.missing_as_item)
    return (pl.col("values") + has_missing_item).alias("cardinality")


def _with_deferred(store: Store, table: Table, in_full: bool) -> pl.DataFrame:
    """Profile a deferred column by its lines, which have the same values as the groups."""
    groups = replace(table, deferred={})
    lines = replace(
        groups, shards=table.stored_shards, multi_valued=list(table.cleaning.splits), stored=None
    )
    profiles = []
    if names := [name for name in table.columns if name not in table.deferred]:
        profiles.append(profile(store, replace(groups, columns=names), in_full=in_full))
    if names := [name for name in table.columns if name in table.deferred]:
        missing = pl.col("dimension").replace_strict(table.deferred, return_dtype=pl.Int64)
        of_lines = profile(store, replace(lines, columns=names), in_full=in_full)
        profiles.append(of_lines.with_columns(missing=missing).with_columns(_cardinality(table)))
    return pl.concat(profiles).sort(pl.col("dimension").cast(pl.Enum(table.columns)))


def _of_distinct(name: str, distinct: Distinct) -> dict[str, object]:
    return vars(distinct) | {
        "dimension": name,
        "text": min(distinct.texts, default=None),
        "markers": sorted(text for text in distinct.texts if text.lower() in LIKELY_MARKERS),
        "holds_missing_value": MISSING_VALUE in distinct.texts,
        "commonest": [],
    }


def _profile_slice(
    store: Store, table: Table, columns: list[str], turn: int, passes: int
) -> pl.DataFrame:
    value, count, folded = pl.col("value"), pl.col("count"), pl.col("folded")
    is_here = value.str.to_lowercase().hash() % passes == turn if passes > 1 else pl.lit(True)
    values = pl.concat(
        reader.value_counts(columns).filter(is_here) for reader in table.readers(store)
    ).lazy()
    merges_cells = table.multi_valued or table.cleaning.merges_cells
    if merges_cells or len(table.shards) > 1:
        values = values.group_by("dimension", "value").agg(count.sum())
    values = values.with_columns(
        folded=value.str.to_lowercase(),
        is_number=value.str.contains(LOOKS_NUMERIC),
        is_whole=value.str.contains(LOOKS_WHOLE),
    ).cache()
    has_capitals = folded.is_in(folded.filter(folded != value).implode())
    variants = (
        values.filter(has_capitals)
        .filter(pl.len().over("dimension", "folded") > 1)
        .group_by("dimension")
        .agg(case_variant=value.min())
    )
    present = pl.struct("value", "count").filter(value.is_not_null())
    return (
        values.group_by("dimension")
        .agg(
            values=value.count(),
            missing=count.filter(value.is_null()).sum(),
            numbers=pl.col("is_number").sum(),
            whole_numbers=pl.col("is_whole").sum(),
            padded_numbers=value.str.contains(LOOKS_PADDED).sum(),
            text=value.filter(~pl.col("is_number")).min(),
            markers=value.filter(folded.is_in(LIKELY_MARKERS)).sort(),
            holds_missing_value=(value == MISSING_VALUE).any(),
            commonest=_commonest(present),
        )
        .join(variants, on="dimension", how="left")
        .with_columns(sample=pl.lit(None, pl.List(pl.String)))
        .collect(engine="in-memory")
    )


def _commonest(pairs: pl.Expr) -> pl.Expr:
    order = [-pairs.struct.field("count"), pairs.struct.field("value")]
    return pairs.sort_by(order).head(COMMONEST)


def _merged(slices: pl.DataFrame) -> pl.DataFrame:
    return slices.group_by("dimension").agg(
        pl.sum(*_COUNTS),
        pl.min("text"),
        pl.col("markers").list.explode(empty_as_null=False).sort(),
        pl.min("case_variant"),
        pl.col("sample").drop_nulls().first(),
        commonest=_commonest(pl.col("commonest").list.explode(empty_as_null=False)),
    )
