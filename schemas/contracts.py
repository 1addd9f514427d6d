"""A column's contract, as a Pandera schema over its distinct values and their numbers."""

from typing import NotRequired, TypedDict

import pandera.polars as pandera
import polars as pl

from fuzzyrules.schemas.checking import Condition, Schema, with_checks


class Times(TypedDict):
    format: str
    needs_day: bool


class Contract(TypedDict):
    nullable: bool
    allowed: list[str] | None
    min: float | None
    max: float | None
    decimal: str | None
    """The decimal mark of a column that must hold numbers, and None for any other."""
    whole: NotRequired[bool]
    times: NotRequired[Times]


class ColumnValues(pandera.DataFrameModel):
    """The distinct values of one column, each with its number if it is one."""

    value: str = pandera.Field(nullable=True)
    number: float = pandera.Field(nullable=True)
    is_time: bool | None


def contract_schema(contract: Contract) -> Schema:
    """Return a schema with one check for each setting, named after it."""
    value, number = pl.col("value"), pl.col("number")
    conditions: dict[str, Condition] = {}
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
    if contract.get("whole"):
        conditions["whole"] = number == number.floor()
    if "times" in contract:
        conditions["date"] = value.is_null() | pl.col("is_time")
    return with_checks(ColumnValues, conditions)
