"""The rules that `Result.table` and `Result.plot` select, and their sides in words."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Numbers
from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.rules.numbering import items_in_words, itemsets_in_words, numbered
from fuzzyrules.tasks.text.phrases import Phrases, Term, items_matching, unknown_value
from fuzzyrules.tasks.text.words import item_in_words

Side = str | Iterable[str] | None


@dataclass(frozen=True)
class NumberedRules:
    """A run's rules with their sides as item numbers, which are quick to select by."""

    manifest: Manifest
    items: pl.DataFrame
    figures: pl.DataFrame
    """`rule`, which counts from 1, and every column of rules.parquet but the sides."""
    sides: dict[str, Numbers]

    @staticmethod
    def of(manifest: Manifest, rules: pl.DataFrame, items: pl.DataFrame) -> "NumberedRules":
        number = pl.int_range(1, rules.height + 1, eager=True).alias("rule")
        figures = rules.drop(SIDES).insert_column(0, number)
        sides = {side: numbered(rules[side], items) for side in SIDES}
        return NumberedRules(manifest, items, figures, sides)

    def select(self, antecedent: Side, consequent: Side, bounds: Mapping[str, Any]) -> pl.DataFrame:
        """Return `rule`, the sides as item numbers and the figures, in the file's order."""
        kept = np.ones(self.figures.height, bool)
        for keyword, bound in bounds.items():
            kept &= self._within(keyword, bound)
        for side, wanted in zip(SIDES, (antecedent, consequent), strict=True):
            if wanted is not None:
                kept &= self._holding(side, wanted)
        sides = [pl.Series(side, numbers[kept]) for side, numbers in self.sides.items()]
        return self.figures.filter(kept).select("rule", *sides, pl.exclude("rule"))

    def in_words(self, selected: pl.DataFrame) -> pl.DataFrame:
        """Spell out the sides of selected rules."""
        phrases = items_in_words(self.items, self.manifest["labels"])
        return selected.with_columns(
            itemsets_in_words(selected[side].to_numpy(), phrases).alias(side) for side in SIDES
        )

    def _within(self, keyword: str, bound: Any) -> NDArray[np.bool_]:
        names = [name for name, kind in self.figures.schema.items() if kind.is_numeric()]
        end, _, name = keyword.partition("_")
        if end not in ("min", "max") or name not in names:
            known = [*SIDES, *(f"{prefix}_{name}" for name in names for prefix in ("min", "max"))]
            raise SettingsError(
                f"There is no selection {keyword!r}{parsing.near(keyword, known)}; give "
                f"antecedent, consequent, or min_ or max_ before one of {listing(names, 30)}."
            )
        if bound is None:
            return np.ones(self.figures.height, bool)
        figures, limit = self.figures[name], _number(keyword, bound)
        if name == "support" and 0 < limit < 1 and (figures >= 1).all():
            count = parsing.plain(parsing.decimal(bound) * self.manifest["rows"])
            raise SettingsError(
                f"support is a weighted count, not a share of the rows; for {bound} of the rows "
                f"write {end}_count={count}."
            )
        return (figures >= limit if end == "min" else figures <= limit).fill_null(False).to_numpy()

    def _holding(self, side: str, wanted: Side) -> NDArray[np.bool_]:
        """Mark the rules whose side holds all that one of the texts names."""
        texts = parsing.listed(wanted)
        if not texts or not all(isinstance(text, str) for text in texts):
            raise SettingsError(f'{side} must be text such as "COL=VALUE", or a list of texts.')
        columns = [column["dimension"] for column in self.manifest["dimensions"]]
        settings = Settings().updated(self.manifest["settings"])
        pairs = self.items.select("dimension", "value").iter_rows()
        phrases = Phrases(columns, pairs, settings, selecting=True)
        holding = np.zeros(self.figures.height, bool)
        for text in texts:
            marks = (self._marks(term, side) for term in phrases.read_side(text, side, side))
            holding |= np.all([marked[self.sides[side]].any(axis=1) for marked in marks], axis=0)
        return holding

    def _marks(self, term: Term, side: str) -> NDArray[np.bool_]:
        """Mark a term's items, with one more place for NO_ITEM. Refuse a term that has none."""
        if (marked := items_matching(term, self.items)).any():
            return np.append(marked, False)
        column, labelled = term.dimension, self.manifest["labels"]
        values = self.items.filter(dimension=column)["value"].to_list()
        if not values:
            raise SettingsError(
                f"{side} names the column {column!r}, which was not mined; "
                "result.dimensions tells why."
            )
        items = [item_in_words(column, value, labelled) for value in values]
        raise SettingsError(unknown_value(side, term, values, items))


def _number(keyword: str, bound: Any) -> float:
    try:
        return bound if bound in (math.inf, -math.inf) else float(parsing.decimal(bound))
    except ValueError:
        raise SettingsError(f"{keyword} must be a number, not {bound!r}.") from None
