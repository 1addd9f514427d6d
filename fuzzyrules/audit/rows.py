"""Counting from the stored rows in plain Polars. It shares no bitmap or kernel with the miner."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce

import polars as pl

from fuzzyrules.audit.items import Item
from fuzzyrules.kernels.arrays import TICKS, Floats
from fuzzyrules.schemas.columns import Interval, Trapezoid, ValueSet
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.session import log_progress
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.cleaning import tidy
from fuzzyrules.tasks.table.numbers import number
from fuzzyrules.tasks.table.shard import Shard

ITEMSETS_AT_ONCE = 256
_VALUE = pl.col("value")
_TNORMS: dict[str, Callable[[pl.Expr, pl.Expr], pl.Expr]] = {
    "min": pl.min_horizontal,
    "product": lambda a, b: (a * b + TICKS // 2) // TICKS,
    "lukasiewicz": lambda a, b: (a + b - TICKS).clip(0),
}


class MinedRows:
    """The rows of one shard that are mined."""

    def __init__(self, run: StoredRun, shard: Shard) -> None:
        self.run, self.shard = run, shard
        self._reader = run.table.reader(run.store, shard)
        self.positions = pl.Series(shard.positions(run.store))

    def places(self, rows: pl.Series | slice = slice(None)) -> pl.DataFrame:
        """Return the `file` of some of these rows, and each one's `row` there."""
        origins = self.shard.origins(self.run.store)
        return self.shard.places(self.run.manifest["inputs"], origins[rows])

    def cells(self, column: str) -> pl.Series:
        """Return a column as text, before any cleaning."""
        return self._reader.raw_texts([column])[column].alias("cell")

    def values(self, column: str, cells: pl.Series) -> pl.DataFrame:
        """Return one column, `value`: each cell's value, or its list of them."""
        cleaning = self.run.table.cleaning
        cleaned = partial(cleaning.value_of, column=column)
        cell, lists = pl.col("cell"), self._reader.list_columns
        if not self._reader.is_multi_valued(column):
            absent = pl.lit(MISSING_VALUE if cleaning.missing_as_item else None, pl.String)
            return cells.to_frame().select(value=cleaned(cell).fill_null(absent))
        pieces = cleaning.pieces_of(cell, column, is_list=column in lists)
        listed = cells.to_frame().select(
            value=pieces.list.eval(cleaned(tidy(pl.element())).drop_nulls())
        )
        nothing = pl.lit([MISSING_VALUE] if cleaning.missing_as_item else [], pl.List(pl.String))
        return listed.select(value=pl.when(_VALUE.list.len() > 0).then(_VALUE).otherwise(nothing))

    def holders(self, column: str) -> pl.DataFrame:
        """Return `row` and `value` for each value that a row holds, or each interval or set."""
        values = self.each_value(column)
        if labelling := self.run.labellings.get(column):
            names = labelling.names + [MISSING_VALUE] * self.run.table.cleaning.missing_as_item
            values = pl.concat(
                values.filter(_membership(name, labelling)).select("row", value=pl.lit(name))
                for name in names
            )
        values = values.drop_nulls()
        may_repeat = column in self.run.table.multi_valued
        return values.unique(maintain_order=True) if may_repeat else values

    def each_value(self, column: str) -> pl.DataFrame:
        """Return `row`, `value`, and `number` if the column is mined by it. No row is left out."""
        if column in self.run.labellings and column not in self.run.decimal_marks:
            value = self.run.table.cleaning.value_of(pl.lit(self.cells(column)), column)
            return pl.select(value=value).with_row_index("row")  # for sets, missing stays null
        values = self.values(column, self.cells(column)).with_row_index("row")
        if values["value"].dtype == pl.List:
            values = values.explode("value", empty_as_null=True)
        if mark := self.run.decimal_marks.get(column):
            mark = "." if self._reader.holds_numbers(column) else mark
            return values.with_columns(number=number(_VALUE, mark))
        return values

    def numbers(self, column: str, mark: str) -> Floats:
        mark = "." if self._reader.holds_numbers(column) else mark
        return self.values(column, self.cells(column)).select(number(_VALUE, mark))[:, 0].to_numpy()

    def memberships(self, items: Mapping[int, Item]) -> pl.DataFrame:
        """Return a column for each item, named by its number: Boolean, or degrees in ticks."""
        by_dimension: dict[str, dict[str, str]] = {}
        for key, item in items.items():
            by_dimension.setdefault(item.dimension, {})[str(key)] = item.value
        columns = []
        for dimension, wanted in by_dimension.items():
            labelling = self.run.labellings.get(dimension)
            is_list = dimension in self.run.table.multi_valued
            if is_list and not labelling:
                held = self.holders(dimension).filter(_VALUE.is_in(list(wanted.values())))
                rows, none = held.partition_by("value", as_dict=True), held.clear()
                for name, value in wanted.items():
                    absent = pl.repeat(False, len(self.positions), eager=True).alias(name)
                    columns.append(absent.scatter(rows.get((value,), none)["row"], True))
            else:
                tests = {key: _membership(value, labelling) for key, value in wanted.items()}
                held = self.each_value(dimension).select("row", **tests)
                held = held.group_by("row").max().sort("row") if is_list else held
                columns += held.drop("row").get_columns()
        return pl.DataFrame(columns)


