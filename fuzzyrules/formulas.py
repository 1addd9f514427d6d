"""A row's degree in each rule as a formula over the source's columns, in Polars or in SQL.

An item is described once, by the run's cleaning and labelling, and each language renders it.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, reduce
from operator import add, and_
from typing import Any, Protocol

from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.columns import Interval, ValueSet
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.tasks.qualify.labels import Definition, Labelling
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.plan import cleaning_of
from fuzzyrules.tasks.table.cleaning import FALSE_WORDS, TRUE_WORDS, Cleaning

Formula = Any
"""An expression of Polars or of sqlglot."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", re.ASCII)
_TRUTHS = dict.fromkeys([*TRUE_WORDS, "1"], ("true", "1"))
_TRUTHS |= dict.fromkeys([*FALSE_WORDS, "0"], ("false", "0"))


@dataclass(frozen=True)
class Column:
    """A column of the source, and how the run reads it."""

    source_name: str
    name: str
    cleaning: Cleaning
    labelling: Labelling
    values: list[str]
    """The values that the run's items name."""

    @cached_property
    def spellings(self) -> list[str]:
        """The cells that the run tells apart: its values, what it merges, and its markers."""
        merged = self.cleaning.by_column.get(self.name, {}).get("merge", {})
        markers = self.cleaning.markers(self.name)
        return [*self.values, *self.cleaning.spelled_list([*merged, *markers])]

    @cached_property
    def has_number_spellings(self) -> bool:
        return any(map(_NUMBER.fullmatch, self.spellings))

    @cached_property
    def respellings(self) -> dict[str, str]:
        """Map a typed cell's text to the run's spelling, such as 1.5 to 1.50, or true to Yes."""
        is_truth = all(value.lower() in _TRUTHS for value in self.values)
        pairs = [(typed, cell) for cell in self.spellings for typed in _typed(cell, is_truth)]
        return {typed: cell for typed, cell in reversed(pairs) if typed not in self.spellings}


def _typed(cell: str, is_truth: bool) -> Iterator[str]:
    """Yield the texts that a cell may turn into once it has a type."""
    yield from _TRUTHS.get(cell.lower(), ()) if is_truth else ()
    if _NUMBER.fullmatch(cell):
        rounded = f"{float(cell):.15g}"  # as in SQLite, which also writes 1e-05 as 1.0e-05
        yield from (plain(Decimal(cell)), rounded, re.sub(r"^(-?\d)e", r"\1.0e", rounded))
        yield repr(float(cell)).removesuffix(".0") if float(cell) else "-0"
    elif cell in ("inf", "-inf"):
        yield from (cell.replace("inf", spelling) for spelling in ("Inf", "Infinity"))
    elif re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        yield f"{cell} 00:00:00"


@dataclass(frozen=True)
class Item:
    column: Column
    words: str
    meaning: Definition | None
    """None for the item of missing cells."""

    @property
    def is_graded(self) -> bool:
        return not isinstance(self.meaning, ValueSet | Interval | None)


class Language(Protocol):
    """What Polars and SQL spell differently."""

    def item(self, item: Item) -> Formula:
        """Return a graded item's degree in ticks, or a test for a crisp one. NULL is false."""

    def when(self, test: Formula, then: Formula, otherwise: Formula) -> Formula: ...
    def floor(self, formula: Formula) -> Formula: ...
    def least(self, formulas: Sequence[Formula]) -> Formula: ...


def refusal(cause: str) -> SettingsError:
    return SettingsError(
        f"The rules cannot be written as expressions or SQL, as {cause}; use apply or predict."
    )


def rule_formulas(rule_set: RuleSet, language: Language) -> list[Formula]:
    """Return each rule's degree in its antecedent, in ticks."""
    antecedents = [[n for n in side if n != NO_ITEM] for side in rule_set.sides[0].tolist()]
    numbers = sorted({number for antecedent in antecedents for number in antecedent})
    items = rule_set.items.select("dimension", "value")[numbers]
    columns = _columns(rule_set, items["dimension"].unique(maintain_order=True).to_list())
    tests, degrees = dict[int, Formula](), dict[int, Formula]()
    for number, (dimension, value) in zip(numbers, items.rows(), strict=True):
        column = columns[dimension]
        is_missing = value == MISSING_VALUE and column.cleaning.missing_as_item
        meaning = column.labelling.definitions.get(value, ValueSet((value,)))
        item = Item(column, rule_set.items_in_words[number], None if is_missing else meaning)
        (degrees if item.is_graded else tests)[number] = language.item(item)
    formulas = []
    for antecedent in antecedents:
        graded = [degrees[number] for number in antecedent if number in degrees]
        degree = _tnorm(language, rule_set.settings.tnorm, graded) if graded else TICKS
        crisp = [tests[number] for number in antecedent if number in tests]
        formulas.append(language.when(reduce(and_, crisp), degree, 0) if crisp else degree)
    return formulas


def _tnorm(language: Language, tnorm: str, degrees: list[Formula]) -> Formula:
    if len(degrees) == 1:
        return degrees[0]
    if tnorm == "min":
        return language.least(degrees)
    if tnorm == "product":  # a quarter tick more keeps an inexact division from rounding down
        return reduce(lambda x, y: language.floor((x * y + (TICKS / 2 + 0.25)) / TICKS), degrees)
    excess = reduce(add, degrees) - (len(degrees) - 1) * TICKS
    return language.when(excess > 0, excess, 0)


def _columns(rule_set: RuleSet, dimensions: list[str]) -> dict[str, Column]:
    """Describe the columns. Refuse any that is not a single cell of a source row."""
    manifest, settings = rule_set.manifest, rule_set.settings
    if settings.group_by or settings.baskets:
        raise refusal(f"the run has {'group_by' if settings.group_by else 'baskets'}")
    source, detected = Alignment(manifest["inputs"]).columns, manifest["detected"]
    joined = [name for names in detected.get("lookups", {}).values() for name in names.values()]
    renames = naming.renames(settings, [*source, *joined])
    source_names = {renames.get(name, name): name for name in [*source, *joined]}
    declared = naming.column_settings(settings, [c["dimension"] for c in manifest["dimensions"]])
    cleaning = replace(cleaning_of(settings, declared), one_hot=detected.get("one_hot", []))
    for name, unit in detected.get("units", {}).items():
        cleaning = cleaning.with_column(name, {"unit": unit})
    columns = {}
    for name in dimensions:
        if name in rule_set.multi_valued:
            raise refusal(f"column {name!r} holds lists or is split")
        if source_names.get(name) not in source:
            origin = "comes from a lookup" if name in source_names else "is a part of a date"
            raise refusal(f"column {name!r} {origin}")
        labelling = Labelling.of(manifest["labels"].get(name, {}))
        values = rule_set.items.filter(dimension=name)["value"].to_list()
        if labelling.definitions:
            values = [value for chosen in labelling.sets or () for value in chosen.values]
        values = [value for value in values if value != MISSING_VALUE]
        columns[name] = Column(source_names[name], name, cleaning, labelling, values)
    return columns
