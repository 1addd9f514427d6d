"""Checking one shard against the columns' contracts, and against a user's Pandera schema."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pandera.errors import SchemaErrors

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checking import checking_values, passing_rows
from fuzzyrules.schemas.contracts import Contract, contract_schema
from fuzzyrules.schemas.facts import CheckFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.load.stored_rows import VALUES, StoredRows, read_values
from fuzzyrules.tasks.validate.cells import CHECKS, FAILURES, Cleaning
from fuzzyrules.tasks.validate.numbers import with_numbers
from fuzzyrules.tasks.validate.user_schema import UserSchema

VERSION = 1


@dataclass(frozen=True)
class CheckJob:
    shard: str
    cleaning: Cleaning
    contracts: dict[str, Contract]
    schema: UserSchema | pl.DataFrame | None
    """The schema, or this shard's failures if the whole table was checked at once."""


def check_shard(store: Store, job: CheckJob) -> Entry[CheckFacts]:
    """Store the shard's failures and, if there are any, the value counts of the other rows."""
    rows = StoredRows.of(store, job.shard)
    row_count = rows.facts["rows"]
    if isinstance(job.schema, UserSchema):
        of_schema = job.schema.failures(store, [job.shard])
    else:
        of_schema = [] if job.schema is None else [job.schema]
    # A schema may hold code, which has no hash, so what it finds goes into the key.
    key = fingerprints.of_content(
        [CHECKS, VERSION, job.shard, asdict(job.cleaning), job.contracts],
        *(failures.write_json().encode() for failures in of_schema),
    )

    def build(draft: Draft) -> CheckFacts:
        none = pl.DataFrame(schema=tables.FAILURE_COLUMNS)
        failures = pl.concat([none, *of_schema, *_contract_failures(rows, job)])
        draft.write(FAILURES, failures.sort(pl.all()), tables.failures(row_count))
        invalid = failures["row"].unique().to_numpy() - 1
        if len(invalid):
            remaining = _values_without(rows, invalid)
            draft.write(VALUES, remaining, tables.values(row_count - len(invalid)))
        return {"rows": row_count, "invalid": len(invalid)}

    return store.find_or_put(CHECKS, key, build)[0]


def _contract_failures(rows: StoredRows, job: CheckJob) -> Iterator[pl.DataFrame]:
    cells = read_values(rows.store, rows.entry)
    cleaned = job.cleaning.clean(cells, rows.facts["list_columns"])
    for column, contract in job.contracts.items():
        values = with_numbers(cleaned.filter(dimension=pl.lit(column)), contract["decimal"] or ".")
        try:
            with checking_values():
                contract_schema(contract).validate(values, lazy=True)
        except SchemaErrors as errors:
            codes = pl.DataFrame(rows.codes([column])[column], {"code": pl.UInt32})
            codes = codes.with_columns(row=pl.int_range(pl.len()) + 1, column=pl.lit(column))
            for error in errors.schema_errors:
                failing = codes.join(values.filter(~passing_rows(error)), on="code")
                yield failing.select("row", "column", check=pl.lit(error.check.name), value="value")


def _values_without(rows: StoredRows, invalid: NDArray[np.int64]) -> pl.DataFrame:
    """Return the shard's values in their stored order, so that codes still index them."""
    values = read_values(rows.store, rows.entry)
    sizes = dict(values.group_by("dimension").len().iter_rows())
    codes = rows.codes(rows.facts["columns"])
    lost = [np.bincount(cells[invalid], minlength=sizes[name]) for name, cells in codes.items()]
    return values.with_columns(pl.col("count") - pl.Series(np.concatenate(lost))).drop("code")
