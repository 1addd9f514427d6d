"""Checking one shard against the columns' contracts, and against a user's Pandera schema."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pandera.errors import SchemaError, SchemaErrors

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checking import checking_values, passing_rows
from fuzzyrules.schemas.contracts import Contract, Times, contract_schema
from fuzzyrules.schemas.facts import CheckFacts
from fuzzyrules.schemas.times import read_times
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.shape.selection import Selection
from fuzzyrules.tasks.shape.survey import local_texts
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import CHECKS, FAILURES, SKIPPED
from fuzzyrules.tasks.table.numbers import with_numbers
from fuzzyrules.tasks.table.storage.stored_rows import VALUES, StoredRows, read_values
from fuzzyrules.tasks.table.whole_columns import cleaned_cells, numbers_by_row
from fuzzyrules.tasks.validate.user_schema import UserSchema

VERSION = 1


@dataclass(frozen=True)
class CheckJob:
    shard: str
    cleaning: Cleaning
    contracts: dict[str, Contract]
    schema: UserSchema | pl.DataFrame | None
    """The schema, or this shard's failures if the whole table was checked at once."""
    selection: Selection


def check_shard(store: Store, job: CheckJob) -> Entry[CheckFacts]:
    """Store the shard's failures and, if there are any, the value counts of the other rows."""
    rows = StoredRows.of(store, job.shard)
    if isinstance(job.schema, UserSchema):
        of_schema = job.schema.failures(store, [job.shard])
    else:
        of_schema = [] if job.schema is None else [job.schema]
    # A schema may hold code, which has no hash, so what it finds goes into the key.
    selection = [repr(job.selection)] if job.selection else []
    key = fingerprints.of_content(
        [CHECKS, VERSION, job.shard, job.cleaning.to_json(), job.contracts, *selection],
        *(failures.write_json().encode() for failures in of_schema),
    )

    def build(draft: Draft) -> CheckFacts:
        weight = job.selection.weight
        mark = (job.contracts[weight]["decimal"] if weight else None) or "."
        chosen = job.selection.rows(rows, job.cleaning, mark)
        none = pl.DataFrame(schema=tables.FAILURE_COLUMNS)
        failures = pl.concat([none, *of_schema, *_contract_failures(rows, job)])
        failures = failures.filter(chosen[failures["row"].to_numpy() - 1])
        facts = write_verdicts(draft, rows, failures, chosen)
        if weight:
            chosen[failures["row"].to_numpy() - 1] = False
            weights = numbers_by_row(rows, job.cleaning, weight, mark)[chosen].astype(np.int64)
            facts["digits"] = int(np.bitwise_or.reduce(weights))
        return facts

    return store.find_or_put(CHECKS, key, build)[0]


def write_verdicts(
    draft: Draft, rows: StoredRows, failures: pl.DataFrame, chosen: NDArray[np.bool_]
) -> CheckFacts:
    """Write the failures, the rows that are not `chosen`, and the value counts of all others."""
    row_count, skipped = len(chosen), np.flatnonzero(~chosen)
    invalid = failures["row"].unique().to_numpy() - 1
    draft.write(FAILURES, failures.sort(pl.all()), tables.failures(row_count))
    facts: CheckFacts = {"rows": row_count, "invalid": len(invalid)}
    if len(skipped):
        draft.write(SKIPPED, pl.DataFrame({"row": skipped + 1}), tables.row_numbers(row_count))
        facts["skipped"] = len(skipped)
    if len(lost := np.concatenate([invalid, skipped])):
        draft.write(VALUES, _values_without(rows, lost), tables.values(row_count - len(lost)))
    return facts


def _contract_failures(rows: StoredRows, job: CheckJob) -> Iterator[pl.DataFrame]:
    for column, contract in job.contracts.items():
        if column not in rows.present and column != job.selection.weight:
            continue
        if column in rows.unlisted and _has_valid_cells(rows, job, column):
            continue
        cells = rows.values([column])
        cleaned = job.cleaning.clean(cells, rows.facts["list_columns"])
        values = with_numbers(cleaned, contract["decimal"] or ".")
        if "times" in contract:
            typed = pl.select(job.cleaning.unmarked(pl.lit(cells["value"]), column))
            is_time = _are_times(typed.to_series(), contract["times"])
            values = values.with_columns(is_time=is_time.gather(values["code"]))
        if errors := _errors(contract, values):
            codes = pl.DataFrame(rows.codes([column])[column], {"code": pl.UInt32})
            codes = codes.with_columns(row=pl.int_range(pl.len()) + 1, column=pl.lit(column))
            for error in errors:
                failing = codes.join(values.filter(~passing_rows(error)), on="code")
                yield failing.select("row", "column", check=pl.lit(error.check.name), value="value")


def _has_valid_cells(rows: StoredRows, job: CheckJob, column: str) -> bool:
    """Check a column row by row, which needs no list of its values."""
    contract = job.contracts[column]
    multi_valued = job.cleaning.multi_valued(rows.facts["list_columns"])
    if contract["allowed"] is not None or column in multi_valued:
        return False
    numbers = pl.repeat(None, rows.facts["rows"], dtype=pl.Float64, eager=True)
    if mark := contract["decimal"]:
        numbers = pl.Series(numbers_by_row(rows, job.cleaning, column, mark)).fill_nan(None)
    cells = cleaned_cells(rows, job.cleaning, column) if numbers.has_nulls() else numbers
    any_value = pl.when(pl.lit(cells).is_not_null()).then(pl.lit("a value"))
    values = pl.select(value=any_value, number=numbers)
    if "times" in contract:
        text = local_texts(rows, job.cleaning, column)
        values = values.with_columns(is_time=_are_times(text, contract["times"]))
    return not _errors(contract, values)


def _are_times(text: pl.Series, demand: Times) -> pl.Series:
    found = read_times(text, demand["format"])
    return found["is_read"] & (found["day"].is_not_null() | (not demand["needs_day"]))


def _errors(contract: Contract, values: pl.DataFrame) -> list[SchemaError]:
    try:
        with checking_values():
            contract_schema(contract).validate(values, lazy=True)
    except SchemaErrors as errors:
        return list(errors.schema_errors)
    return []


def _values_without(rows: StoredRows, invalid: NDArray[np.int64]) -> pl.DataFrame:
    """Return the shard's values in their stored order, so that codes still index them."""
    values = read_values(rows.store, rows.entry)
    sizes = dict(values.group_by("dimension").len().iter_rows())
    codes = rows.codes([name for name in rows.facts["columns"] if name in sizes])
    lost = [np.bincount(cells[invalid], minlength=sizes[name]) for name, cells in codes.items()]
    counts = values["count"] - np.concatenate([np.empty(0, np.int64), *lost])
    return values.with_columns(count=counts).drop("code")
