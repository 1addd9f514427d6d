"""Cleaning cells into values, once for each distinct cell and not for each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import polars as pl

from fuzzyrules.schemas.facts import CleaningRecord, ColumnCleaning
from fuzzyrules.schemas.tidying import NO_BREAK_SPACES, PADDING
from fuzzyrules.tasks.table.numbers import number

_IN_FORMAT_1 = ("missing", "fold_case", "missing_as_item", "splits")
TRUE = "true"
TRUE_WORDS, FALSE_WORDS = ["true", "t", "yes", "y"], ["false", "f", "no", "n"]
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_MEMBER = rf"{_QUOTED}|[-+.\w]+"
PYTHON_LIST = rf"^[\[({{]\s*(?:(?:{_QUOTED}|[-+.\d]+)\s*,?\s*)*[\])}}]$"


@dataclass(frozen=True)
class Cleaning:
    """The settings that turn a cell into values."""

    missing: list[str]
    fold_case: bool
    missing_as_item: bool
    splits: dict[str, str]
    reads_lists: bool = False
    """Whether a split cell such as ['a', 'b'] gives its members. In format 1 it did not."""
    by_column: dict[str, ColumnCleaning] = field(default_factory=dict)
    one_hot: list[str] = field(default_factory=list)
    keeps_case: bool = False
    """Whether values keep their letter case, though `fold_case` matches markers and merges."""

    def to_json(self) -> CleaningRecord:
        """Leave out what format 1 lacks unless it is used, so that its entries keep their keys."""
        record = {key: getattr(self, key) for key in _IN_FORMAT_1}
        later = {"reads_lists": self.reads_lists, "own": self.by_column, "one_hot": self.one_hot}
        return cast(CleaningRecord, record | {key: value for key, value in later.items() if value})

    @staticmethod
    def from_json(record: CleaningRecord) -> "Cleaning":
        fields: dict[str, Any] = dict(record)
        return Cleaning(by_column=fields.pop("own", {}), **fields)

    def with_column(self, column: str, settings: ColumnCleaning) -> "Cleaning":
        merged: ColumnCleaning = {**self.by_column.get(column, {}), **settings}
        return replace(self, by_column=self.by_column | {column: merged})

    def of_source(self) -> "Cleaning":
        """Return the cleaning without merges, splits and one-hot: that of the source's values."""
        by_column = {column: settings.copy() for column, settings in self.by_column.items()}
        for settings in by_column.values():
            settings.pop("merge", None)
        by_column = {column: settings for column, settings in by_column.items() if settings}
        return replace(self, by_column=by_column, splits={}, one_hot=[])

    def of(self, column: str) -> list[Any]:
        """Return every setting that affects one column's values, for a cache key."""
        steps = self.by_column.get(column), self.splits.get(column), column in self.one_hot
        return [self.markers(column), self.fold_case, *steps]

    def unit(self, column: str) -> list[str] | None:
        return self.by_column.get(column, {}).get("unit")

    def timezone(self, column: str) -> str | None:
        return self.by_column.get(column, {}).get("timezone")

    def spelled(self, text: pl.Expr) -> pl.Expr:
        return text.str.to_lowercase() if self.fold_case else text

    def spelled_list(self, texts: Sequence[str]) -> list[str]:
        return pl.select(self.spelled(pl.lit(pl.Series(texts, dtype=pl.String))))[:, 0].to_list()

    def cased_list(self, texts: Sequence[str], column: str) -> list[str]:
        """Give texts the letter case that a column's values have."""
        is_derived = self.by_column.get(column, {}).get("is_derived")
        return list(texts) if is_derived else self.spelled_list(texts)

    def markers(self, column: str) -> list[str]:
        settings = self.by_column.get(column, {})
        return [*(() if settings.get("is_derived") else self.missing), *settings.get("missing", ())]

    def is_marker(self, text: pl.Expr, column: str) -> pl.Expr:
        """Whether text is one of the markers of a missing cell."""
        return self.spelled(text).is_in(self.spelled_list(self.markers(column))).fill_null(False)

    def unmarked(self, text: pl.Expr, column: str) -> pl.Expr:
        return pl.when(~self.is_marker(text, column)).then(text) if self.markers(column) else text

    def rewrites(self, column: str) -> bool:
        """Whether cleaning changes more in a column than its markers and letter case."""
        steps = self.by_column.get(column, {}).keys() - {"missing", "timezone"}
        return column in self.one_hot or bool(steps)

    @property
    def merges_cells(self) -> bool:
        return bool(self.missing or self.fold_case or self.by_column or self.one_hot)

    def value_of(self, text: pl.Expr, column: str) -> pl.Expr:
        """Clean a cell: markers, then its unit, then one-hot or else letter case and merges."""
        settings, value = self.by_column.get(column, {}), self.unmarked(text, column)
        if unit := settings.get("unit"):
            value = without_unit(value, unit)
        if column in self.one_hot:
            is_true = _truth_of(value)
            return pl.when(is_true).then(pl.lit(TRUE)).when(is_true.is_null()).then(value)
        cased = value if self.keeps_case or settings.get("is_derived") else self.spelled(value)
        if merge := settings.get("merge"):
            old, new = (self.spelled_list(list(side)) for side in (merge, merge.values()))
            return self.spelled(value).replace_strict(old, new, default=cased)
        return cased

    def multi_valued(self, list_columns: Sequence[str]) -> list[str]:
        """Return the columns whose cells may give several values: split ones, and lists."""
        return list(dict.fromkeys([*self.splits, *list_columns]))

    def pieces_of(self, cell: pl.Expr, column: str, is_list: bool) -> pl.Expr:
        """Split the text of a multi-valued column's cells. One that is a marker has no pieces."""
        cell = self.unmarked(cell, column)
        if is_list:
            return cell.str.json_decode(pl.List(pl.String))
        split = cell.str.split(self.splits[column])
        if not self.reads_lists:
            return split
        written = pl.when(cell.str.contains(PYTHON_LIST)).then(cell)
        member = pl.element().str.replace(r"""^['"](.*)['"]$""", "${1}")
        member = member.str.replace_all(r"""\\(['"\\])""", "${1}")
        return pl.coalesce(written.str.extract_all(_MEMBER).list.eval(member), split)

    def clean(self, cells: pl.DataFrame, list_columns: Sequence[str]) -> pl.DataFrame:
        """Give each distinct cell a row for each of its values, or one null if it has none."""
        if multi_valued := self.multi_valued(list_columns):
            present = set(cells["dimension"].unique())
            multi_valued = [name for name in multi_valued if name in present]
        if not (self.merges_cells or multi_valued):
            return cells
        cell, dimension = pl.col("value"), pl.col("dimension")
        single = cells.filter(~dimension.is_in(multi_valued))
        value = self.value_of(cell, "")
        if alike := [name for name in self.one_hot if name not in self.by_column]:
            of_one_hot = self.value_of(cell, alike[0])
            value = pl.when(dimension.is_in(alike)).then(of_one_hot).otherwise(value)
        values = single.select(value).to_series()
        for name in single.filter(dimension.is_in(list(self.by_column)))["dimension"].unique():
            rows = (single["dimension"] == name).arg_true()
            values.scatter(rows, single[rows].select(self.value_of(cell, name)).to_series())
        is_as_typed = cell.str.to_lowercase() == values.str.to_lowercase()
        cleaned = [single.with_columns(value=values, number=pl.when(is_as_typed).then("number"))]
        for name in multi_valued:
            pieces = self.pieces_of(cell, name, is_list=name in list_columns)
            member = self.value_of(tidy(pl.element()), name)
            members = pieces.list.eval(member.drop_nulls().unique())
            listed = cells.filter(dimension=pl.lit(name))
            listed = listed.with_columns(value=members, number=pl.lit(None, pl.Float64))
            cleaned.append(listed.explode("value", empty_as_null=True))
        return pl.concat(cleaned)


