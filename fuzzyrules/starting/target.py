"""The target of `discover`: what a user typed, as the items that rules should lead to."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Units
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.names import (
    MISSING_VALUE,
    find_column,
    item_name,
    listing,
    only_known,
    typed_flag,
)
from fuzzyrules.schemas.parsing import near
from fuzzyrules.starting.intervals import candidate_cuts
from fuzzyrules.starting.preparing import MOST_VALUES
from fuzzyrules.starting.proposal import Look, Proposal
from fuzzyrules.tasks.phrases import Phrases, Term, items_matching
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.shape.naming import unwanted_columns
from fuzzyrules.tasks.validate.cleaning import TRUE
from fuzzyrules.tasks.validate.members import value_counts
from fuzzyrules.tasks.words import item_in_words

_TRUTHS = ("1", "1.0", "yes", "y", "t")
_ABSENCE = re.compile(r"=\s*(0|0\.0|no|n|false|f)\s*$", re.IGNORECASE)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COMPARISON = re.compile(
    rf"(?:(?P<from>{_NUMBER})\s*(?P<after><=?|≤)\s*)?(?P<column>.+?)\s*"
    rf"(?P<sign>[<>]=?|[≤≥=])\s*(?P<number>{_NUMBER})",
    re.DOTALL,
)
_MOST_DECIMALS = 9
_HIGH = 0.75


@dataclass(frozen=True)
class Comparison:
    """A numeric target, such as `delay > 15` or `30 < age <= 45`."""

    column: str
    bounds: list[tuple[str, float]]

    def interval(self, numbers: Floats) -> tuple[float, float]:
        """Return it as (low, high], which is how cuts are closed."""
        low, high = -math.inf, math.inf
        for sign, number in self.bounds:
            if sign in (">", ">=", "="):
                low = number if sign == ">" else _just_below(number, numbers)
            if sign in ("<", "<=", "="):
                high = _just_below(number, numbers) if sign == "<" else number
        if low >= high:
            raise SettingsError("--target names an empty range; put the smaller number first.")
        return low, high


def is_an_absence(typed: str) -> bool:
    """Whether a target is an item that --one-hot would not give."""
    return bool(_ABSENCE.search(typed))


def read_target(proposal: Proposal, look: Look, typed: str) -> Term:
    """Read the target. Cut its column if it is numeric, and skip the rows that do not give it."""
    settings, table = look.session.settings, look.validated.table
    names = {name: name for name in table.columns}
    names |= {old: own.rename for old, own in settings.columns.items() if own.rename in names}
    profiles = {own["dimension"]: own for own in look.sample.profiles}
    numeric = {name for name, own in proposal.columns.items() if own.get("fuzzy")}
    comparison = _read_comparison(typed, names)
    if comparison and comparison.bounds[0][0] == "=" and comparison.column not in numeric:
        comparison = None
    term = Term(comparison.column, None) if comparison else _read_term(look, typed)
    column, profile = term.dimension, profiles[term.dimension]
    own = replace(settings, exclude=tuple(proposal.given.get("exclude", ())))
    reason = unwanted_columns(own, table.columns).get(column)
    if reason not in (None, "not included") or not profile["values"]:
        raise SettingsError(f"The target {column!r} is {reason or 'empty'}; name another column.")
    if comparison and column not in numeric and profile["numbers"] < profile["values"]:
        raise SettingsError(
            f"--target compares {column!r} with a number, but it holds text such as "
            f"{profile['text']!r}; name that with --missing, or give the target as COLUMN=VALUE."
        )
    is_cut = comparison or (column in numeric and term.value is None)
    if is_cut:
        term = _cut_target(proposal, look, column, comparison)
    elif column in numeric:
        raise SettingsError(f'{column!r} is numeric; compare it, as in --target "{column}>5".')
    elif column in table.cleaning.one_hot and (term.value or "").lower() in _TRUTHS:
        term = Term(column, TRUE)
    elif term.value is None and profile["values"] > MOST_VALUES and column not in _cut(proposal):
        example = look.sample.some_values(profile)[0]
        raise SettingsError(
            f"The target {column!r} has {profile['values']:,} values; name one, as in "
            f"{typed_flag('target', item_name(column, example))}."
        )
    has_choice = profile["values"] > 1 and column not in table.multi_valued
    if profile["missing"] and has_choice and not settings.missing_as_item:
        proposal.given["where"] = only_known(column, settings.where)
        proposal.comments["where"] = "Rows that do not give the target are skipped."
    return term


def choose_target(proposal: Proposal, look: Look, term: Term) -> dict[str, int]:
    """Set the consequent, and return its items with their rows. Of two values take the rarer."""
    items = look.vocabulary.frame.with_columns(rows=look.item_counts)
    found, rows = items.filter(items_matching(term, items)), look.validated.table.rows
    if found.is_empty():
        values = items.filter(dimension=term.dimension).sort("rows", descending=True)["value"]
        raise SettingsError(
            f"--target names the value {term.value!r}, which the column {term.dimension!r} lacks"
            f"{near(term.value or '', values)}; use one of {listing(values)}."
        )
    why = ""
    if term.value is None and found.height > 1:
        found = found.filter(pl.col("value") != MISSING_VALUE)
        if found.height == 2 and not found["multi_valued"][0]:
            found, why = (
                found.sort("rows", "value", descending=[False, True]).head(1),
                ", the rarer value",
            )
    labelled = look.qualified["labellings"]
    named = [item_in_words(term.dimension, value, labelled) for value in found["value"]]
    if not any(0 < count < rows for count in found["rows"]):
        share = "every" if found["rows"].max() else "no"
        raise InputError(
            f"{named[0]} holds in {share} row, so nothing can explain it; name another target."
        )
    if found.height == 1:
        count = found["rows"][0]
        told = f"{named[0]}{why}, in {count:,} of {rows:,} rows ({count / rows:.1%})"
    else:
        told = f"each of the {found.height} values of {term.dimension!r}"
    proposal.told.insert(0, f"The target is {told}.")
    proposal.choose("The target.", consequent=found["item"].to_list())
    return dict(found["item", "rows"].iter_rows())


def _cut(proposal: Proposal) -> list[str]:
    return [name for name, own in proposal.settings.get("columns", {}).items() if "cuts" in own]


def _read_term(look: Look, typed: str) -> Term:
    """Read a column or an item. Only a basket's values are needed to tell what is meant."""
    table, store, settings = look.validated.table, look.session.store, look.session.settings
    counts = (value_counts(store, table, shard, table.unlimited) for shard in table.shards)
    items = (item for own in counts for item in own["dimension", "value"].drop_nulls().iter_rows())
    phrases = Phrases(table.columns, items, settings, selecting=True)
    terms = [term for side in phrases.read(typed, "--target") for term in side]
    if len(terms) > 1:
        raise SettingsError(f"--target takes one column or item, but {typed!r} names several.")
    return terms[0]


