"""Rules as Polars expressions, which clean and label cells with the same code as a run."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from fuzzyrules.formulas import Column, Formula, Item, rule_formulas
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.sources.column_text import spelled
from fuzzyrules.tasks.qualify.labels import membership
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.table.cleaning import tidy
from fuzzyrules.tasks.table.numbers import numbers_in


def expressions(rule_set: RuleSet) -> list[pl.Expr]:
    degrees = rule_formulas(rule_set, _Polars())
    # Polars divides by multiplying with the reciprocal, and rounding removes the error.
    named = zip(degrees, rule_names(rule_set), strict=True)
    return [(ticks / TICKS).round(4).alias(name) for ticks, name in named]


def rule_names(rule_set: RuleSet) -> list[str]:
    """Name each rule by its antecedent, and add its number if an earlier rule has that name."""
    names: dict[str, None] = {}
    for name, rule in zip(rule_set.sides_in_words()[0], rule_set.rules["rule"], strict=True):
        while name in names:
            name += f" (rule {rule})"
        names[name] = None
    return list(names)


class _Polars:
    def item(self, item: Item) -> pl.Expr:
        # A function can see the column's type, and clean each distinct cell just once.
        cells = pl.selectors.by_name(item.column.source_name).as_expr()  # not a pattern
        dtype = pl.Float64 if item.is_graded else pl.Boolean
        return cells.map_batches(partial(_held, item), dtype, is_elementwise=True)

    def when(self, test: pl.Expr, then: Formula, otherwise: Formula) -> pl.Expr:
        return pl.when(test).then(then).otherwise(otherwise)

    def floor(self, formula: pl.Expr) -> pl.Expr:
        return formula.floor()

    def least(self, formulas: Sequence[pl.Expr]) -> pl.Expr:
        return pl.min_horizontal(formulas)


def _held(item: Item, cells: pl.Series) -> pl.Series:
    column, mark = item.column, item.column.labelling.decimal
    if mark and cells.dtype.is_numeric() and not column.has_number_spellings:
        return _tested(item, numbers_in(cells, "."))
    distinct = cells.unique()
    values = _values(column, distinct)
    if mark:
        values = numbers_in(values, "." if cells.dtype.is_numeric() else mark)
    held = _tested(item, values)
    return held if len(held) == 0 else cells.replace_strict(distinct, held, return_dtype=held.dtype)


def _tested(item: Item, values: pl.Series) -> pl.Series:
    held = values.is_null() if item.meaning is None else pl.Series(membership(values, item.meaning))
    return held.cast(pl.Float64) if item.is_graded else held


def _values(column: Column, cells: pl.Series) -> pl.Series:
    text = tidy(pl.lit(pl.Series(spelled(cells.to_arrow()))))
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        text = text.replace(column.respellings)
    return pl.select(column.cleaning.value_of(text, column.name)).to_series()
