"""--where: a SQL condition on each row, with the types that the columns have in the whole table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import polars as pl

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape.where.columns import TypedColumn, typed_column
from fuzzyrules.tasks.shape.where.values import Unusable
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.reader import ShardReader

VERSION = 2


@dataclass(frozen=True)
class Where:
    """A condition that has been checked. Its repr is part of the key of each shard's check."""

    condition: str
    columns: dict[str, TypedColumn]
    """By the name that the condition uses."""
    version: int = VERSION

    def holds(self, reader: ShardReader) -> pl.Series:
        """Return whether each row meets the condition. A row for which it is NULL does not."""
        truths = self.evaluate(reader if reader.rows else None).fill_null(False)
        return truths if len(truths) == reader.rows else truths.new_from_index(0, reader.rows)

    def evaluate(self, reader: ShardReader | None) -> pl.Series:
        from fuzzyrules.tasks.shape.where import evaluating, parsing

        with _as_settings_errors(self.condition):
            tree = parsing.parse(self.condition)
            return evaluating.Evaluator(self.columns, reader).condition(tree)


def parse_where(settings: Settings, facts: TableFacts) -> Where:
    """Type the columns that the condition names, and refuse it if it cannot be evaluated."""
    from fuzzyrules.tasks.shape.where import parsing  # only runs with a condition import sqlglot

    assert settings.where
    with _as_settings_errors(settings.where):
        names = parsing.column_names(parsing.parse(settings.where))
    columns = {name: settings.column(name, facts.columns, "--where") for name in names}
    where = Where(settings.where, {name: typed_column(facts, columns[name]) for name in names})
    where.evaluate(None)
    return where


@contextmanager
def _as_settings_errors(condition: str) -> Iterator[None]:
    try:
        yield
    except Unusable as error:
        raise SettingsError(f"--where {condition!r} {error}.") from None
    except RecursionError:
        raise SettingsError("--where is nested too deeply; simplify it.") from None
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise SettingsError(
            f"--where {condition!r} cannot be used ({cause}); check its functions' arguments, "
            "and CAST to DOUBLE any number that grows too large."
        ) from None
