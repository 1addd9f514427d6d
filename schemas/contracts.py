"""A column's contract, as a Pandera schema over its distinct values and their numbers."""

from typing import Any

import pandera.polars as pandera
import polars as pl


def contract_schema(contract: dict[str, Any]) -> pandera.DataFrameSchema:
    """For a table of `value` and `number`. Each check is named after its setting."""
    value, number = pl.col("value"), pl.col("number")
    conditions = {}
    if not contract["nullable"]:
        conditions["nullable"] = value.is_not_null()
    if contract["allowed"] is not None:
        conditions["allowed"] = value.is_in(contract["allowed"])
    if contract["decimal"]:
        conditions["number"] = value.is_null() | number.is_not_null()
    if contract["min"] is not None:
        conditions["min"] = number >= contract["min"]
    if contract["max"] is not None:
        conditions["max"] = number <= contract["max"]
    return pandera.DataFrameSchema(
        checks=[_check(name, condition) for name, condition in conditions.items()]
    )


def _check(name: str, condition: pl.Expr) -> pandera.Check:
    return pandera.Check(lambda table: table.lazyframe.select(condition), name=name)
