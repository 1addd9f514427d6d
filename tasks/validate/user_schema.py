"""Running a user's own Pandera schema, for Polars or for pandas, on stored rows.

Columns whose types the source declares reach Pandera as they are. The others are first given the
types that the schema declares, and are numbers where it declares none and they hold nothing else.
"""

import copy
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import polars as pl
from pandera.errors import SchemaError

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.checking import checking_values, is_checked_in_batches
from fuzzyrules.schemas.errors import ContractError
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.validate import schema_failures
from fuzzyrules.tasks.validate.conversion import converted, declared_type
from fuzzyrules.tasks.validate.schema_failures import WRONG_TYPE, Failure, columns_for, is_polars

_WIDE_INTEGERS = {"Int128": pl.Int128, "UInt128": pl.UInt128}
_CELL_CHECKS = {
    "equal_to", "not_equal_to", "greater_than", "greater_than_or_equal_to", "less_than",
    "less_than_or_equal_to", "in_range", "isin", "notin", "str_contains", "str_endswith",
    "str_length", "str_matches", "str_startswith",
}  # fmt: skip


class UserSchema:
    """A user's schema, prepared for the shards of one table. The given schema is modified."""

    def __init__(self, schema: Any, facts: TableFacts) -> None:
        table = facts.table
        if set(getattr(schema.index, "names", [None])) <= set(table.columns):
            schema = schema.reset_index()  # a named pandas index is loaded as a column
        self.schema, self.columns, self.cleaning = schema, table.columns, table.cleaning
        parts = [schema, *schema.columns.values()]
        for part in parts:
            part.drop_invalid_rows = False
            for check in part.checks:
                check.n_failure_cases = None
        self.required = [
            name
            for name, column in schema.columns.items()
            if column.required
            and not (column.regex or schema.add_missing_columns or schema.parsers)
        ]
        if lacking := [name for name in self.required if name not in table.columns]:
            raise ContractError(
                f"The schema wants a column {lacking[0]!r} that the table lacks; "
                "fix the table or the schema."
            )
        has_code = any(map(_may_compare_rows, parts))
        compares_rows = has_code or schema.index is not None or any(part.unique for part in parts)
        self.needs_whole_table = compares_rows and not is_checked_in_batches(schema)
        sees_all = has_code or schema.checks or schema.dtype or schema.unique
        self.checked_columns = [
            name for name in table.columns if sees_all or columns_for(schema, name)
        ]

        self.untyped = {
            name
            for reader in facts.readers()
            for name in set(reader.present).intersection(self.checked_columns)
            if not reader.is_declared(name)
        }
        self.types = {name: declared_type(schema, name) for name in sorted(self.untyped)}
        self.marks: dict[str, str] = {}
        for column in facts.tallied(self.types):
            dtype = self.types[column.name]
            if not dtype and column.cells and column.is_numeric and not column.comma_doubt:
                dtype = pl.Int64() if column.tally["whole"] == column.cells else pl.Float64()
            if dtype and _innermost(dtype).is_numeric():
                self.marks[column.name] = column.decimal_mark()
                self.types[column.name] = dtype
        for_pandas = [] if is_polars(schema) else facts.tallied(self.checked_columns)
        self.with_nulls = {column.name for column in for_pandas if column.missing}

    def failures(self, store: Store, shards: Sequence[Shard]) -> list[pl.DataFrame]:
        """Check some shards as one frame. Return row, column, check and value for each shard."""
        readers = [ShardReader(store, shard, self.cleaning) for shard in shards]
        frames, unreadable = zip(*map(self._typed_frame, readers), strict=True)
        try:
            frame = pl.concat(frames, how="diagonal_relaxed")
            with checking_values():
                failed = list(
                    schema_failures.polars_failures(self.schema, frame)
                    if is_polars(self.schema)
                    else schema_failures.pandas_failures(*self._for_pandas(frame, readers[0]))
                )
        except (SchemaError, pl.exceptions.PolarsError) as error:
            cause = str(error).partition("\n")[0][:200].rstrip(".")
            raise ContractError(
                f"The table fails the schema ({cause}); fix the table or the schema."
            ) from None
        by_shard, start = [], 0
        for reader, failures in zip(readers, unreadable, strict=True):
            stop = start + reader.rows
            for column, check, positions in failed:
                within = positions.filter(positions.is_between(start, stop - 1))
                failures.append(Failure(column, check, within - start))
            by_shard.append(self._failure_table(failures, reader))
            start = stop
        return by_shard

    def _typed_frame(self, reader: ShardReader) -> tuple[pl.DataFrame, list[Failure]]:
        """Return the frame for Pandera, and the cells that cannot have their declared type."""
        columns, unreadable = reader.frame().to_dict(), []
        for name, cells in columns.items():
            if name not in self.checked_columns:  # only its name matters, so it need take no memory
                columns[name] = pl.repeat(None, len(cells), eager=True)
                continue
            if reader.may_have_markers(name):
                text = pl.lit(reader.raw_texts([name])[name])
                kept = pl.when(~self.cleaning.is_marker(text, name)).then(pl.lit(cells))
                cells = columns[name] = pl.select(kept).to_series()
            if reader.is_declared(name):
                wide = _WIDE_INTEGERS.get(reader.source_type(name) or "")
                columns[name] = cells.cast(wide) if wide else cells
            elif (dtype := self._wanted_type(name, cells, reader)) and dtype != cells.dtype:
                is_text = cells.dtype == pl.String
                texts = cells if is_text else reader.texts(name).set(cells.is_null(), None)
                mark = self.marks.get(name, ".") if is_text else "."
                columns[name] = converted(texts.alias(name), dtype, mark)
                lost = cells.is_not_null() & columns[name].is_null()
                unreadable.append(Failure(name, WRONG_TYPE, lost.arg_true()))
        return pl.DataFrame(columns), unreadable

    def _wanted_type(self, name: str, cells: pl.Series, reader: ShardReader) -> pl.DataType | None:
        if (declared := declared_type(self.schema, name)) or cells.dtype != pl.String:
            return declared
        return pl.List(pl.String) if name in reader.list_columns else self.types[name]

    def _for_pandas(self, frame: pl.DataFrame, reader: ShardReader) -> tuple[Any, Any]:
        """Return the schema adapted to untyped columns, and the frame as pandas would hold it."""
        import pandas as pd

        schema, table = copy.deepcopy(self.schema), frame.to_pandas(date_as_object=True)
        for name in (name for name in self.checked_columns if name in frame):
            cells, dtype = frame[name], reader.source_type(name)
            parts = [part for part in (schema, *columns_for(schema, name)) if part.dtype]
            if cells.dtype == pl.List:  # Polars gives NumPy arrays
                table[name] = pd.Series(cells.to_list(), dtype=object)
            if name in self.untyped:
                for part in parts:
                    part.coerce, spelled = True, str(part.dtype)
                    if cells.has_nulls() and re.match("u?int|bool$", spelled):
                        # NumPy's integers and Booleans cannot be missing, but pandas' own can.
                        part.dtype = spelled.title().replace("Ui", "UI").replace("Bool", "boolean")
                        table[name] = cells.to_pandas(use_pyarrow_extension_array=True)
            elif dtype == "category":  # the store keeps neither unused categories nor their order
                for part in parts:
                    part.coerce |= str(part.dtype) == "category"
            elif dtype and dtype != str(table[name].dtype):
                with suppress(TypeError, ValueError):  # then the type that Polars gave stays
                    table[name] = pd.Series(cells.to_list(), dtype=dtype)
            elif not dtype and name in self.with_nulls and table[name].dtype.kind in "iub":
                table[name] = table[name].astype(object if cells.dtype == pl.Boolean else float)
        return schema, table

    def _failure_table(self, failures: list[Failure], reader: ShardReader) -> pl.DataFrame:
        absent = set(self.columns).difference(reader.present)
        failures = [one for one in failures if len(one.positions) and one.column not in absent]
        failing = {failure.column for failure in failures}
        texts = reader.raw_texts([name for name in self.columns if name in failing])
        pieces = [pl.DataFrame(schema=tables.FAILURE_COLUMNS)]
        for column, check, positions in failures:
            piece = pl.select(row=positions.cast(pl.Int64) + 1, check=pl.lit(check))
            if column in texts:
                text = pl.lit(texts[column].gather(positions))
                value = self.cleaning.unmarked(text, column)
                piece = piece.with_columns(column=pl.lit(column), value=value)
            pieces.append(piece)
        # Pandera saw a null in place of an unreadable cell, so its other failures there are void.
        is_wrong_type = pl.col("check") == WRONG_TYPE
        is_valid = is_wrong_type | ~is_wrong_type.any().over("row", "column")
        return pl.concat(pieces, how="diagonal").unique().filter(is_valid).sort(pl.all())


def _may_compare_rows(part: Any) -> bool:
    """Whether a schema or column has a parser or a check that may look at more than one row."""
    of_cells = (check.element_wise or check.name in _CELL_CHECKS for check in part.checks)
    return bool(part.parsers) or not all(of_cells)


def _innermost(dtype: Any) -> Any:
    return _innermost(dtype.inner) if isinstance(dtype, pl.List) else dtype
