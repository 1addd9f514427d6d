"""What the rows of a table must meet, and judging every shard by it."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.contracts import Contract
from fuzzyrules.schemas.facts import CheckFacts, ColumnCleaning
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.plan import Plan, aligned_table
from fuzzyrules.tasks.shape.weights import MOST_ROWS
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.whole_columns import decimal_marks
from fuzzyrules.tasks.validate.contracts import CheckJob, check_shard
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.user_schema import UserSchema


def contracts_of(plan: Plan) -> dict[str, Contract]:
    """Return the users' contracts, with what keys, weights and dates must meet."""
    settings, table, declared = plan.session.settings, plan.table, dict(plan.declared)
    for name in naming.group_keys(settings, table.columns):
        declared[name] = replace(declared.get(name, ColumnSettings()), nullable=False)
        plan.alignment.require(
            {name} & {*plan.alignment.columns}, "--group-by", "take the file out"
        )
    if weight := naming.weight_column(settings, table.columns):
        own = declared.get(weight, ColumnSettings())
        most = MOST_ROWS if own.max is None else min(own.max, MOST_ROWS)
        declared[weight] = replace(own, nullable=False, min=max(own.min or 0, 0), max=most)
    declared = dict.fromkeys(plan.dated, ColumnSettings()) | declared
    numeric = [name for name, column in declared.items() if column.is_numeric]
    marks = decimal_marks(plan.session.store, table, numeric, settings.decimal)
    contracts: dict[str, Contract] = {
        name: {
            "nullable": column.nullable,
            "allowed": None if column.allowed is None else _values(table, name, column.allowed),
            "min": column.min,
            "max": column.max,
            "decimal": marks.get(name),
        }
        for name, column in declared.items()
        if column.is_numeric
        or not column.nullable
        or column.allowed is not None
        or name in plan.dated
    }
    for name, times in plan.dated.items():
        contracts[name]["times"] = times
    if weight:
        contracts[weight]["whole"] = True
    return contracts


def _values(table: Table, column: str, cells: Sequence[str]) -> list[str]:
    values = table.cleaning.value_of(pl.lit(pl.Series(cells, dtype=pl.String)), column)
    return sorted(pl.select(values).to_series().drop_nulls())


def check_shards(
    plan: Plan, contracts: dict[str, Contract], inputs: list[InputRecord]
) -> tuple[Table, dict[int, Entry[CheckFacts]]]:
    """Return the table without the rows that are invalid or skipped, and each shard's verdicts."""
    table, jobs = plan.table, {}
    shards = [
        replace(shard, rows=0) if selection.is_empty else shard
        for shard, selection in zip(table.shards, plan.selections, strict=True)
    ]
    wanted = [number for number, shard in enumerate(shards) if shard.rows]
    for number, schema in zip(wanted, _schemas(plan, wanted, inputs), strict=True):
        if contracts or plan.selections[number] or schema is not None:
            key, selection = shards[number].key, plan.selections[number]
            jobs[number] = CheckJob(key, table.cleaning, contracts, schema, selection)
    checks = dict(
        zip(jobs, plan.session.map("validate", check_shard, [*jobs.values()]), strict=True)
    )
    for number, check in checks.items():
        shards[number] = shards[number].without(check)
    return replace(table, shards=shards), checks


def _schemas(
    plan: Plan, wanted: list[int], inputs: list[InputRecord]
) -> Sequence[UserSchema | pl.DataFrame | None]:
    """Return for some shards the user's schema, or their failures if it had to run here."""
    session, renames = plan.session, plan.alignment.renames
    if (given := schema_of(session.job)) is None:
        return [None] * len(wanted)
    # A schema describes the source, so it sees no new name, no derived column and no new value.
    source, cleaning = Alignment.of(inputs), plan.table.cleaning
    old_names = {new: old for old, new in renames.items()}
    own: dict[str, ColumnCleaning] = {
        old_names.get(name, name): {"missing": column["missing"]}
        for name, column in cleaning.by_column.items()
        if "missing" in column
    }
    splits = {old_names.get(name, name): split for name, split in cleaning.splits.items()}
    cleaning = replace(cleaning, by_column=own, one_hot=[], splits=splits)
    table = aligned_table(session.store, inputs, source, cleaning)
    plan.entries += plan.views(table)
    schema = UserSchema(given, session.store, table, session.settings.decimal)
    source.require(schema.required, "The schema", "make it optional there")
    keys = [table.shards[number].key for number in wanted]
    if schema.needs_whole_table:
        found = schema.failures(session.store, keys) if keys else []
    elif table.columns == plan.table.columns:
        return [schema] * len(keys)
    else:
        found = [schema.failures(session.store, [key])[0] for key in keys]
    return [failures.with_columns(pl.col("column").replace(renames)) for failures in found]
