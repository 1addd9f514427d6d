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
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.numbers import number_styles, require_clear_mark
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows, read_values
from fuzzyrules.tasks.validate import verdicts
from fuzzyrules.tasks.validate.conversion import converted, declared_type
from fuzzyrules.tasks.validate.verdicts import WRONG_TYPE, Failure, columns_for, is_polars

_WIDE_INTEGERS = {"Int128": pl.Int128, "UInt128": pl.UInt128}
_CELL_CHECKS = {
    "equal_to", "not_equal_to", "greater_than", "greater_than_or_equal_to", "less_than",
    "less_than_or_equal_to", "in_range", "isin", "notin", "str_contains", "str_endswith",
    "str_length", "str_matches", "str_startswith",
}  # fmt: skip


class UserSchema:
    """A schema, which this changes, prepared for the shards of one table."""

    def __init__(self, schema: Any, store: Store, table: Table, decimal: str | None) -> None:
        if set(getattr(schema.index, "names", [None])) <= set(table.columns):
            schema = schema.reset_index()  # a named pandas index is loaded as a column
        self.schema, self.cleaning = schema, table.cleaning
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
        self.seen = [name for name in table.columns if sees_all or columns_for(schema, name)]

        shards = [StoredRows.of(store, shard.key) for shard in table.shards]
        untyped = (set(rows.present).difference(rows.facts.get("typed", ())) for rows in shards)
        self.untyped = set().union(*untyped).intersection(self.seen)
        types = {name: declared_type(schema, name) for name in self.untyped}
        numeric = [name for name, kind in types.items() if kind and _innermost(kind).is_numeric()]
        undeclared = [name for name, kind in types.items() if not kind]
        self.styles = number_styles(table.values(store, numeric + undeclared), decimal)
        for name in sorted(self.styles.keys() & numeric):
            require_clear_mark(name, self.styles[name])
        self.with_nulls = {
            name
            for values in table.values(store, self.seen)
            for name in values.filter(pl.col("value").is_null())["dimension"]
        }

    def failures(self, store: Store, keys: Sequence[str]) -> list[pl.DataFrame]:
        """Check some shards as one frame. Return row, column, check and value for each shard."""
        shards = [StoredRows.of(store, key) for key in keys]
        frames, unreadable = zip(*map(self._typed_frame, shards), strict=True)
        try:
            frame = pl.concat(frames, how="diagonal_relaxed")
            with checking_values():
                found = list(
                    verdicts.polars_failures(self.schema, frame)
                    if is_polars(self.schema)
                    else verdicts.pandas_failures(*self._for_pandas(frame, shards[0]))
                )
        except (SchemaError, pl.exceptions.PolarsError) as error:
            cause = str(error).partition("\n")[0][:200].rstrip(".")
            raise ContractError(
                f"The table fails the schema ({cause}); fix the table or the schema."
            ) from None
        listed, start = [], 0
        for rows, failures in zip(shards, unreadable, strict=True):
            stop = start + rows.facts["rows"]
            for column, check, positions in found:
                within = positions.filter(positions.is_between(start, stop - 1))
                failures.append(Failure(column, check, within - start))
            listed.append(self._listed(failures, rows))
            start = stop
        return listed

    def _typed_frame(self, rows: StoredRows) -> tuple[pl.DataFrame, list[Failure]]:
        """Return the frame for Pandera, and the cells that cannot have their declared type."""
        facts, cleaning, unreadable = rows.facts, self.cleaning, []
        columns, values = rows.frame().to_dict(), read_values(rows.store, rows.entry)
        marked = {
            *values.filter(cleaning.is_marker(pl.col("value"), ""))["dimension"],
            *cleaning.by_column,
        }
        marked.update(rows.unlisted if cleaning.missing else ())
        for name, text in rows.texts([name for name in columns if name in marked]).items():
            kept = pl.when(~cleaning.is_marker(pl.lit(text), name)).then(pl.lit(columns[name]))
            columns[name] = pl.select(kept).to_series()
        for name, cells in columns.items():
            if name not in self.seen:  # only its name matters, so it need take no memory
                columns[name] = pl.repeat(None, len(cells), eager=True)
            elif name in facts.get("typed", ()):
                wide = _WIDE_INTEGERS.get(facts.get("dtypes", {}).get(name, ""))
                columns[name] = cells.cast(wide) if wide else cells
            elif (kind := self._wanted_type(name, cells, rows)) and kind != cells.dtype:
                is_text = cells.dtype == pl.String
                text = cells if is_text else rows.texts([name])[name].set(cells.is_null(), None)
                mark = self.styles[name].mark if is_text and name in self.styles else "."
                columns[name] = converted(text.alias(name), kind, mark)
                lost = cells.is_not_null() & columns[name].is_null()
                unreadable.append(Failure(name, WRONG_TYPE, lost.arg_true()))
        return pl.DataFrame(columns), unreadable

    def _wanted_type(self, name: str, cells: pl.Series, rows: StoredRows) -> pl.DataType | None:
        if (declared := declared_type(self.schema, name)) or cells.dtype != pl.String:
            return declared
        if name in rows.facts["list_columns"]:
            return pl.List(pl.String)
        style = self.styles.get(name)
        if style and style.are_all_numbers and not style.ambiguous:
            return pl.Int64() if style.are_all_whole else pl.Float64()
        return None

    def _for_pandas(self, frame: pl.DataFrame, rows: StoredRows) -> tuple[Any, Any]:
        """Return the schema adapted to untyped columns, and the frame as pandas would hold it."""
        import pandas as pd

        schema, table = copy.deepcopy(self.schema), frame.to_pandas(date_as_object=True)
        for name in (name for name in self.seen if name in frame):
            cells, dtype = frame[name], rows.facts.get("dtypes", {}).get(name)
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

    def _listed(self, failures: list[Failure], rows: StoredRows) -> pl.DataFrame:
        absent = set(rows.facts["columns"]).difference(rows.present)
        failures = [own for own in failures if len(own.positions) and own.column not in absent]
        failing = {failure.column for failure in failures}
        texts = rows.texts([name for name in rows.facts["columns"] if name in failing])
        pieces = [pl.DataFrame(schema=tables.FAILURE_COLUMNS)]
        for column, check, positions in failures:
            piece = pl.select(row=positions.cast(pl.Int64) + 1, check=pl.lit(check))
            if column in texts:
                text = pl.lit(texts[column].gather(positions))
                value = self.cleaning.unmarked(text, column)
                piece = piece.with_columns(column=pl.lit(column), value=value)
            pieces.append(piece)
        # Pandera saw a null in place of an unreadable cell, so its other verdicts there are void.
        is_wrong_type = pl.col("check") == WRONG_TYPE
        is_valid = is_wrong_type | ~is_wrong_type.any().over("row", "column")
        return pl.concat(pieces, how="diagonal").unique().filter(is_valid).sort(pl.all())


def _may_compare_rows(part: Any) -> bool:
    """Whether a schema or column has a parser or a check that may look at more than one row."""
    of_cells = (check.element_wise or check.name in _CELL_CHECKS for check in part.checks)
    return bool(part.parsers) or not all(of_cells)


def _innermost(kind: Any) -> Any:
    return _innermost(kind.inner) if isinstance(kind, pl.List) else kind
