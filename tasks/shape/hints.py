"""Noticing that a table holds baskets, lists, dates or amounts, and suggesting settings for that.

A hint rests on all rows or on a sample of the distinct values, so row order does not affect it.
"""

import re
from dataclasses import replace
from typing import Any

import polars as pl

from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.order_lines import order_lines
from fuzzyrules.tasks.shape.wide_shapes import counted_rows, header_fix, item_slots, one_hot
from fuzzyrules.tasks.table.cleaning import PYTHON_LIST, without_unit
from fuzzyrules.tasks.table.facts import CellFacts, ColumnFacts, TableFacts
from fuzzyrules.tasks.table.numbers import units_of

_HOLDS_A_TIME = re.compile(r"\d[-/.: ,]\s?\w")
_HALF_OPEN = r"^\([^,]+,[^,]+\]$|^\[[^,]+,[^,]+\)$"
_VERSION_NUMBER = r"^(\d\.\d\d?|\d\d\.\d)\.\d\d?$"
_MOST_TEXT_COLUMNS = 40


def lines_above(parts: list[InputRecord]) -> int | None:
    """Return the lines above the table, or None if these files cannot be read as baskets."""
    formats = {
        (part["detected"].get("format"), part["detected"].get("skip_rows")) for part in parts
    }
    format, lines = formats.pop()
    return int(lines or 0) if format in ("csv", "excel") and not formats else None


def shape_hint(
    facts: TableFacts, settings: Settings, above: int | None, *, is_quick: bool = False
) -> Note | None:
    """Suggest another shape for the table. With the field `in_doubt`, it may be an ordinary one.

    `above` is what `lines_above` gives. `is_quick` is for the check that every run makes.
    """
    if settings.group_by or settings.row_weight or settings.one_hot or settings.items:
        return None
    free = _free_columns(facts, settings)
    shapes = (
        one_hot(facts, free, settings),
        None if above is None else _as_baskets(facts, settings, above),
        order_lines(facts, free, settings, is_quick),
        counted_rows(facts, free),
    )
    return min(filter(None, shapes), key=lambda shape: shape["fields"]["in_doubt"], default=None)


def _as_baskets(facts: TableFacts, settings: Settings, above: int) -> Note | None:
    """Suggest --baskets, unless a setting names a column, since baskets would have none of them."""
    free = _free_columns(facts, replace(settings, exclude=()))
    is_whole_table = len(free) == sum(bool(column.values) for column in facts)
    if not is_whole_table or settings.where or settings.window or settings.drop:
        return None
    hint = (_one_column_of_baskets if len(free) == 1 else item_slots)(facts, free, above)
    # If the header is just the first basket, what `exclude` names there are products.
    names_columns = naming.exclusions(settings, facts.columns)[0]
    return None if hint and names_columns and hint["fix"].get("skip_rows", 0) > above else hint


def column_hints(facts: TableFacts, settings: Settings) -> list[Note]:
    texts = [
        column for column in _free_columns(facts, settings) if _may_hold_more(column, settings)
    ]
    hints = (_column_hint(column, settings) for column in texts[:_MOST_TEXT_COLUMNS])
    return list(filter(None, hints))


def _free_columns(facts: TableFacts, settings: Settings) -> list[ColumnFacts]:
    """Return the columns to which the settings give no role."""
    table = facts.table
    unwanted = naming.unwanted_columns(settings, table.columns)
    taken = {*unwanted, *naming.column_settings(settings, table.columns), *table.multi_valued}
    taken |= {*table.cleaning.one_hot, *table.unlimited}
    return [column for column in facts if column.name not in taken and column.values]


def _may_hold_more(column: ColumnFacts, settings: Settings) -> bool:
    """Whether a column's text may be lists, dates or amounts, as far as its counts tell."""
    commonest = " ".join(common["value"] for common in column.counts["commonest"])
    is_left_out = column.cardinality > settings.lambda_
    return bool(column.counts["text"] and (is_left_out or re.search(r"[,;|\[]|\d \d", commonest)))


def _column_hint(column: ColumnFacts, settings: Settings) -> Note | None:
    hint = _lists_hint(column)
    if column.cardinality <= settings.lambda_:
        return hint
    return _dates_hint(column, settings) or hint or _amounts_hint(column, settings)


def _one_column_of_baskets(facts: TableFacts, free: list[ColumnFacts], above: int) -> Note | None:
    (column,) = free
    hint = _lists_hint(column, ";|, ") if column.counts["text"] else None
    if hint is None or column.sample.str.contains(PYTHON_LIST).all():
        return None
    separator = hint["fix"]["columns"][column.name]["split"]
    products = column.sample.str.split(separator).explode().str.strip_chars()
    fix = {"baskets": True} | ({"separator": "space"} if separator == " " else {})
    fix |= header_fix(facts, column.name.split(separator), products, above)
    return note("looks_like_baskets", fix, **hint["fields"], in_doubt=False)


def _lists_hint(column: ColumnFacts, separators: str = ";|,") -> Note | None:
    values = column.sample
    if values.str.contains(_HALF_OPEN).any():  # intervals, as pandas cuts them
        return None
    separators = " " if values.str.contains(r"^\d+( \d+)*$").all() else separators
    separator = "," if values.str.contains(PYTHON_LIST).all() else _separator(values, separators)
    if separator is None:
        return None
    example = values.filter(values.str.contains(separator, literal=True)).min() or values[0]
    fields = {"column": column.name, "example": str(example)[:60]}
    return note("looks_like_lists", {"columns": {column.name: {"split": separator}}}, **fields)


def _separator(values: pl.Series, candidates: str) -> str | None:
    """Find what splits the values into pieces that recur, both first in a cell and further on."""
    for separator in candidates:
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


def _dates_hint(column: ColumnFacts, settings: Settings) -> Note | None:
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


def _amounts_hint(column: ColumnFacts, settings: Settings) -> Note | None:
    name, values = column.name, column.sample
    if not settings.fuzzy or not (unit := CellFacts(name, None, values).unit):
        return None
    bare = pl.select(without_unit(pl.lit(values), unit)).to_series()
    numbers = CellFacts(name, settings.decimal, bare, unit)
    if not numbers.is_numeric or numbers.comma_doubt:
        return None
    fix = {"columns": {name: {"fuzzy": settings.fuzzy}}}
    return note("looks_like_amounts", fix, column=name, signs=list(filter(None, unit)))
