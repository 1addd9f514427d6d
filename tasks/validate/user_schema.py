"""Running a user's own Pandera schema, for Polars or for pandas, on a shard."""

import copy
from collections.abc import Iterator
from typing import Any

import polars as pl
from pandera.errors import SchemaErrors

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checked import checking_values
from fuzzyrules.schemas.errors import InputError, SettingsError

_BOOLEANS = {"true": True, "false": False}


def schema_failures(rows: pl.DataFrame, schema: Any, missing: list[str]) -> pl.DataFrame:
    """Stored cells are text, so each is first read as the type that the schema asks for."""
    schema = copy.deepcopy(schema.to_schema() if hasattr(schema, "to_schema") else schema)
    if not hasattr(schema, "validate") or not hasattr(schema, "columns"):
        raise SettingsError("schema must be a Pandera DataFrameSchema or DataFrameModel.")
    for name, column in schema.columns.items():
        if column.required and not column.regex and name not in rows.columns:
            raise InputError(
                f"The schema wants a column {name!r} that the table lacks; "
                "mend the table or the schema."
            )
    schema.drop_invalid_rows, schema.coerce = False, False
    for column in schema.columns.values():
        column.coerce = column.dtype is not None
    texts = {cells.name: _text(cells, missing) for cells in rows}
    typed = {name: _typed(cells, schema.columns.get(name)) for name, cells in texts.items()}
    found = [pl.DataFrame(schema=tables.FAILURE_COLUMNS)]
    for name, cells in texts.items():
        unreadable = (cells.is_not_null() & typed[name].is_null()).arg_true()
        found.append(_failures(unreadable, name, "dtype", cells.gather(unreadable)))
    for column, check, positions in _broken(pl.DataFrame(typed), schema):
        values = texts[column].gather(positions) if column in texts else None
        found.append(_failures(positions, column if column in texts else None, check, values))
    failures = pl.concat(found).unique(maintain_order=True)
    unread = failures.filter(check="dtype").select("row", "column")
    echoes = failures.join(unread, on=["row", "column"], how="semi").filter(
        pl.col("check") != "dtype"
    )
    return failures.join(echoes, on=["row", "column", "check"], how="anti").sort(pl.all())


def _text(cells: pl.Series, missing: list[str]) -> pl.Series:
    text = cells.alias("cell").cast(pl.String)
    return text.set(text.is_in(missing).fill_null(False), None)


def _typed(text: pl.Series, column: Any) -> pl.Series:
    wanted = str(getattr(column, "dtype", "")).lower()
    if wanted.startswith(("int", "uint")):
        return text.cast(pl.Int64, strict=False)
    if wanted.startswith(("float", "decimal")):
        return text.cast(pl.Float64, strict=False)
    if wanted.startswith("bool"):
        return text.str.to_lowercase().replace_strict(_BOOLEANS, default=None)
    if wanted.startswith("date"):
        return pl.select(
            pl.coalesce(
                pl.lit(text).str.to_datetime(pattern, strict=False)
                for pattern in ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d")
            )
        ).to_series()
    return text


def _broken(table: pl.DataFrame, schema: Any) -> Iterator[tuple[str, str, pl.Series]]:
    is_for_polars = "polars" in type(schema).__module__
    try:
        with checking_values():
            if is_for_polars:
                schema.validate(table, lazy=True)
            else:
                schema.validate(table.to_pandas(), lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases
        rows = cases.to_dicts() if is_for_polars else cases.to_dict("records")
        grouped: dict[tuple[str, str], list[int]] = {}
        for case in rows:
            if case["index"] is None or case["index"] != case["index"]:
                raise InputError(
                    f"The table as a whole breaks the schema's check {case['check']} "
                    f"({case['column']}: {case['failure_case']}); mend the table or the schema."
                ) from None
            grouped.setdefault((case["column"], str(case["check"])), []).append(int(case["index"]))
        for (column, check), positions in grouped.items():
            yield column, check, pl.Series(positions)


def _failures(
    positions: pl.Series, column: str | None, check: str, values: pl.Series | None
) -> pl.DataFrame:
    return pl.DataFrame({"row": positions.cast(pl.Int64) + 1}).with_columns(
        column=pl.lit(column, pl.String),
        check=pl.lit(check),
        value=pl.lit(None, pl.String) if values is None else values,
    )
