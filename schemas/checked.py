"""A Pandera schema whose value checks run in one pass over a table.

Pandera is imported on first use: it takes a second, which reading a stored run need not pay.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.schemas.coded import CodedTable
from fuzzyrules.schemas.errors import FuzzyRulesError

Condition = pl.Expr | Callable[[CodedTable], bool]

_accepted_types: set[tuple[Any, ...]] = set()
_NO_COLUMNS = pl.LazyFrame()


class BrokenTableError(FuzzyRulesError):
    """A table that a stage made, or that the store holds, does not fit its schema."""


def between(name: str, low: float | str, high: float | str) -> Condition:
    """A bound is a number or a column's name. NumPy answers sooner than Polars starts a query."""

    def holds(table: CodedTable) -> bool:
        numbers, least, most = (
            table.plain[one].to_numpy() if isinstance(one, str) else one
            for one in (name, low, high)
        )
        return bool(np.less_equal(least, numbers).all() and np.less_equal(numbers, most).all())

    return holds


def checking_values() -> AbstractContextManager[None]:
    """Pandera's environment variables must not be able to turn these checks off."""
    from pandera.config import ValidationDepth, config_context

    return config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA)


@dataclass(frozen=True)
class TableSchema:
    """`columns` maps names to types, or to None where a condition checks the type.

    Pandera spends longer on a few Checks and Columns than a small level takes to mine. So the
    conditions, absence of nulls among them, share one Check, and it is not asked again about
    column types that it has accepted.
    """

    name: str
    columns: Mapping[str, Any]
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    nullable: tuple[str, ...] = ()

    def validate(self, table: pl.DataFrame) -> pl.DataFrame:
        """Takes no LazyFrame, on which Pandera would check types alone."""
        self.validate_coded(CodedTable({}, table))
        return table

    def validate_coded(self, table: CodedTable) -> None:
        import pandera.polars as pandera
        from pandera.errors import SchemaError

        broken: list[str] = []

        def holds(_: object) -> bool:
            broken.extend(self._broken(table))
            return not broken

        found = table.plain.schema
        types = tuple((name, kind, found.get(name)) for name, kind in self.columns.items())
        unproven = {} if types in _accepted_types else self.columns
        schema = pandera.DataFrameSchema(
            {name: pandera.Column(kind, nullable=True) for name, kind in unproven.items()},
            checks=[pandera.Check(holds, name="values")],
            name=self.name,
        )
        try:
            with checking_values():
                schema.validate(pl.LazyFrame(schema=found) if unproven else _NO_COLUMNS)
        except SchemaError as error:
            cause = "it must hold that " + " and ".join(broken) if broken else str(error)
            raise BrokenTableError(f"The {self.name} table breaks its schema: {cause}.") from error
        _accepted_types.add(types)

    def _broken(self, table: CodedTable) -> list[str]:
        broken = [
            f"{name} is never null"
            for name in self.columns
            if name not in self.nullable and table.plain[name].has_nulls()
        ]
        expressions = {}
        for claim, condition in self.conditions.items():
            if isinstance(condition, pl.Expr):
                expressions[claim] = condition.all()
            elif not condition(table):
                broken.append(claim)
        if expressions:
            verdicts = table.plain.select(**expressions).row(0, named=True)
            broken += [claim for claim, verdict in verdicts.items() if not verdict]
        return broken
