"""Shapes that a table seems to have, each with the settings that would mine it as such."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from fuzzyrules.schemas import times
from fuzzyrules.schemas.names import listing, quoted, toml_key, typed_flag
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape import kinds, naming
from fuzzyrules.tasks.shape.sample import MOST_SAMPLED_COLUMNS, Sample
from fuzzyrules.tasks.table.cleaning import PYTHON_LIST, without_unit
from fuzzyrules.tasks.table.numbers import mark_of_unit, numbers_in
from fuzzyrules.tasks.table.profile import ColumnProfile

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
_MOST_SHOWN = 3


@dataclass(frozen=True)
class Hint:
    """What was seen, and the settings for it: of the table, or else of one `column`."""

    seen: str
    effect: str
    settings: dict[str, Any]
    column: str | None = None

    @property
    def flags(self) -> str:
        if self.column is not None:
            pairs = (f"{key} = {json.dumps(value)}" for key, value in self.settings.items())
            return shlex.join(["--columns", f"{toml_key(self.column)} = {{ {', '.join(pairs)} }}"])
        return " ".join(typed_flag(key, value) for key, value in self.settings.items())


def hints(sample: Sample, settings: Settings) -> list[Hint]:
    table = sample.table
    if settings.baskets:
        return []
    unwanted = naming.unwanted_columns(settings, table.columns)
    taken = {*unwanted, *naming.column_settings(settings, table.columns), *table.multi_valued}
    taken |= {*table.cleaning.one_hot, *table.unlimited}
    free = [own for own in sample.profiles if own["dimension"] not in taken and own["values"]]
    texts = [own for own in free if _may_hold_more(own, settings)][:MOST_SAMPLED_COLUMNS]
    found = [hint for own in texts if (hint := _of_column(sample, own, settings))]
    if not (settings.group_by or settings.row_weight or settings.one_hot):
        shapes = (shape(sample, free, settings) for shape in (_one_hot, _counts, _order_lines))
        if hint := next(filter(None, shapes), None):
            found.insert(0, hint)
    return found


def hints_in_words(found: list[Hint]) -> Iterator[str]:
    """Give a note for each hint, and for many of one kind only for the first few."""
    told = Counter[str]()
    for hint in found:
        told[hint.effect] += 1
        if told[hint.effect] <= _MOST_SHOWN:
            yield f"{hint.seen}; {hint.flags} {hint.effect}."


def _one_hot(sample: Sample, free: list[ColumnProfile], settings: Settings) -> Hint | None:
    def is_flag(profile: ColumnProfile) -> bool:
        counts = {own["value"].lower(): own["count"] for own in profile["commonest"]}
        is_mostly_no = counts.keys() <= {"yes", "no"} and counts.get("no", 0) > 3 * counts.get(
            "yes", 0
        )
        return profile["values"] <= 2 and (counts.keys() <= _BINARY or is_mostly_no)

    flags = sum(map(is_flag, free))
    if flags < max(3, 0.75 * len(free)) or settings.missing_as_item:
        return None
    if all(own["values"] == 1 for own in free if is_flag(own)):  # absences are missing already
        return None
    seen = f"{flags:,} columns hold only true or false, so most rules will be about absences"
    return Hint(seen, "mines only what a row has", {"one_hot": True})


def _counts(sample: Sample, free: list[ColumnProfile], settings: Settings) -> Hint | None:
    for profile in free:
        name = profile["dimension"]
        is_whole = profile["whole_numbers"] == profile["values"] > 1 and not profile["missing"]
        if is_whole and _COUNT_NAME.match(name):
            others = [
                own for own in sample.profiles if own is not profile and not sample.is_id(own)
            ]
            rows = sample.rows([own["dimension"] for own in others[:20]])
            are_few = all(own["values"] < sample.table.rows for own in others) or len(others) == 1
            if rows.width and are_few and not rows.is_duplicated().any():
                seen = f"No two rows are alike, and {name!r} seems to count them"
                return Hint(seen, "takes each row so many times", {"row_weight": name})
    return None


def _order_lines(sample: Sample, free: list[ColumnProfile], settings: Settings) -> Hint | None:
    rows, single = sample.table.rows, [own for own in free if own["values"] > 1]
    named = [own for own in single if not _NOT_A_NAME.search(own["dimension"])]
    items = [own for own in named if _ITEM_NAME.search(own["dimension"])]
    keys = [own for own in named if _KEY_NAME.search(own["dimension"]) and own not in items]
    if any(own["values"] == rows and _ORDER_NAME.search(own["dimension"]) for own in keys):
        return None  # each row is an order already
    is_sure = bool(items and keys) or (bool(keys) and len(sample.profiles) == 2)
    if not keys and items:
        keys = [own for own in named[:2] if own not in items and sample.is_id(own)]
    for key in sorted(keys, key=lambda own: -own["values"]):
        if (
            key["missing"] > (0 if settings.where else rows // 10)
            or not 1.2 * key["values"] <= rows <= 100 * key["values"]
        ):
            continue
        cells = sample.cells(name := key["dimension"])
        if not (is_sure or cells.drop_nulls().rle_id().n_unique() <= cells.n_unique()):
            continue
        texts = [own for own in named if own is not key and own["numbers"] < own["values"]]
        for item in sorted(items or texts, key=lambda own: (bool(own["numbers"]), -own["values"])):
            pairs = sample.rows([name, column := item["dimension"]])
            if (
                pairs.width == 2
                and pairs.n_unique() >= 0.75 * pairs.height
                and pairs.n_unique() > cells.n_unique()
            ):
                seen = f"Rows with the same {name!r} seem to be the lines of one order"
                shape = {"group_by": name, "items": column}
                shape |= {"where": f"{quoted(name)} IS NOT NULL"} if key["missing"] else {}
                return Hint(seen, "mines what is bought together", shape)
    return None


def _may_hold_more(profile: ColumnProfile, settings: Settings) -> bool:
    """Whether a column's text may be lists, dates or amounts, as far as its profile tells."""
    commonest = " ".join(own["value"] for own in profile["commonest"])
    is_left_out = profile["cardinality"] > settings.lambda_
    return bool(profile["text"] and (is_left_out or re.search(r"[,;|\[]|\d \d", commonest)))


