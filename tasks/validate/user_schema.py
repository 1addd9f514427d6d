"""Running a user's own Pandera schema, for Polars or for pandas, on a shard.

Columns whose types the source declares reach Pandera as they are. The others are first given the
types that the schema declares, and are numbers where it declares none and they hold nothing else.
"""

import copy
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl
from pandera.errors import SchemaError, SchemaErrors

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checking import checking_values
from fuzzyrules.schemas.errors import ContractError
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.load.stored_rows import StoredRows, read_values
from fuzzyrules.tasks.validate.cells import Cleaning, Table
from fuzzyrules.tasks.validate.conversion import converted
from fuzzyrules.tasks.validate.numbers import NumberStyle, number_styles, require_clear_mark

_WIDE_INTEGERS = {"Int128": pl.Int128, "UInt128": pl.UInt128}
_PANDAS_TYPES: dict[str, pl.DataType] = {
    "int": pl.Int64(), "uint": pl.UInt64(), "float": pl.Float64(), "decimal": pl.Float64(),
    "bool": pl.Boolean(), "date": pl.Datetime("us"), "timedelta": pl.Duration("ns"),
}  # fmt: skip
_WRONG_TYPE = "dtype"


class _Failure(NamedTuple):
    column: str | None
    check: str
    positions: pl.Series


@dataclass(frozen=True)
class UserSchema:
    schema: Any
    styles: dict[str, NumberStyle]
    """How the text columns that may be read as numbers spell them, over the whole table."""

    @staticmethod
    def of(schema: Any, store: Store, table: Table, decimal: str | None) -> "UserSchema":
        """Prepare a schema, which this changes, for the shards of one table."""
        index_names = getattr(schema.index, "names", [None])
        if set(index_names) <= set(table.columns):  # a named pandas index is loaded as a column
            schema = schema.reset_index()
        for name, column in schema.columns.items():
            if column.required and not column.regex and name not in table.columns:
                raise ContractError(
                    f"The schema wants a column {name!r} that the table lacks; "
                    "fix the table or the schema."
                )
        for part in (schema, *schema.columns.values()):
            part.drop_invalid_rows = False
            for check in part.checks:
                check.n_failure_cases = None
        shards = [StoredRows.of(store, shard.key).facts for shard in table.shards]
        untyped = {name for s in shards for name in set(s["columns"]) - set(s.get("typed", ()))}
        sees_all = bool(schema.checks or schema.parsers)
        types = {name: _declared_type(schema, name) for name in untyped}
        numeric = [name for name, kind in types.items() if kind and _innermost(kind).is_numeric()]
        undeclared = [
            name for name, kind in types.items() if not kind and (sees_all or _column(schema, name))
        ]
        styles = number_styles(table.values(store, numeric + undeclared), decimal)
        for name in sorted(styles.keys() & numeric):
            require_clear_mark(name, styles[name])
        return UserSchema(schema, styles)

    def failures(self, rows: StoredRows, cleaning: Cleaning) -> pl.DataFrame:
        """Return row, column, check and value for each failure in the shard."""
        frame, unreadable = self._typed_frame(rows, cleaning)
        found = [*unreadable, *self._verdict(frame, rows)]
        failing = {failure.column for failure in found}
        texts = rows.texts([name for name in rows.facts["columns"] if name in failing])
        table = pl.concat(
            [pl.DataFrame(schema=tables.FAILURE_COLUMNS)]
            + [_listed(failure, texts, cleaning) for failure in found]
        ).unique()
        # Pandera saw a null in place of an unreadable cell, so its other verdicts there are void.
        is_wrong_type = pl.col("check") == _WRONG_TYPE
        return table.filter(is_wrong_type | ~is_wrong_type.any().over("row", "column")).sort(
            pl.all()
        )

    def _typed_frame(
        self, rows: StoredRows, cleaning: Cleaning
    ) -> tuple[pl.DataFrame, list[_Failure]]:
        """Return the frame for Pandera, and the cells that cannot have their declared type."""
        facts, unreadable = rows.facts, []
        columns = {cells.name: cells for cells in rows.frame()}
        markers = read_values(rows.store, rows.entry).filter(cleaning.is_marker(pl.col("value")))
        for name, text in rows.texts(markers["dimension"].unique().to_list()).items():
            kept = pl.when(~cleaning.is_marker(pl.lit(text))).then(pl.lit(columns[name]))
            columns[name] = pl.select(kept).to_series()
        for name, cells in columns.items():
            if name in facts.get("typed", ()):
                wide = _WIDE_INTEGERS.get(facts.get("dtypes", {}).get(name, ""))
                columns[name] = cells.cast(wide) if wide else cells
            elif (kind := self._wanted_type(name, cells, rows)) and kind != cells.dtype:
                columns[name] = self._converted(name, cells, kind, rows)
                lost = cells.is_not_null() & columns[name].is_null()
                unreadable.append(_Failure(name, _WRONG_TYPE, lost.arg_true()))
        return pl.DataFrame(columns), [failure for failure in unreadable if len(failure.positions)]

    def _wanted_type(self, name: str, cells: pl.Series, rows: StoredRows) -> pl.DataType | None:
        if declared := _declared_type(self.schema, name):
            return declared
        if name in rows.facts["list_columns"]:
            return pl.List(pl.String) if cells.dtype == pl.String else None
        style = self.styles.get(name)
        if cells.dtype == pl.String and style and style.are_all_numbers and not style.ambiguous:
            return pl.Int64() if style.are_all_whole else pl.Float64()
        return None

    def _converted(
        self, name: str, cells: pl.Series, kind: pl.DataType, rows: StoredRows
    ) -> pl.Series:
        is_text, style = cells.dtype == pl.String, self.styles.get(name)
        text = cells if is_text else rows.texts([name])[name].set(cells.is_null(), None)
        try:
            return converted(text, kind, style.mark if style and is_text else ".")
        except pl.exceptions.PolarsError:
            raise ContractError(
                f"Column {name!r} cannot be read as the schema's {kind}; declare another type."
            ) from None

    def _verdict(self, frame: pl.DataFrame, rows: StoredRows) -> Iterator[_Failure]:
        """Run Pandera. A cell that it cannot coerce hides all else, so it runs again without it."""
        schema, positions = copy.deepcopy(self.schema), pl.int_range(frame.height, eager=True)
        while len(positions):
            left = frame if len(positions) == frame.height else frame[positions]
            cases = _failure_cases(
                schema, left if _is_polars(schema) else _pandas(left, schema, rows)
            )
            of_rows = cases.drop_nulls("index")
            uncoerced = of_rows.filter(pl.col("check").str.starts_with("coerce_dtype"))
            if uncoerced.is_empty() and of_rows.height < cases.height:
                raise _table_error(cases.filter(pl.col("index").is_null()))
            told = (
                uncoerced.with_columns(check=pl.lit(_WRONG_TYPE)) if uncoerced.height else of_rows
            )
            for column, check, failing in told.group_by("column", "check").agg("index").rows():
                yield _Failure(column, check, positions.gather(failing))
            if uncoerced.is_empty():
                return
            positions = positions.filter(~positions.is_in(positions[uncoerced["index"]].implode()))


