"""Holding one shard to the columns' contracts, and to a user's Pandera schema."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl
from pandera.errors import SchemaErrors

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checked import checking_values
from fuzzyrules.schemas.contracts import contract_schema
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Facts
from fuzzyrules.tasks.load import shards
from fuzzyrules.tasks.validate.cells import CHECK_STAGE, FAILURES, Cleaning
from fuzzyrules.tasks.validate.numbers import number
from fuzzyrules.tasks.validate.user_schema import schema_failures

VERSION = 1


@dataclass(frozen=True)
class Check:
    shard: str
    cleaning: Cleaning
    contracts: dict[str, dict[str, Any]]
    schema: Any


def check_shard(store: Store, check: Check) -> Entry:
    """An entry with the shard's failures and, if there are any, the other rows' value counts."""
    shard = store.get(shards.STAGE, check.shard)
    row_count = shard.facts["rows"]
    found = [pl.DataFrame(schema=tables.FAILURE_COLUMNS)]
    if check.schema is not None:  # code has no fingerprint, so what it finds stands in for one
        found.append(schema_failures(shard.read(shards.ROWS), check.schema, check.cleaning.missing))
    key = fingerprints.of_content(
        [CHECK_STAGE, VERSION, check.shard, asdict(check.cleaning), check.contracts],
        *(one.write_json().encode() for one in found[1:]),
    )

    def build(draft: Draft) -> Facts:
        failures = pl.concat([*found, *_contract_failures(store, shard, check)])
        draft.write(FAILURES, failures.sort(pl.all()), tables.failures(row_count))
        invalid = failures["row"].unique().to_numpy() - 1
        if len(invalid):
            remaining = _values_without(store, shard, invalid)
            draft.write(shards.VALUES, remaining, tables.values(row_count - len(invalid)))
        return {"rows": row_count, "invalid": len(invalid)}

    return store.find_or_put(CHECK_STAGE, key, build)[0]


def _contract_failures(store: Store, shard: Entry, check: Check) -> Iterator[pl.DataFrame]:
    cleaned = check.cleaning.clean(shards.read_values(store, shard), shard.facts["list_columns"])
    for column, contract in check.contracts.items():
        values = cleaned.filter(dimension=pl.lit(column)).with_columns(
            number=number(pl.col("value"), contract["decimal"] or ".")
        )
        for name, failing in _failing_values(values, contract):
            rows = pl.DataFrame(
                shards.read_codes(store, shard, [column])[column], {"code": pl.UInt32}
            )
            yield (
                rows.with_row_index("row", offset=1)
                .join(failing, on="code")
                .select(
                    row=pl.col("row").cast(pl.Int64),
                    column=pl.lit(column),
                    check=pl.lit(name),
                    value="value",
                )
            )


def _failing_values(values: pl.DataFrame, contract: Facts) -> list[tuple[str, pl.DataFrame]]:
    try:
        with checking_values():
            contract_schema(contract).validate(values, lazy=True)
    except SchemaErrors as errors:
        return [
            (error.check.name, values.filter(~error.check_output.to_series()))
            for error in errors.schema_errors
        ]
    return []


def _values_without(store: Store, shard: Entry, rows: np.ndarray) -> pl.DataFrame:
    """The shard's values in their stored order, so that codes still index them."""
    values = shards.read_values(store, shard)
    sizes = dict(values.group_by("dimension").len().iter_rows())
    codes = shards.read_codes(store, shard, shard.facts["columns"])
    lost = [np.bincount(one[rows], minlength=sizes[name]) for name, one in codes.items()]
    return values.with_columns(pl.col("count") - pl.Series(np.concatenate(lost))).drop("code")
