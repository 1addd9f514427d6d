"""Validate: decide which rows are mined, and what their columns hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import polars as pl

from fuzzyrules.schemas import parsing, tables
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.contracts import Contract
from fuzzyrules.schemas.errors import ContractError, InputError, SettingsError
from fuzzyrules.schemas.facts import CheckFacts, ValidateFacts
from fuzzyrules.schemas.manifest import InputRecord, own_shards
from fuzzyrules.schemas.names import find_column, require_column
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.load.stage import Loaded
from fuzzyrules.tasks.load.stored_rows import StoredRows
from fuzzyrules.tasks.load.unlisted import MOST_LISTED_VALUES
from fuzzyrules.tasks.load.views import view_of
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.validate.cells import CHECKS, FAILURES, Cleaning, Shard, Table
from fuzzyrules.tasks.validate.contracts import CheckJob, check_shard
from fuzzyrules.tasks.validate.drift import Alignment
from fuzzyrules.tasks.validate.members import count_members, members_jobs
from fuzzyrules.tasks.validate.profile import NEAR_LAMBDA, profile
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.user_schema import UserSchema
from fuzzyrules.tasks.validate.whole_columns import decimal_marks

VALIDATE = Stage[ValidateFacts]("validate")
VERSION = 2
PROFILE = "profile.parquet"


@dataclass(frozen=True)
class Validated:
    table: Table
    entry: Entry[ValidateFacts]
    inputs: list[InputRecord]


def validate(session: Session, loaded: Loaded, *, in_full: bool = False) -> StageResult[Validated]:
    """Check the rows against their contracts and schema, and profile the valid ones.

    A profile `in_full` spells every value, even of a column that is far over λ.
    """
    store, settings = session.store, session.settings
    table = loaded_table(store, loaded.inputs, settings)
    loaded_rows = table.rows
    stored = [StoredRows.of(store, shard.key) for shard in table.shards]
    views = [rows.entry for rows in stored if "view" in rows.facts]
    contracts = _contracts(store, table, settings)
    checks = _check_shards(session, table, contracts, loaded.inputs)
    if checks:
        table = replace(table, shards=list(map(_without_invalid_rows, table.shards, checks)))
    jobs = [job for shard in table.shards for job in members_jobs(store, table, shard)]
    members = list(session.map(VALIDATE, count_members, jobs, brief=True))
    if NEAR_LAMBDA * settings.lambda_ > MOST_LISTED_VALUES:
        in_full |= any(rows.unlisted for rows in stored)
    failing_files = _failing_files(store, loaded.inputs, table)
    recipe = Recipe(
        VERSION,
        {**settings.to_json("missing", "fold_case", "missing_as_item"), "contracts": contracts},
        {
            "rows": fingerprints.of_content([table.to_json(), failing_files]),
            "detail that λ calls for": str(in_full),
        },
    )

    def build(draft: Draft) -> ValidateFacts:
        facts: ValidateFacts = {
            "table": table.to_json(),
            "invalid": loaded_rows - table.rows,
            "decimal": {name: contract["decimal"] for name, contract in contracts.items()},
        }
        if facts["invalid"]:
            failures = _failures(store, table, loaded.inputs)
            draft.write(FAILURES, failures, tables.failures(loaded_rows), options=parquet.PUBLISHED)
            facts["failures"] = failures_in_words(failures)
        if table.rows:
            profiled = profile(store, table, in_full=in_full)
            draft.write(PROFILE, profiled, tables.profile(table.rows))
            store.memo.keep(draft.key, profiled, profiled.estimated_size())
        return facts

    entry, reused = store.find_or_put(VALIDATE, recipe.key(VALIDATE), build)
    _apply_on_invalid(session, entry, loaded_rows)
    entries: list[Entry[Any]] = [*views, *checks, *members, entry]
    return StageResult(VALIDATE, recipe, reused, entries, Validated(table, entry, loaded.inputs))


def _check_shards(
    session: Session, table: Table, contracts: dict[str, Contract], inputs: list[InputRecord]
) -> list[Entry[CheckFacts]]:
    """Return an entry for each shard, or none if there is nothing to check."""
    keys = [shard.key for shard in table.shards]
    schemas: Sequence[UserSchema | pl.DataFrame | None] = [None] * len(keys)
    if (given := schema_of(session.job)) is not None:
        schema = UserSchema(given, session.store, table, session.settings.decimal)
        Alignment.of(inputs).require(schema.required, "The schema", "make it optional there")
        at_once = schema.needs_whole_table
        schemas = schema.failures(session.store, keys) if at_once else [schema] * len(keys)
    elif not contracts:
        return []
    jobs = [
        CheckJob(key, table.cleaning, contracts, own)
        for key, own in zip(keys, schemas, strict=True)
    ]
    return list(session.map(VALIDATE, check_shard, jobs))


def _without_invalid_rows(shard: Shard, check: Entry[CheckFacts]) -> Shard:
    invalid = check.facts["invalid"]
    return replace(shard, rows=shard.rows - invalid, check=check.key if invalid else None)


def read_profile(store: Store, validated: Entry[ValidateFacts]) -> pl.DataFrame:
    cached: pl.DataFrame | None = store.memo.take(validated.key)
    return validated.read(PROFILE) if cached is None else cached


def loaded_table(store: Store, inputs: list[InputRecord], settings: Settings) -> Table:
    """Return the loaded rows with the settings' cleaning, before any contract."""
    alignment = Alignment.of(inputs)
    if not alignment.parts:
        raise InputError(f"{inputs[0]['name']} has no rows; give a table with at least one.")
    alignment.refuse_strangers()
    columns = alignment.columns
    declared = column_settings(settings, columns)
    required = (name for name, column in declared.items() if column.required)
    alignment.require(required, "Its contract", "give that column the setting required = false")
    splits = {name: column.split for name, column in declared.items() if column.split}
    shards, lists = [], set(splits)
    for number, part in enumerate(inputs):
        first_row = 0
        for key in own_shards(part):
            rows = StoredRows.of(store, key)
            rows = view_of(rows, columns, alignment.names(rows.present))
            shards.append(Shard(rows.entry.key, rows.facts["rows"], number, first_row))
            first_row += rows.facts["rows"]
            lists.update(rows.facts["list_columns"])
    cleaning = Cleaning(
        sorted(settings.missing), settings.fold_case, settings.missing_as_item, splits
    )
    return Table(columns, sorted(lists), cleaning, shards)


