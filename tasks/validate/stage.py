"""Validate: decide which rows are mined, and what their columns hold."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import polars as pl

from fuzzyrules.schemas import parsing, tables
from fuzzyrules.schemas.errors import ContractError
from fuzzyrules.schemas.facts import ValidateFacts
from fuzzyrules.schemas.job import Loaded
from fuzzyrules.schemas.manifest import Detected, InputRecord
from fuzzyrules.schemas.settings import names_in
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.plan import plan_table
from fuzzyrules.tasks.shape.shaping import shaped_table, tell_of_skipped
from fuzzyrules.tasks.table.members import count_members, members_jobs
from fuzzyrules.tasks.table.model import CHECKS, FAILURES, Table
from fuzzyrules.tasks.table.profile import NEAR_LAMBDA, profile
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows
from fuzzyrules.tasks.table.storage.unlisted import MOST_LISTED_VALUES
from fuzzyrules.tasks.validate.judging import check_shards, contracts_of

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
    contracts = contracts_of(plan)
    checked, checks = check_shards(plan, contracts, loaded.inputs)
    invalid = sum(check.facts["invalid"] for check in checks.values())
    skipped = plan.table.rows - checked.rows - invalid
    tell_of_skipped(plan, skipped)
    table, shaped = shaped_table(session, checked, contracts, checks)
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


def read_profile(store: Store, validated: Entry[ValidateFacts]) -> pl.DataFrame:
    cached: pl.DataFrame | None = store.memo.take(validated.key)
    return validated.read(PROFILE) if cached is None else cached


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