def _is_polars(schema: Any) -> bool:
    return "polars" in type(schema).__module__


def _column(schema: Any, name: str) -> Any:
    """Return the schema's Column for this name, if it has one."""
    if name in schema.columns:
        return schema.columns[name]
    matches = re.fullmatch if _is_polars(schema) else re.match
    patterns = (column for column in schema.columns.values() if column.regex)
    return next((column for column in patterns if matches(column.name, name)), None)


def _declared_type(schema: Any, name: str) -> pl.DataType | None:
    """Return the Polars type that is, or for pandas comes nearest to, the column's declared one."""
    declared = schema.dtype or getattr(_column(schema, name), "dtype", None)
    if declared is None:
        return None
    if _is_polars(schema):
        return pl.Series(dtype=declared.type).dtype  # which fills in a bare class's parameters
    if zone := getattr(declared.type, "tz", None):
        return pl.Datetime("us", str(zone))
    spelled = str(declared).lower()
    return next(
        (_PANDAS_TYPES[key] for key in _PANDAS_TYPES if spelled.startswith(key)), pl.String()
    )


def _innermost(kind: Any) -> Any:
    return _innermost(kind.inner) if isinstance(kind, pl.List) else kind


def _pandas(frame: pl.DataFrame, schema: Any, rows: StoredRows) -> Any:
    """Return the frame as pandas would hold it, and adapt the schema to untyped columns."""
    import pandas as pd

    table, typed, dtypes = (
        frame.to_pandas(),
        rows.facts.get("typed", ()),
        rows.facts.get("dtypes", {}),
    )
    for cells in frame:
        name, column = cells.name, _column(schema, cells.name)
        if name not in typed and column is not None and column.dtype is not None:
            column.coerce = True
            if cells.has_nulls() and re.match("u?int|bool$", spelled := str(column.dtype)):
                # NumPy's integers and truth values cannot be missing, but pandas' own can.
                nullable = (
                    spelled.replace("int", "Int").replace("uI", "UI").replace("bool", "boolean")
                )
                column.dtype = nullable
        elif name in typed and dtypes.get(name, str(table[name].dtype)) != str(table[name].dtype):
            with suppress(TypeError, ValueError):  # then the nearest type that Polars gave stays
                table[name] = pd.Series(cells.to_list(), dtype=dtypes[name])
    return table


def _failure_cases(schema: Any, table: Any) -> pl.DataFrame:
    """Return column, check, failure_case and index, which is null for the table as a whole."""
    kinds = {"column": pl.String, "check": pl.String, "failure_case": pl.String, "index": pl.Int64}
    try:
        with checking_values():
            schema.validate(table, lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases
        if not _is_polars(schema):
            texts = cases[["column", "check", "failure_case"]].astype("string")
            cases = pl.from_pandas(texts.assign(index=cases["index"].astype("Int64")))
        chosen: pl.DataFrame = cases.select(*kinds).cast(kinds)
        return chosen
    except (SchemaError, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0][:200].rstrip(".")
        raise ContractError(
            f"The table fails the schema ({cause}); fix the table or the schema."
        ) from None
    return pl.DataFrame(schema=kinds)


def _table_error(cases: pl.DataFrame) -> ContractError:
    column, check, case, _ = cases.row(0)
    found = f"{column}: {case[:200]}" if column and case else column or (case or "")[:200]
    return ContractError(
        f"The table as a whole fails the schema's check {check} ({found}); "
        "fix the table or the schema."
    )


def _listed(failure: _Failure, texts: Mapping[str, pl.Series], cleaning: Cleaning) -> pl.DataFrame:
    column, value = None, pl.lit(None, pl.String)
    if failure.column is not None and failure.column in texts:
        column, text = failure.column, pl.lit(texts[failure.column].gather(failure.positions))
        value = pl.when(~cleaning.is_marker(text)).then(text)
    return pl.DataFrame({"row": failure.positions.cast(pl.Int64) + 1}).with_columns(
        column=pl.lit(column, pl.String), check=pl.lit(failure.check), value=value
    )
