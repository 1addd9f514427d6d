"""Validate: decide which rows are mined, give them their shape, and count each column's values."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import polars as pl

from fuzzyrules.schemas import parsing, tables
from fuzzyrules.schemas.contracts import Contract
from fuzzyrules.schemas.errors import ContractError, InputError
from fuzzyrules.schemas.facts import CheckFacts, ValidateFacts
from fuzzyrules.schemas.job import Loaded
from fuzzyrules.schemas.manifest import Detected, InputRecord
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import names_in
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.groups import grouped
from fuzzyrules.tasks.shape.lookups import join_lookups
from fuzzyrules.tasks.shape.plan import Plan, plan_table
from fuzzyrules.tasks.shape.weights import weighted
from fuzzyrules.tasks.table.building import count_list_members, loaded_key
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.profile import needs_full_profile, profile
from fuzzyrules.tasks.table.shard import CHECKS, FAILURES
from fuzzyrules.tasks.text.table_notes import (
    demands_in_words,
    invalid_rows_in_words,
    kinds_in_words,
)
from fuzzyrules.tasks.validate.contracts import check_shards, contracts_of

VALIDATE = Stage[ValidateFacts]("validate")
VERSION = 4
PROFILE = "profile.parquet"
_PROFILES = MemoKind[pl.DataFrame](pl.DataFrame.estimated_size)
_KINDS_NAMED = 3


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

    With `in_full`, even a column that is far over λ is profiled in detail. `known` is what a run
    detected, if these are new rows for its rules.
    """
    store, settings = session.store, session.settings
    plan = plan_table(session, join_lookups(session, loaded, known), known)
    contracts = contracts_of(plan)
    checked, checks = check_shards(plan, contracts)
    invalid = sum(check.facts["invalid"] for check in checks.values())
    skipped = plan.table.rows - checked.rows - invalid
    _report_skipped(plan, skipped)
    table, shaped = _shaped(plan, checked, contracts, checks, in_full)
    members = count_list_members(session, table)
    in_full = in_full or needs_full_profile(store, table, settings.lambda_)
    failing_files = _failing_files(store, loaded.inputs, checked)
    recipe = Recipe(
        VERSION,
        {
            **settings.to_json("missing", "fold_case", "missing_as_item", *names_in("shape")),
            **(settings.to_json("include", "exclude") if settings.group_by else {}),
            "contracts": contracts,
        },
        {
            "rows": fingerprints.of_content([table.to_json(), failing_files]),
            "detail that λ calls for": str(in_full),
        },
    )

    def build(draft: Draft) -> ValidateFacts:
        if invalid:
            failures = _failures(store, checked, loaded.inputs)
            schema = tables.failures(plan.table.rows)
            draft.write(FAILURES, failures, schema, options=parquet.PUBLISHED)
        if table.rows and known is None:  # new rows are not qualified, so they need no profile
            profiles = profile(store, table, in_full=in_full)
            draft.write(PROFILE, profiles, tables.profile(table.rows))
            store.memo.put(_PROFILES, draft.key, profiles)
        marks = {name: contract["decimal"] for name, contract in contracts.items()}
        return {"table": table.to_json(), "invalid": invalid, "decimal": marks}

    entry, reused = store.find_or_put(VALIDATE, recipe.key(VALIDATE), build)
    if invalid:
        _apply_on_invalid(plan, entry, checked.rows + invalid)
    entries: list[Entry[Any]] = [*plan.entries, *checks.values(), *shaped, *members, entry]
    validated = Validated(table, entry, plan.alignment, plan.detected, skipped)
    return StageResult(VALIDATE, recipe, reused, entries, validated)


def read_profile(store: Store, validated: Entry[ValidateFacts]) -> pl.DataFrame:
    return store.memo.find_or_put(_PROFILES, validated.key, lambda: validated.read(PROFILE))


def _report_skipped(plan: Plan, skipped: int) -> None:
    settings, rows = plan.session.settings, plan.table.rows
    demands: dict[str, Any] = {
        "where": settings.where,
        "window": plan.detected.get("window"),
        "weight": settings.row_weight,
    }
    if skipped == rows:
        raise InputError(
            f"None of the {rows:,} rows is left, as a row must {demands_in_words(**demands)}; "
            "run `fuzzyrules inspect` on the source alone to see its values."
        )
    if skipped:
        plan.session.note(note("rows_skipped", skipped=skipped, rows=rows, **demands))