def tidy(text: pl.Expr) -> pl.Expr:
    """Return text as it is in an item: normalised, trimmed, and null if that leaves nothing."""
    # Normalising is slow, and changes nothing below U+0300.
    unusual = pl.when(text.str.contains(r"[^\x00-\u02ff]")).then(text)
    trimmed = unusual.str.normalize("NFC").fill_null(text).str.strip_chars(PADDING)
    spaced = trimmed.str.replace_many(list(NO_BREAK_SPACES), [" "] * len(NO_BREAK_SPACES))
    return spaced.replace("", None)


def _truth_of(text: pl.Expr) -> pl.Expr:
    """Whether text is true or a quantity above 0. Null if it is no truth value or number."""
    word = text.str.to_lowercase()
    is_positive = pl.coalesce(number(text, "."), number(text, ",")) > 0
    known = dict.fromkeys(TRUE_WORDS, True) | dict.fromkeys(FALSE_WORDS, False)
    return word.replace_strict(known, default=is_positive, return_dtype=pl.Boolean)


def without_unit(text: pl.Expr, unit: Sequence[str]) -> pl.Expr:
    """Take off the signs before and after a number. Text with other signs stays as it is.

    >>> amounts = pl.lit(pl.Series(["$1,050.00", "-$5", "($5)", "5 €"]))
    >>> pl.select(without_unit(amounts, ["$", ""]))[:, 0].to_list()
    ['1,050.00', '-5', '-5', '5 €']
    """
    before, after = (re.sub(r"[$.^*+?()\[\]{}|\\]", r"\\\g<0>", sign) for sign in unit)
    amount = rf"(?:{before})\s*([-+−]?[.,]?\d[\d.,\s'’]*?)\s*(?:{after})"
    signed = text.str.replace(rf"^\({amount}\)$", "-${1}")
    return signed.str.replace(rf"^([-+−]?){amount}$", "${1}${2}")
