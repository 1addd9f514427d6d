"""Asking Pandera which rows of a frame fail a user's schema."""

import copy
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandera.polars as pandera
import polars as pl
from pandera.errors import SchemaError, SchemaErrors

from fuzzyrules.schemas.checking import check_name, passing_rows
from fuzzyrules.schemas.errors import ContractError

WRONG_TYPE = "dtype"
_COERCION = "coerce_dtype"


class Failure(NamedTuple):
    column: str | None
    check: str
    positions: pl.Series


def is_polars(schema: Any) -> bool:
    return isinstance(schema, pandera.DataFrameSchema)


def columns_for(schema: Any, name: str) -> list[Any]:
    """Return the schema's Column of this name, or else those whose regex matches it."""
    if name in schema.columns:
        return [schema.columns[name]]
    matches = re.fullmatch if is_polars(schema) else re.match
    return [column for key, column in schema.columns.items() if column.regex and matches(key, name)]


def polars_failures(schema: Any, frame: pl.DataFrame) -> Iterator[Failure]:
    """Yield the failures of a Polars frame. If there are any, the checks run one by one.

    `lazy=True` would run all at once, but it crashes on a failing Duration or Binary cell.
    """
    if (first_error := _error(schema, frame)) is None:
        return
    if schema.dtype and not schema.columns:
        schema = schema.add_columns({name: pandera.Column() for name in frame.columns})
    name, has_rows = first_error.schema.name, first_error.check_output is not None
    if check_name(first_error).startswith(_COERCION) and has_rows and name in frame.columns:
        # Such a cell hides its column's other failures. Pandera also lists the nulls.
        uncoerced = ~passing_rows(first_error) & frame[name].is_not_null()
        if uncoerced.any():
            yield Failure(name, WRONG_TYPE, uncoerced.arg_true())
            emptied = pl.when(~uncoerced).then(frame[name])
            yield from polars_failures(schema, frame.with_columns(emptied))
            return
    try:
        parsed = _types_only(schema).validate(frame)
    except SchemaError as error:
        raise _table_error(error.schema.name, check_name(error), error.failure_cases) from None
    errors = [_error(single, parsed) for single in _single_checks(schema, parsed.columns)]
    for failed in list(filter(None, errors)) or [first_error]:
        name, check = failed.schema.name, check_name(failed)
        if failed.check_output is None or failed.check_output.height != frame.height:
            raise _table_error(name, check, failed.failure_cases)
        yield Failure(name, check, (~passing_rows(failed)).arg_true())


def _error(schema: Any, frame: pl.DataFrame) -> SchemaError | None:
    try:
        schema.validate(frame)
    except SchemaError as error:
        return error
    return None


def _types_only(schema: Any) -> Any:
    """Return a schema that parses and coerces as this one does, but checks no value."""
    schema = copy.deepcopy(schema)
    schema.checks, schema.unique = [], None
    for column in schema.columns.values():
        column.checks, column.unique, column.nullable = [], False, True
    return schema


def _single_checks(schema: Any, names: list[str]) -> Iterator[Any]:
    """Yield a schema for each check of values that this one makes."""
    yield from (pandera.DataFrameSchema(unique=group) for group in _unique_groups(schema))
    yield from (pandera.DataFrameSchema(checks=check) for check in schema.checks)
    for name in names:
        for column in columns_for(schema, name):
            options: list[Any] = [{"nullable": column.nullable}, {"unique": column.unique}]
            for option in options + [{"checks": check} for check in column.checks]:
                yield pandera.DataFrameSchema({name: pandera.Column(**{"nullable": True} | option)})


def _unique_groups(schema: Any) -> list[list[str]]:
    """Return each set of columns that must be unique. Pandera stops at the first that is not."""
    unique = schema.unique or []
    return unique if all(isinstance(group, list) for group in unique) else [unique]


def pandas_failures(schema: Any, table: Any) -> Iterator[Failure]:
    """Yield the failures of a pandas frame whose index holds the rows' positions."""
    try:
        schema.validate(table, lazy=True)
        return
    except SchemaErrors as errors:
        cases = errors.failure_cases
        if cases.empty:  # Pandera lists no cell that is missing
            raise _table_error(None, check_name(errors.schema_errors[0]), None) from None
    if len(groups := _unique_groups(schema)) > 1:
        for group in groups:
            yield from pandas_failures(type(schema)(unique=group), table)
    of_rows = cases[cases["index"].notna()]
    is_uncoerced = of_rows["check"].str.startswith(_COERCION)
    if len(uncoerced := of_rows[is_uncoerced]):
        # Such a cell leaves its column with the wrong type, so the other rows are checked again.
        yield from pandas_failures(schema, table.drop(index=set(uncoerced["index"])))
        duplicated = of_rows["check"].str.endswith("uniqueness")
        of_rows = of_rows.assign(check=of_rows["check"].mask(is_uncoerced, WRONG_TYPE))
        of_rows = of_rows[is_uncoerced | duplicated]
    elif len(of_rows) < len(cases):
        case = cases[cases["index"].isna()].iloc[0]
        raise _table_error(case["column"], case["check"], case["failure_case"])
    for (column, check), failing in of_rows.groupby(["column", "check"], dropna=False)["index"]:
        yield Failure(column, check, pl.Series(failing.to_numpy("int64")))


def _table_error(column: Any, check: str, case: Any) -> ContractError:
    parts = (part.partition("\n")[0][:200] for part in (column, case) if isinstance(part, str))
    detail = ": ".join(parts)
    return ContractError(
        f"The table as a whole fails the schema's check {check}{detail and f' ({detail})'}; "
        "fix the table or the schema."
    )