def _shaped(
    plan: Plan,
    table: Table,
    contracts: dict[str, Contract],
    checks: dict[int, Entry[CheckFacts]],
    in_full: bool,
) -> tuple[Table, list[Entry[Any]]]:
    """Group or weigh the rows that count. Also return the entries that this adds to the store."""
    session, settings, stored = plan.session, plan.session.settings, table.shards
    if not table.rows or not any(getattr(settings, name) for name in names_in("shape")):
        return table, []
    table = replace(table, shards=[shard for shard in stored if shard.rows], stored=stored)
    if keys := naming.group_keys(settings, table.columns):
        if settings.row_weight:
            session.note(note("weights_in_groups"))
        unwanted = [] if in_full else list(naming.unwanted_columns(settings, table.columns))
        return grouped(session, table, keys, _comma_columns(plan, table, contracts), unwanted)
    if column := naming.weight_column(settings, table.columns):
        digits = {stored[number].key: check.facts["digits"] for number, check in checks.items()}
        return weighted(session, table, column, contracts[column]["decimal"] or ".", digits)
    return table, []


def _comma_columns(plan: Plan, table: Table, contracts: dict[str, Contract]) -> list[str]:
    """Return the columns whose typed numbers may join text that is read with a decimal comma."""
    marks = {name: contract["decimal"] for name, contract in contracts.items()}
    for column in plan.facts(table) if plan.session.settings.fuzzy else ():
        if not marks.get(column.name) and column.is_partly_typed and not column.comma_doubt:
            marks[column.name] = column.decimal_mark()
    return [name for name, mark in marks.items() if mark == ","]


def _failing_files(store: Store, inputs: list[InputRecord], table: Table) -> list[tuple[str, int]]:
    """Return the name and size of each file that failures.parquet may name."""
    failing = {loaded_key(store, shard) for shard in table.shards if shard.check}
    return [(part["name"], part["rows"]) for part in inputs if failing.intersection(part["shards"])]


def _failures(store: Store, table: Table, inputs: list[InputRecord]) -> pl.DataFrame:
    by_shard = (
        (shard, store.get(CHECKS, shard.check).read(FAILURES))
        for shard in table.shards
        if shard.check
    )
    return pl.concat(
        failures.with_columns(shard.places(inputs, failures["row"].to_numpy() - 1))
        for shard, failures in by_shard
    )


def _commonest_failures(failures: pl.DataFrame) -> dict[str, Any]:
    """Return a few `kinds` of failure with an example each, and how many `more` kinds there are."""
    kinds = (
        failures.group_by("column", "check", maintain_order=True)
        .agg(pl.first("row", "file"), pl.first("value").str.head(60), times=pl.len())
        .sort("times", descending=True, maintain_order=True)
    )
    return {"kinds": kinds.head(_KINDS_NAMED).to_dicts(), "more": len(kinds[_KINDS_NAMED:])}


def failures_in_words(failures: pl.DataFrame) -> str:
    return kinds_in_words(**_commonest_failures(failures))


def _apply_on_invalid(plan: Plan, entry: Entry[ValidateFacts], rows: int) -> None:
    """Fail the run, or note the quarantine."""
    session, settings, invalid = plan.session, plan.session.settings, entry.facts["invalid"]
    failures = entry.read(FAILURES)
    fields = {"invalid": invalid, "rows": rows, **_commonest_failures(failures)}
    is_too_many = invalid == rows or invalid > Fraction(settings.max_invalid) * rows
    if settings.on_invalid != "fail" and not is_too_many:
        session.note(note("quarantined", **fields, file=FAILURES if plan.known is None else None))
        return
    if (failures["check"] == "whole").any() and settings.row_weight:
        fix = (
            "a weight is a whole number of rows, so multiply every weight by one factor, such as "
            "100, and round it. That keeps shares and confidences, but no test of significance"
        )
    elif settings.on_invalid == "fail":
        fix = "fix them, name a marker with --missing, or use --on-invalid quarantine"
    elif invalid == rows:
        fix = "no row is left to mine, so fix them or the contract"
    else:
        fix = f"fix them, or raise --max-invalid from {parsing.plain(settings.max_invalid)}"
    listed = f" (all are listed in {entry.folder / FAILURES})" if session.lasting else ""
    raise ContractError(f"{invalid_rows_in_words(**fields)}{listed}; {fix}.", failures)
