"""Hints: shapes that a table seems to have, each a note whose fix would mine it as such.

They rest on all rows or on a sample of the distinct values, so the rows' order does not sway them.
"""

import math
import re
from typing import Any

import polars as pl

from fuzzyrules.schemas.names import quoted
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.table.cleaning import PYTHON_LIST, without_unit
from fuzzyrules.tasks.table.facts import CellFacts, ColumnFacts, TableFacts
from fuzzyrules.tasks.table.numbers import units_of

_KEY_NAME = re.compile(
    r"(?i)order|trans|txn|invoice|basket|receipt|cart|bill|ticket|session|visit|member|customer|^tid$"
)
_ORDER_NAME = re.compile(r"(?i)^(order|transaction|invoice)[ _-]?(id|no|number)?$")
_ITEM_NAME = re.compile(r"(?i)item|product|article|sku|description|goods")
_NOT_A_NAME = re.compile(r"(?i)date|time|price|amount|quantity|qty|count|total|status|type")
_COUNT_NAME = re.compile(r"(?i)^(freq|frequency|count|counts|cnt|n|n_?rows|cases|count\(\*\))$")
_BINARY = {"0", "1", "0.0", "1.0", "false", "true"}
_HOLDS_A_TIME = re.compile(r"\d[-/.: ,]\s?\w")
_HALF_OPEN = r"^\([^,]+,[^,]+\]$|^\[[^,]+,[^,]+\)$"
_VERSION_NUMBER = r"^(\d\.\d\d?|\d\d\.\d)\.\d\d?$"
_MOST_TEXT_COLUMNS, _MOST_COMPARED_COLUMNS = 40, 20


def hints(facts: TableFacts, settings: Settings) -> list[Note]:
    table = facts.table
    if settings.baskets:
        return []
    unwanted = naming.unwanted_columns(settings, table.columns)
    taken = {*unwanted, *naming.column_settings(settings, table.columns), *table.multi_valued}
    taken |= {*table.cleaning.one_hot, *table.unlimited}
    free = [column for column in facts if column.name not in taken and column.values]
    texts = [column for column in free if _may_hold_more(column, settings)][:_MOST_TEXT_COLUMNS]
    of_columns = [_of_column(facts, column, settings) for column in texts]
    shape = None
    if not (settings.group_by or settings.row_weight or settings.one_hot):
        shape = (
            _one_hot(free, settings) or _counts(facts, free) or _order_lines(facts, free, settings)
        )
    return list(filter(None, [shape, *of_columns]))


def _one_hot(free: list[ColumnFacts], settings: Settings) -> Note | None:
    def is_flag(column: ColumnFacts) -> bool:
        rows = {common["value"].lower(): common["count"] for common in column.counts["commonest"]}
        is_mostly_no = rows.keys() <= {"yes", "no"} and rows.get("no", 0) > 3 * rows.get("yes", 0)
        return column.values <= 2 and (rows.keys() <= _BINARY or is_mostly_no)

    flags = list(filter(is_flag, free))
    if len(flags) < max(3, 0.75 * len(free)) or settings.missing_as_item:
        return None
    if all(column.values == 1 for column in flags):  # absences are missing already
        return None
    return note("looks_one_hot", {"one_hot": True}, columns=len(flags))


def _counts(facts: TableFacts, free: list[ColumnFacts]) -> Note | None:
    rows = facts.table.rows
    for column in free:
        is_whole = column.counts["whole_numbers"] == column.values > 1
        if is_whole and not column.counts["missing"] and _COUNT_NAME.match(column.name):
            others = [other for other in facts if other is not column and not other.is_id]
            are_few = all(other.values < rows for other in others) or len(others) == 1
            compared = others[:_MOST_COMPARED_COLUMNS]
            names = [other.name for other in compared]
            can_differ = math.prod(other.values + 1 for other in compared) >= rows
            if others and are_few and can_differ and facts.distinct(*names) == rows:
                return note("looks_counted", {"row_weight": column.name}, column=column.name)
    return None


