"""Validate: decide which rows are mined, and what their columns hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import polars as pl

from fuzzyrules.schemas import parsing, tables
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.contracts import Contract
from fuzzyrules.schemas.errors import ContractError, InputError
from fuzzyrules.schemas.facts import CheckFacts, ColumnCleaning, ValidateFacts
from fuzzyrules.schemas.manifest import Detected, InputRecord
from fuzzyrules.schemas.settings import names_in
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.load.stage import Loaded
from fuzzyrules.tasks.load.stored_rows import StoredRows
from fuzzyrules.tasks.load.unlisted import MOST_LISTED_VALUES
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.groups import grouped
from fuzzyrules.tasks.shape.plan import Plan, aligned_table, plan_table
from fuzzyrules.tasks.shape.weights import MOST_ROWS, weighted
from fuzzyrules.tasks.validate.cells import CHECKS, FAILURES, Table
from fuzzyrules.tasks.validate.contracts import CheckJob, check_shard
from fuzzyrules.tasks.validate.drift import Alignment
from fuzzyrules.tasks.validate.members import count_members, members_jobs
from fuzzyrules.tasks.validate.profile import NEAR_LAMBDA, profile
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.user_schema import UserSchema
from fuzzyrules.tasks.validate.whole_columns import decimal_marks

VALIDATE = Stage[ValidateFacts]("validate")
VERSION = 3
PROFILE = "profile.parquet"


@dataclass(frozen=True)
class Validated:
    table: Table
    entry: Entry[ValidateFacts]
    alignment: Alignment
    detected: Detected
    skipped: int


def validate(
    session: Session, loaded: Loaded, *, in_full: bool = False, known: Detected | None = None
) -> StageResult[Validated]:
    """Choose and check the rows, give them their shape, and profile what is then to be mined.

    A profile `in_full` spells every value, even of a column that is far over λ. `known` is what a
    run detected, if these are new rows for its rules.
    """
    store, settings = session.store, session.settings
    plan = plan_table(session, loaded.inputs, known)
    contracts = _contracts(plan)
    checked, checks = _check_shards(plan, contracts, loaded.inputs)
    invalid = sum(check.facts["invalid"] for check in checks.values())
    skipped = plan.table.rows - checked.rows - invalid
    _tell_of_skipped(plan, skipped)
    table, shaped = _shaped(session, checked, contracts, checks)
    jobs = [job for shard in table.shards for job in members_jobs(store, table, shard)]
    members = list(session.map(VALIDATE, count_members, jobs, brief=True))
    if NEAR_LAMBDA * settings.lambda_ > MOST_LISTED_VALUES:
        in_full |= any(StoredRows.of(store, shard.key).unlisted for shard in table.shards)
    failing_files = _failing_files(store, loaded.inputs, checked)
    recipe = Recipe(
        VERSION,
        {
            **settings.to_json("missing", "fold_case", "missing_as_item", *names_in("shape")),
            "contracts": contracts,
        },
        {
            "rows": fingerprints.of_content([table.to_json(), failing_files]),
            "detail that λ calls for": str(in_full),
        },
    )

    def build(draft: Draft) -> ValidateFacts:
        facts: ValidateFacts = {
            "table": table.to_json(),
            "invalid": invalid,
            "decimal": {name: contract["decimal"] for name, contract in contracts.items()},
        }
        if invalid:
            failures = _failures(store, checked, loaded.inputs)
            schema = tables.failures(plan.table.rows)
            draft.write(FAILURES, failures, schema, options=parquet.PUBLISHED)
            facts["failures"] = failures_in_words(failures)
        if table.rows:
            profiled = profile(store, table, in_full=in_full)
            draft.write(PROFILE, profiled, tables.profile(table.rows))
            store.memo.keep(draft.key, profiled, profiled.estimated_size())
        return facts

    entry, reused = store.find_or_put(VALIDATE, recipe.key(VALIDATE), build)
    _apply_on_invalid(session, entry, checked.rows + invalid)
    entries: list[Entry[Any]] = [*plan.entries, *checks.values(), *shaped, *members, entry]
    validated = Validated(table, entry, plan.alignment, plan.detected, skipped)
    return StageResult(VALIDATE, recipe, reused, entries, validated)


def _check_shards(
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
    checks = dict(zip(jobs, plan.session.map(VALIDATE, check_shard, [*jobs.values()]), strict=True))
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
        for name, column in cleaning.own.items()
        if "missing" in column
    }
    splits = {old_names.get(name, name): split for name, split in cleaning.splits.items()}
    cleaning = replace(cleaning, own=own, one_hot=[], splits=splits)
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


def _shaped(
    session: Session,
    table: Table,
    contracts: dict[str, Contract],
    checks: dict[int, Entry[CheckFacts]],
) -> tuple[Table, list[Entry[Any]]]:
    """Return the table that is mined, and the entries that it takes beside the stored rows."""
    settings, stored = session.settings, table.shards
    if not table.rows or not any(getattr(settings, name) for name in names_in("shape")):
        return table, []
    table = replace(table, shards=[shard for shard in stored if shard.rows], stored=stored)
    if keys := naming.group_keys(settings, table.columns):
        if settings.row_weight:
            session.note(
                "A group holds a value once however often its row is repeated, so of the "
                "weights only 0 has an effect."
            )
        with_comma = [name for name, own in contracts.items() if own["decimal"] == ","]
        return grouped(session, table, keys, with_comma)
    if column := naming.weight_column(settings, table.columns):
        digits = {stored[number].key: check.facts["digits"] for number, check in checks.items()}
        return weighted(session, table, column, contracts[column]["decimal"] or ".", digits)
    return table, []


def _tell_of_skipped(plan: Plan, skipped: int) -> None:
    settings, window = plan.session.settings, plan.detected.get("window")
    demands = [
        *([f"meet --where {settings.where!r}"] if settings.where else []),
        *([f"lie in the window from {window[0]} to {window[1]}"] if window else []),
        *(["have a weight above 0"] if settings.row_weight else []),
    ]
    if skipped == plan.table.rows:
        raise InputError(
            f"None of the {skipped:,} rows is left, as a row must {' and '.join(demands)}; "
            "check that against `fuzzyrules inspect`."
        )
    if skipped:
        plan.session.note(
            f"{skipped:,} of {plan.table.rows:,} rows are skipped, as a row must "
            f"{' and '.join(demands)}."
        )


def read_profile(store: Store, validated: Entry[ValidateFacts]) -> pl.DataFrame:
    cached: pl.DataFrame | None = store.memo.take(validated.key)
    return validated.read(PROFILE) if cached is None else cached


def _contracts(plan: Plan) -> dict[str, Contract]:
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
    for name, needs_day in plan.dated.items():
        contracts[name]["times"] = {
            "format": plan.detected["formats"][name],
            "needs_day": needs_day,
        }
    if weight:
        contracts[weight]["whole"] = True
    return contracts


def _values(table: Table, column: str, cells: Sequence[str]) -> list[str]:
    values = table.cleaning.value_of(pl.lit(pl.Series(cells, dtype=pl.String)), column)
    return sorted(pl.select(values).to_series().drop_nulls())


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
