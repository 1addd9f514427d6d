"""What the rows of a table must meet, and checking each shard against that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from pandera.errors import SchemaErrors

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checking import checking_values, passing_rows
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.contracts import Contract, contract_schema
from fuzzyrules.schemas.facts import CheckFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.plan import Plan
from fuzzyrules.tasks.shape.selection import Selection
from fuzzyrules.tasks.shape.weights import MOST_ROWS
from fuzzyrules.tasks.table.building import added_entries, write_left_out
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import CHECKS, Shard
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.user_schema import UserSchema

VERSION = 2


@dataclass(frozen=True)
class CheckJob:
    shard: Shard
    cleaning: Cleaning
    contracts: dict[str, Contract]
    schema: UserSchema | pl.DataFrame | None
    """The user's schema, or this shard's failures if the whole table was checked at once."""
    selection: Selection


def contracts_of(plan: Plan) -> dict[str, Contract]:
    """Return the user's contracts, with what keys, weights and dates must meet."""
    settings, table, declared = plan.session.settings, plan.table, dict(plan.declared)
    for name in naming.group_keys(settings, table.columns):
        declared[name] = replace(declared.get(name, ColumnSettings()), nullable=False)
        in_source = {name}.intersection(plan.alignment.columns)
        plan.alignment.require(in_source, "--group-by", "take the file out")
    if weight := naming.weight_column(settings, table.columns):
        given = declared.get(weight, ColumnSettings())
        most = MOST_ROWS if given.max is None else min(given.max, MOST_ROWS)
        declared[weight] = replace(given, nullable=False, min=max(given.min or 0, 0), max=most)
    declared = dict.fromkeys([*plan.dated, *plan.numeric], ColumnSettings()) | declared
    with_numbers = {*plan.numeric, weight}
    numeric = (name for name in table.columns if name in with_numbers)
    marks = {column.name: column.decimal_mark() for column in plan.facts().tallied(numeric)}
    contracts: dict[str, Contract] = {
        name: {
            "nullable": column.nullable,
            "allowed": None if column.allowed is None else _cleaned(table, name, column.allowed),
            "min": column.min,
            "max": column.max,
            "decimal": marks.get(name),
        }
        for name, column in declared.items()
        if name in marks or name in plan.dated or not column.nullable or column.allowed is not None
    }
    for name, times in plan.dated.items():
        contracts[name]["times"] = times
    if weight:
        contracts[weight]["whole"] = True
    return contracts


def _cleaned(table: Table, column: str, cells: Sequence[str]) -> list[str]:
    values = table.cleaning.value_of(pl.lit(pl.Series(cells, dtype=pl.String)), column)
    return sorted(pl.select(values).to_series().drop_nulls())


def check_shards(
    plan: Plan, contracts: dict[str, Contract]
) -> tuple[Table, dict[int, Entry[CheckFacts]]]:
    """Return the table without its invalid and skipped rows, and the checks by shard number."""
    table, jobs = plan.table, {}
    shards = [
        replace(shard, rows=0) if selection.is_empty else shard
        for shard, selection in zip(table.shards, plan.selections, strict=True)
    ]
    wanted = [number for number, shard in enumerate(shards) if shard.rows]
    for number, schema in zip(wanted, _schemas(plan, wanted), strict=True):
        selection = plan.selections[number]
        if contracts or selection or schema is not None:
            jobs[number] = CheckJob(shards[number], table.cleaning, contracts, schema, selection)
    entries = plan.session.map("validate", check_shard, list(jobs.values()))
    checks = dict(zip(jobs, entries, strict=True))
    for number, check in checks.items():
        shards[number] = shards[number].without(check)
    return replace(table, shards=shards), checks


def _schemas(plan: Plan, wanted: list[int]) -> Sequence[UserSchema | pl.DataFrame | None]:
    """Return the user's schema for each wanted shard, or its failures if a job cannot run it."""
    store, renames = plan.session.store, plan.alignment.renames
    if (given := schema_of(plan.session.job)) is None:
        return [None] * len(wanted)
    # A schema describes the source, so it sees no new name, no derived column and no new value.
    source, planned = Alignment(plan.alignment.inputs), plan.table.cleaning
    old_names = {new: old for old, new in renames.items()}
    splits = {old_names.get(name, name): split for name, split in planned.splits.items()}
    cleaning = replace(planned, by_column={}, one_hot=[], splits=splits)
    for name, settings in planned.by_column.items():
        if markers := settings.get("missing"):
            cleaning = cleaning.with_column(old_names.get(name, name), {"missing": markers})
    table = source.table(store, cleaning)
    plan.entries += added_entries(store, table)
    schema = UserSchema(given, TableFacts(plan.session, table, plan.entries))
    source.require(schema.required, "The schema", "make it optional there")
    shards = [table.shards[number] for number in wanted]
    if schema.needs_whole_table:
        by_shard = schema.failures(store, shards) if shards else []
    elif table.columns == plan.table.columns:
        return [schema] * len(shards)
    else:
        by_shard = [schema.failures(store, [shard])[0] for shard in shards]
    return [failures.with_columns(pl.col("column").replace(renames)) for failures in by_shard]


def check_shard(store: Store, job: CheckJob) -> Entry[CheckFacts]:
    """Store which of a shard's rows are invalid or skipped."""
    reader = ShardReader(store, job.shard, job.cleaning)
    if isinstance(job.schema, UserSchema):
        of_schema = job.schema.failures(store, [job.shard])
    else:
        of_schema = [] if job.schema is None else [job.schema]
    # A schema may hold code, which has no hash, so what it finds goes into the key.
    selection = [repr(job.selection)] if job.selection else []
    key = fingerprints.of_content(
        [CHECKS, VERSION, job.shard.key, job.cleaning.to_json(), job.contracts, *selection],
        *(failures.write_json().encode() for failures in of_schema),
    )

    def build(draft: Draft) -> CheckFacts:
        weight = job.selection.weight
        mark = (job.contracts[weight]["decimal"] if weight else None) or "."
        chosen = job.selection.rows(reader, mark)
        pieces = [pl.DataFrame(schema=tables.FAILURE_COLUMNS), *of_schema]
        for column, contract in job.contracts.items():
            if column in reader.present or column == weight:
                pieces += _failures(reader, column, contract)
        failures = pl.concat(pieces)
        failures = failures.filter(chosen[failures["row"].to_numpy() - 1])
        facts = write_left_out(draft, store, job.shard, failures, chosen)
        if weight:
            chosen[failures["row"].to_numpy() - 1] = False
            weights = reader.numbers(weight, mark)[chosen].astype(np.int64)
            facts["digits"] = int(np.bitwise_or.reduce(weights))
        return facts

    return store.find_or_put(CHECKS, key, build)[0]


def _failures(reader: ShardReader, column: str, contract: Contract) -> Iterator[pl.DataFrame]:
    """Have Pandera check one column. Yield the rows that fail each check."""
    has_list = contract["allowed"] is not None
    values = reader.column_values(column, contract["decimal"], as_text=has_list)
    frame = values.frame
    if demand := contract.get("times"):
        times = reader.local_times(column, demand["format"])
        is_time = times["is_read"] & (times["day"].is_not_null() | (not demand["needs_day"]))
        frame = frame.with_columns(is_time=values.per_value(is_time))
    try:
        with checking_values():
            contract_schema(contract).validate(frame, lazy=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            failing = values.rows_with(~passing_rows(error))
            names = {"column": pl.lit(column), "check": pl.lit(error.check.name)}
            yield failing.select(pl.col("row") + 1, **names, value="value")
