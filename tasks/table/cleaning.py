"""Cleaning cells into values, once for each distinct cell and not for each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import polars as pl

from fuzzyrules.schemas.facts import CleaningRecord, ColumnCleaning
from fuzzyrules.tasks.table.numbers import number
from fuzzyrules.tasks.table.storage.coding import tidy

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
    own: dict[str, ColumnCleaning] = field(default_factory=dict)
    one_hot: list[str] = field(default_factory=list)

    def to_json(self) -> CleaningRecord:
        """Leave out what format 1 lacks unless it is used, so that its entries keep their keys."""
        later = ("reads_lists", "own", "one_hot")
        record = {key: value for key, value in vars(self).items() if value or key not in later}
        return cast(CleaningRecord, record)

    def spelled(self, text: pl.Expr) -> pl.Expr:
        return text.str.to_lowercase() if self.fold_case else text

    def spelled_list(self, texts: Sequence[str]) -> list[str]:
        return pl.select(self.spelled(pl.lit(pl.Series(texts, dtype=pl.String))))[:, 0].to_list()

    def markers(self, column: str) -> list[str]:
        own = self.own.get(column, {})
        return [*(() if own.get("is_derived") else self.missing), *own.get("missing", ())]

    def is_marker(self, text: pl.Expr, column: str) -> pl.Expr:
        """Whether text is one of the markers of a missing cell."""
        return self.spelled(text).is_in(self.spelled_list(self.markers(column))).fill_null(False)

    def unmarked(self, text: pl.Expr, column: str) -> pl.Expr:
        return pl.when(~self.is_marker(text, column)).then(text)

    def rewrites(self, column: str) -> bool:
        """Whether a column has more done to it than markers and letter case."""
        return column in self.one_hot or bool(self.own.get(column, {}).keys() - {"missing"})

    @property
    def merges_cells(self) -> bool:
        return bool(self.missing or self.fold_case or self.own or self.one_hot)

    def value_of(self, text: pl.Expr, column: str) -> pl.Expr:
        own, value = self.own.get(column, {}), self.unmarked(text, column)
        if unit := own.get("unit"):
            value = without_unit(value, unit)
        if column in self.one_hot:
            is_true = truth_of(value)
            return pl.when(is_true).then(pl.lit(TRUE)).when(is_true.is_null()).then(value)
        value = value if own.get("is_derived") else self.spelled(value)
        if merge := own.get("merge"):
            old, new = (self.spelled_list(list(side)) for side in (merge, merge.values()))
            return self.spelled(value).replace_strict(
                dict(zip(old, new, strict=True)), default=value
            )
        return value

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
        if not (self.merges_cells or self.splits or list_columns):
            return cells
        cell, dimension = pl.col("value"), pl.col("dimension")
        multi_valued = self.multi_valued(list_columns)
        single = cells.filter(~dimension.is_in(multi_valued))
        value = self.value_of(cell, "")
        if alike := [name for name in self.one_hot if name not in self.own]:
            of_one_hot = self.value_of(cell, alike[0])
            value = pl.when(dimension.is_in(alike)).then(of_one_hot).otherwise(value)
        own = single.filter(dimension.is_in(list(self.own)))["dimension"].unique()
        values = single.select(value).to_series()
        for name in own:
            rows = (single["dimension"] == name).arg_true()
            values.scatter(rows, single[rows].select(self.value_of(cell, name)).to_series())
        is_as_typed = cell.str.to_lowercase() == values.str.to_lowercase()
        cleaned = [single.with_columns(value=values, number=pl.when(is_as_typed).then("number"))]
        for name in multi_valued:
            pieces = self.pieces_of(cell, name, is_list=name in list_columns)
            found = pieces.list.eval(self.value_of(tidy(pl.element()), name).drop_nulls().unique())
            listed = cells.filter(dimension=pl.lit(name))
            listed = listed.with_columns(value=found, number=pl.lit(None, pl.Float64))
            cleaned.append(listed.explode("value", empty_as_null=True))
        return pl.concat(cleaned)


def truth_of(text: pl.Expr) -> pl.Expr:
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
    return text.str.replace(rf"^\({amount}\)$", "-${1}").str.replace(
        rf"^([-+−]?){amount}$", "${1}${2}"
    )
