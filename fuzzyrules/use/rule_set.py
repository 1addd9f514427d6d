"""The rules of a run that a command works on, numbered by their position in rules.parquet."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers
from fuzzyrules.options import whole_number
from fuzzyrules.result import Result, complete_run, items_of
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.rules.numbering import items_in_words, itemsets_in_words, numbered
from fuzzyrules.tasks.rules.stage import RULES, rules_at
from fuzzyrules.tasks.text.words import plural

Chosen = int | Iterable[int] | None


@dataclass(frozen=True)
class RuleSet:
    manifest: Manifest
    rules: pl.DataFrame
    """The columns of rules.parquet, after `rule`, which counts from 1."""
    items: pl.DataFrame
    """Every item of the run, sorted by dimension and value. An item's number is its position."""

    @staticmethod
    def of(run: str | Result, store: str | Path, top: int | None, rule: Chosen) -> "RuleSet":
        opened = run if isinstance(run, Result) else complete_run(store, run)
        places = _places(opened.manifest, top, rule)
        if isinstance(opened, Result):
            rules, items = opened.rules[places], items_of(opened)
        else:
            rules = rules_at(opened.entry(RULES), places, pl.all())
            items = opened.entry(QUALIFY).read(ITEMS)
        return RuleSet(opened.manifest, rules.select((places + 1).alias("rule"), pl.all()), items)

    def __len__(self) -> int:
        return self.rules.height

    @cached_property
    def settings(self) -> Settings:
        return Settings().updated(self.manifest["settings"])

    @cached_property
    def sides(self) -> tuple[Numbers, Numbers]:
        """Antecedents and consequents: a row of rising item numbers a rule, then NO_ITEM."""
        antecedents, consequents = (numbered(self.rules[side], self.items) for side in SIDES)
        return antecedents, consequents

    @cached_property
    def used(self) -> np.ndarray:
        """Whether each item stands in a rule."""
        used = np.zeros(self.items.height + 1, bool)
        for side in self.sides:
            used[side] = True
        return used[:-1]

    @cached_property
    def dimensions(self) -> list[str]:
        """The dimensions that stand in a rule."""
        return self.items["dimension"].filter(self.used).unique(maintain_order=True).to_list()

    @cached_property
    def multi_valued(self) -> set[str]:
        return {own["dimension"] for own in self.manifest["dimensions"] if own["multi_valued"]}

    @cached_property
    def basket_dimensions(self) -> set[str]:
        """The dimensions in which no value of a cell excludes an item."""
        return self.multi_valued.union(self.manifest.get("detected", {}).get("one_hot", ()))

    def needing(self, dimensions: Collection[str]) -> list[np.ndarray]:
        """Mark for each side the rules that have an item of these dimensions on it."""
        is_theirs = np.append(self.items["dimension"].is_in(list(dimensions)), False)
        return [np.asarray(is_theirs[side].any(axis=1)) for side in self.sides]

    @cached_property
    def items_in_words(self) -> pl.Series:
        return items_in_words(self.items, self.manifest["labels"])

    def sides_in_words(self) -> list[pl.Series]:
        sides = zip(SIDES, self.sides, strict=True)
        return [itemsets_in_words(side, self.items_in_words).alias(name) for name, side in sides]


def _places(manifest: Manifest, top: int | None, rule: Chosen) -> pl.Series:
    """Return the rising positions of the chosen rules, counted from 0."""
    total = manifest["rules"]
    places = pl.int_range(total, eager=True)
    if rule is not None:
        given = rule if isinstance(rule, Iterable) else [rule]
        numbers = sorted({whole_number("rule", number) for number in given})
        if numbers and numbers[-1] > total:
            raise SettingsError(
                f"Run {manifest['run_id']} has {plural(total, 'rule')}, so none is number "
                f"{numbers[-1]}; the report and `fuzzyrules export` show the numbers."
            )
        places = pl.Series(numbers, dtype=pl.Int64) - 1
    return places if top is None else places.head(min(whole_number("top", top), total))