def _cut_target(proposal: Proposal, look: Look, column: str, comparison: Comparison | None) -> Term:
    numbers, counts = look.numbers(column)
    low, high = comparison.interval(numbers) if comparison else _high_values(numbers, counts)
    cuts = [cut for cut in (low, high) if math.isfinite(cut)]
    proposal.columns[column] = {"cuts": cuts}
    for name, own in proposal.given.get("columns", {}).items():
        if column in (own.get("rename"), find_column(name, look.validated.table.columns)):
            own.pop("cuts", None)
    return Term(column, Labelling(".", cuts=tuple(cuts)).names[math.isfinite(low)])


def _read_comparison(typed: str, columns: dict[str, str]) -> Comparison | None:
    """Read a target as a comparison, if it is one. `columns` gives the column that a name means.

    >>> _read_comparison("30 ≤ Age < 45", {"age": "age"})
    Comparison(column='age', bounds=[('<', 45.0), ('>=', 30.0)])
    >>> _read_comparison("income=>50", {"income": "income"})
    """
    found = _COMPARISON.fullmatch(typed.strip())
    if not found or not (name := find_column(found["column"].strip('"'), list(columns))):
        return None
    bounds = [(found["sign"].replace("≤", "<=").replace("≥", ">="), float(found["number"]))]
    if found["from"]:
        bounds.append((">" if found["after"] == "<" else ">=", float(found["from"])))
    return Comparison(columns[name], bounds)


def _high_values(numbers: Floats, counts: Units) -> tuple[float, float]:
    """Return the interval of about the highest quarter, for a target with no threshold."""
    cuts = np.array(candidate_cuts(numbers, counts))
    shares = counts.cumsum()[numbers.searchsorted(cuts, side="right") - 1] / counts.sum()
    return float(cuts[abs(shares - _HIGH).argmin()]), math.inf


def _just_below(number: float, numbers: Floats) -> float:
    """Step down by the last decimal place that the column or the number has.

    >>> _just_below(15, np.array([3.0, 20.0])), _just_below(15, np.array([3.25]))
    (14.0, 14.99)
    """
    every = np.append(numbers, number)
    for decimals in range(_MOST_DECIMALS + 1):
        if (every.round(decimals) == every).all():
            return float(Decimal(repr(number)) - Decimal(10) ** -decimals)
    return math.nextafter(number, -math.inf)