def _membership(value: str, labelling: Labelling | None) -> pl.Expr:
    match labelling.definitions.get(value) if labelling else None:
        case Interval(low, high):
            holds = pl.col("number").is_between(low, high, "right")
        case ValueSet(values, is_negated):
            holds = ~_VALUE.is_in(values) if is_negated else _VALUE.is_in(values)
        case (a, b, c, d):
            return _degree(pl.col("number"), (a, b, c, d))
        case _ if labelling and labelling.sets and value == MISSING_VALUE:
            holds = _VALUE.is_null()
        case _:
            holds = _VALUE.eq(pl.lit(value))
    return holds.fill_null(False)


def _degree(x: pl.Expr, trapezoid: Trapezoid) -> pl.Expr:
    def rise(low: float, high: float) -> pl.Expr:
        return (((x - low) / (high - low) * TICKS).round(6) + 0.5).floor()

    a, b, c, d = trapezoid
    return (
        pl.when(x.is_between(b, c))
        .then(TICKS)
        .when(x.is_between(a, b, "none"))
        .then(rise(a, b))
        .when(x.is_between(c, d, "none"))
        .then(TICKS - rise(c, d))
        .otherwise(0)
        .cast(pl.Int32)
    )


def degrees(itemset: Iterable[int], types: pl.Schema, tnorm: str) -> tuple[pl.Expr, int]:
    """Return each row's degree in an itemset, and the factor that turns it into ticks.

    Crisp degrees stay Boolean, which is faster to sum. Items must be in rising order, since a
    product rounds at each step.
    """
    names = [str(item) for item in itemset]
    crisp = [name for name in names if types[name] == pl.Boolean]
    holds = pl.all_horizontal(crisp) if crisp else pl.lit(1)
    if graded := [pl.col(name) for name in names if name not in crisp]:
        return (holds * reduce(_TNORMS[tnorm], graded)).cast(pl.Int64), 1
    return holds, TICKS


def mined_rows(run: StoredRun, activity: str, *, unweighted: bool = False) -> Iterator[MinedRows]:
    for stage in ("load", "validate"):
        run.entries(stage)  # refuses a run whose rows are damaged
    shards = run.table.unweighted_shards if unweighted else run.table.shards
    for done, shard in enumerate(shards, 1):
        log_progress(activity, done, len(shards))
        if shard.rows:
            yield MinedRows(run, shard)


def recount(run: StoredRun, items: Sequence[Item], itemsets: pl.Series) -> pl.Series:
    """Count itemsets, in ticks. An itemset is a rising list of positions in `items`."""
    totals = pl.zeros(len(itemsets), pl.Int64, eager=True)
    if itemsets.is_empty():
        return totals
    used = {item: items[item] for item in itemsets.explode(empty_as_null=False).unique()}
    for rows in mined_rows(run, "counting"):
        memberships = rows.memberships(used)
        types = memberships.schema
        counts: list[int] = []
        for start in range(0, len(itemsets), ITEMSETS_AT_ONCE):
            batch = itemsets.slice(start, ITEMSETS_AT_ONCE).to_list()
            held = (degrees(itemset, types, run.settings.tnorm) for itemset in batch)
            sums = [degree.sum().cast(pl.Int64) * ticks for degree, ticks in held]
            counts += memberships.select(pl.concat_list(sums)).item().to_list()
            if len(run.table.shards) == 1:
                log_progress("counting itemsets", len(counts), len(itemsets))
        totals += pl.Series(counts, dtype=pl.Int64) * rows.shard.weight
    return totals


def rows_holding(
    run: StoredRun, items: Sequence[Item], limit: int | None
) -> tuple[pl.DataFrame, int]:
    """Return the first rows that hold all the items to some degree, and their total number."""
    numbered, total = dict(enumerate(sorted(set(items)))), 0
    columns = list(dict.fromkeys([*(item.dimension for item in items), *run.table.columns]))
    parts: list[pl.DataFrame] = []
    for rows in mined_rows(run, "finding rows", unweighted=True):
        memberships = rows.memberships(numbered)
        degree, scale = degrees(numbered, memberships.schema, run.settings.tnorm)
        ticks = memberships.select(degree * scale).to_series()
        holding = (ticks > 0).arg_true()
        shown = holding if limit is None else holding.head(max(0, limit - total))
        total += len(holding)
        if len(shown) or not parts:
            cells = pl.DataFrame({name: rows.cells(name).gather(shown) for name in columns})
            listed = {
                **rows.places(shown).to_dict(),
                "degree": ticks.gather(shown).to_numpy() / TICKS,
                "cells": cells.to_struct(),  # the source may have a column named row
            }
            parts.append(pl.DataFrame(listed))
    return pl.concat(parts), total