def _of_column(sample: Sample, profile: ColumnProfile, settings: Settings) -> Hint | None:
    name, is_left_out = profile["dimension"], profile["cardinality"] > settings.lambda_
    if not len(values := sample.values(name)):
        return None
    hint = _lists(sample, name, values)
    if is_left_out and _HOLDS_A_TIME.search(values[0]):
        hint = _dates(name, values, settings) or hint
    if is_left_out and settings.fuzzy and not hint:
        hint = _amounts(name, values, settings)
    return hint


def _lists(sample: Sample, name: str, values: pl.Series) -> Hint | None:
    if values.str.contains(_HALF_OPEN).any():  # intervals, as pandas cuts them
        return None
    separator = "," if values.str.contains(PYTHON_LIST).all() else _separator(values)
    if separator is None:
        return None
    example = values.filter(values.str.contains(separator, literal=True)).min()
    seen = (
        f"Cells of {name!r} seem to list several values, as {str(example or values[0])[:60]!r} does"
    )
    if len(sample.profiles) == 1:
        return Hint(seen, "reads each line as a basket", {"baskets": True})
    return Hint(seen, "makes an item of each", {"split": separator}, name)


def _separator(values: pl.Series) -> str | None:
    """Find what parts the values into pieces that recur, both first in a cell and further on."""
    are_amounts = 10 * kinds.units_of(values)["before"].count() > 9 * len(values)
    if are_amounts and not values.str.contains(r"\d[ ,]\d\d?[ ,]\d").any():
        return None
    are_numbers = values.str.contains(r"^\d+( \d+)*$").all()
    for separator in " " if are_numbers else ";|,":
        if 5 * values.str.contains(separator, literal=True).sum() < len(values):
            continue
        cells = [[piece.strip() for piece in cell.split(separator)] for cell in values]
        firsts, others = (
            {cell[0] for cell in cells},
            {piece for cell in cells for piece in cell[1:]},
        )
        recurs = 3 * len(firsts | others) <= 2 * sum(map(len, cells))
        if recurs and 3 * len(firsts & others) >= min(len(firsts), len(others)):
            return separator
    return None


def _dates(name: str, values: pl.Series, settings: Settings) -> Hint | None:
    if settings.window and settings.window["column"].casefold() == name.casefold():
        return None
    if values.str.contains(r"^(\d\.\d\d?|\d\d\.\d)\.\d\d?$").any():  # versions
        return None
    read = {own: times.read_times(values, own) for own in times.ORDERS}
    if not (orders := [own for own, found in read.items() if found["is_read"].all()]):
        return None
    days, has_clock = [read[own]["day"] for own in orders], bool(read[orders[0]]["clock"].count())
    parts = ["hour"] * has_clock + ["weekday"] * (not days[0].has_nulls())
    own: dict[str, Any] = {"parts": parts}
    seen = f"{name!r} holds {'times' if has_clock else 'dates'}, which λ leaves out"
    if not days[0].equals(days[-1]):
        own["format"], seen = orders[0], f"{seen}, and its format may also be {orders[1]!r}"
    return Hint(seen, "mines their parts", own, name) if parts else None


def _amounts(name: str, values: pl.Series, settings: Settings) -> Hint | None:
    units = kinds.units_of(values.filter(values != "0")).unique()
    if units.height != 1 or not any(unit := units.row(0)):
        return None
    bare = pl.select(without_unit(pl.lit(values), unit)).to_series()
    if len(fitting_marks(bare, settings.decimal or mark_of_unit(unit))) != 1:
        return None
    seen = f"{name!r} holds numbers with {listing(filter(None, unit))}, so --fuzzy skipped it"
    return Hint(seen, "gives it labels", {"fuzzy": settings.fuzzy}, name)


def fitting_marks(values: pl.Series, decimal: str | None) -> list[str]:
    """Return the decimal marks that read every value as a number: two only if that is in doubt."""
    read = {mark: numbers_in(values, mark) for mark in decimal or ".,"}
    marks = [mark for mark, numbers in read.items() if not numbers.has_nulls()]
    return marks if values.str.contains(",").any() else marks[:1]
