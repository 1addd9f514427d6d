"""Running a Pandera model on a table, with the checks that only one run can state."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import pandera.polars as pandera
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.constants import CHECK_OUTPUT_KEY
from pandera.errors import SchemaError

from fuzzyrules.schemas.errors import BrokenTableError

BATCH_ROWS = 1 << 20

Schema = pandera.DataFrameSchema
Condition = pl.Expr | Callable[[pl.DataFrame], bool]
Verdict = pl.LazyFrame | bool
"""What a check returns: one answer for each row, or one for the table."""


def with_checks(
    model: type[pandera.DataFrameModel],
    conditions: Mapping[str, Condition],
    types: Mapping[str, pl.DataType | None] | None = None,
) -> Schema:
    """Return a model's schema with more checks, by name.

    `types` adds columns or changes their types. With None, a check must test the type.
    """
    base = model.to_schema()
    columns = base.columns | {name: pandera.Column(kind) for name, kind in (types or {}).items()}
    added = [_named_check(name, condition) for name, condition in conditions.items()]
    metadata = model.Config.metadata  # which to_schema() leaves out
    return Schema(columns, checks=[*base.checks, *added], name=base.name, metadata=metadata)


def _named_check(name: str, condition: Condition) -> pandera.Check:
    if isinstance(condition, pl.Expr):
        return pandera.Check(lambda data: each_row(data, condition), name=name)
    return pandera.Check(lambda data: condition(frame_of(data)), name=name)


def each_row(data: pandera.PolarsData, condition: pl.Expr) -> Verdict:
    """Return whether each row passes, or just True if all do, which spares Pandera work."""
    return frame_of(data).select(condition.all()).item() or data.lazyframe.select(condition)


def frame_of(data: pandera.PolarsData) -> pl.DataFrame:
    """Return the table that Pandera hands to a check, without copying it."""
    return data.lazyframe.collect(engine="in-memory")


def checking_values() -> AbstractContextManager[None]:
    """Make Pandera check the rows, whatever its environment variables say."""
    return config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA)


def is_checked_in_batches(schema: Schema) -> bool:
    """Whether a schema says that each of its checks looks at one row."""
    return bool(schema.metadata and schema.metadata.get("in_batches"))


def check_table(schema: Schema, table: pl.DataFrame) -> None:
    """Raise BrokenTableError, naming the first check that the table fails."""
    is_split = is_checked_in_batches(schema) and table.height > BATCH_ROWS
    try:
        with checking_values():
            for batch in table.iter_slices(BATCH_ROWS) if is_split else [table]:
                schema.validate(batch.lazy())  # Pandera would copy a DataFrame
    except SchemaError as error:
        name = check_name(error)
        subject = "it" if error.schema.name == schema.name else error.schema.name
        lacking = f" ({error.failure_cases})" if name == "column_in_dataframe" else ""
        raise BrokenTableError(
            f"The {schema.name} table breaks its schema: {subject} fails {name}{lacking}."
        ) from error


def check_name(error: SchemaError) -> str:
    """Return the name under which Pandera lists the check that failed."""
    check = error.check
    return check if isinstance(check, str) else check.error or check.name or str(check)


def passing_rows(error: SchemaError) -> pl.Series:
    """Return whether each row of a Polars frame passes the check that failed."""
    passing: pl.Series = error.check_output[CHECK_OUTPUT_KEY]
    return passing