def column_settings(settings: Settings, columns: list[str]) -> dict[str, ColumnSettings]:
    """Return the settings of the columns that the table has, under the table's spelling."""
    resolved = {}
    for name, given in settings.columns.items():
        if given.required or find_column(name, columns) is not None:
            column = require_column(name, columns, "columns")
            if column in resolved:
                raise SettingsError(f"columns names {column!r} twice; merge the two entries.")
            resolved[column] = given
    return resolved


def _contracts(store: Store, table: Table, settings: Settings) -> dict[str, Contract]:
    declared = column_settings(settings, table.columns)
    numeric = [name for name, column in declared.items() if column.is_numeric]
    marks = decimal_marks(store, table, numeric, settings.decimal)
    spelled = table.cleaning.spelled_list
    return {
        name: {
            "nullable": column.nullable,
            "allowed": None if column.allowed is None else spelled(column.allowed),
            "min": column.min,
            "max": column.max,
            "decimal": marks.get(name),
        }
        for name, column in declared.items()
        if column.is_numeric or not column.nullable or column.allowed is not None
    }


def _failing_files(store: Store, inputs: list[InputRecord], table: Table) -> list[tuple[str, int]]:
    """Return the name and size of each file that failures.parquet may name."""
    failing = {
        StoredRows.of(store, shard.key).base.entry.key for shard in table.shards if shard.check
    }
    return [(part["name"], part["rows"]) for part in inputs if failing.intersection(part["shards"])]


def _failures(store: Store, table: Table, inputs: list[InputRecord]) -> pl.DataFrame:
    found = [
        (shard, store.get(CHECKS, shard.check).read(FAILURES))
        for shard in table.shards
        if shard.check
    ]
    return pl.concat(
        failures.with_columns(shard.places(inputs, failures["row"].to_numpy() - 1))
        for shard, failures in found
    )


def failures_in_words(failures: pl.DataFrame, most: int = 3) -> str:
    kinds = (
        failures.group_by("column", "check", maintain_order=True)
        .agg(pl.col("row", "value", "file").first(), times=pl.len())
        .sort("times", descending=True, maintain_order=True)
    )
    parts = [
        f"{'a row' if column is None else repr(column)} fails {check} {times:,}×, first in row "
        f"{row:,} of {file}" + ("" if value is None else f" ({value[:60]!r})")
        for column, check, row, value, file, times in kinds.head(most).iter_rows()
    ]
    more = [f"and {kinds.height - most} more kinds"] if kinds.height > most else []
    return "; ".join(parts + more)


def _apply_on_invalid(session: Session, entry: Entry[ValidateFacts], total: int) -> None:
    """Fail the run or note the quarantine, if any of the `total` rows is invalid."""
    settings, invalid = session.settings, entry.facts["invalid"]
    if not invalid:
        return
    found = f"{invalid:,} of {total:,} rows are invalid: {entry.facts['failures']}"
    if settings.on_invalid == "fail":
        fix = "fix them, name a marker with --missing, or use --on-invalid quarantine"
    elif invalid == total:
        fix = "no row is left to mine, so fix them or the contract"
    elif invalid > Fraction(settings.max_invalid) * total:
        fix = f"fix them, or raise --max-invalid from {parsing.plain(settings.max_invalid)}"
    else:
        session.note(f"{found}. They are quarantined, and listed in {FAILURES}.")
        return
    listed = f" (all are listed in {entry.folder / FAILURES})" if session.lasting else ""
    raise ContractError(f"{found}{listed}; {fix}.", entry.read(FAILURES))