def _order_lines(facts: TableFacts, free: list[ColumnFacts], settings: Settings) -> Note | None:
    rows = facts.table.rows
    varied = [column for column in free if column.values > 1]
    named = [column for column in varied if not _NOT_A_NAME.search(column.name)]
    items = [column for column in named if _ITEM_NAME.search(column.name)]
    keys = [column for column in named if _KEY_NAME.search(column.name) and column not in items]
    if any(key.values == rows and _ORDER_NAME.search(key.name) for key in keys):
        return None  # each row is an order already
    is_sure = bool(items and keys) or len(facts.columns) == 2
    if not keys and items:
        keys = [column for column in named[:2] if column not in items and column.is_id]
    for key in sorted(keys, key=lambda key: -key.values):
        missing = key.counts["missing"]
        if missing > (0 if settings.where else rows // 10):
            continue
        if not 1.2 * key.values <= rows <= 100 * key.values:
            continue
        orders = key.values + bool(missing)
        if not (is_sure or _ORDER_NAME.search(key.name) or _has_own_column(facts, key, orders)):
            continue
        texts = [other for other in named if other.counts["numbers"] < other.values]
        for item in sorted(items or texts, key=lambda c: (bool(c.counts["numbers"]), -c.values)):
            if facts.distinct(key.name, item.name) >= max(0.75 * rows, orders + 1):
                fix = {"group_by": key.name, "items": item.name}
                fix |= {"where": f"{quoted(key.name)} IS NOT NULL"} if missing else {}
                return note("looks_like_order_lines", fix, column=key.name)
    return None


def _has_own_column(facts: TableFacts, key: ColumnFacts, orders: int) -> bool:
    """Whether another column has one value for each key, as an order's date does."""
    others = [other for other in facts if other is not key and 1 < other.values <= key.values]
    pairs = (facts.distinct(key.name, other.name) for other in others[:_MOST_COMPARED_COLUMNS])
    return orders in pairs


def _may_hold_more(column: ColumnFacts, settings: Settings) -> bool:
    """Whether a column's text may be lists, dates or amounts, as far as its counts tell."""
    commonest = " ".join(common["value"] for common in column.counts["commonest"])
    is_left_out = column.cardinality > settings.lambda_
    return bool(column.counts["text"] and (is_left_out or re.search(r"[,;|\[]|\d \d", commonest)))


def _of_column(facts: TableFacts, column: ColumnFacts, settings: Settings) -> Note | None:
    hint = _lists(column, is_only_column=len(facts.columns) == 1)
    if column.cardinality <= settings.lambda_:
        return hint
    return (
        _dates(column, settings) or hint or (_amounts(column, settings) if settings.fuzzy else None)
    )


def _lists(column: ColumnFacts, is_only_column: bool) -> Note | None:
    values = column.sample
    if values.str.contains(_HALF_OPEN).any():  # intervals, as pandas cuts them
        return None
    separator = "," if values.str.contains(PYTHON_LIST).all() else _separator(values)
    if separator is None:
        return None
    example = values.filter(values.str.contains(separator, literal=True)).min() or values[0]
    fields = {"column": column.name, "example": str(example)[:60]}
    if is_only_column:
        return note("looks_like_baskets", {"baskets": True}, **fields)
    return note("looks_like_lists", {"columns": {column.name: {"split": separator}}}, **fields)


def _separator(values: pl.Series) -> str | None:
    """Find what splits the values into pieces that recur, both first in a cell and further on."""
    are_numbers = values.str.contains(r"^\d+( \d+)*$").all()
    for separator in " " if are_numbers else ";|,":
        if 5 * values.str.contains(separator, literal=True).sum() < len(values):
            continue
        are_amounts = 10 * units_of(values)["before"].count() > 9 * len(values)
        if are_amounts and not values.str.contains(r"\d[ ,]\d\d?[ ,]\d").any():
            return None
        cells = [[piece.strip() for piece in cell.split(separator)] for cell in values]
        firsts = {cell[0] for cell in cells}
        others = {piece for cell in cells for piece in cell[1:]}
        recurs = 3 * len(firsts | others) <= 2 * sum(map(len, cells))
        if recurs and 3 * len(firsts & others) >= min(len(firsts), len(others)):
            return separator
    return None


def _dates(column: ColumnFacts, settings: Settings) -> Note | None:
    name, values = column.name, column.sample
    if settings.window and settings.window["column"].casefold() == name.casefold():
        return None
    if not _HOLDS_A_TIME.search(values[0]) or values.str.contains(_VERSION_NUMBER).any():
        return None
    tallies = CellFacts(name, None, values).time_tallies
    if not (orders := [order for order, tally in tallies.items() if tally["times"] == len(values)]):
        return None
    tally = tallies[orders[0]]
    parts = ["hour"] * bool(tally["clocks"]) + ["weekday"] * (tally["days"] == len(values))
    fix: dict[str, Any] = {"parts": parts}
    fields = {"column": name, "kind": "times" if tally["clocks"] else "dates"}
    if len(orders) > 1 and tally["order_doubt"]:
        fix["format"], fields["other_format"] = orders
        return note("looks_like_dates_in_doubt", {"columns": {name: fix}}, **fields)
    return note("looks_like_dates", {"columns": {name: fix}}, **fields)


def _amounts(column: ColumnFacts, settings: Settings) -> Note | None:
    name, values = column.name, column.sample
    if not (unit := CellFacts(name, None, values).unit):
        return None
    bare = pl.select(without_unit(pl.lit(values), unit)).to_series()
    numbers = CellFacts(name, settings.decimal, bare, unit)
    if not numbers.is_numeric or numbers.comma_doubt:
        return None
    fix = {"columns": {name: {"fuzzy": settings.fuzzy}}}
    return note("looks_like_amounts", fix, column=name, signs=list(filter(None, unit)))
