"""The target of `discover`: what a user typed, as the items that rules should lead to."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fuzzyrules.discovery.proposal import MOST_VALUES, Preview, Proposal
from fuzzyrules.discovery.rounding import cuts_near
from fuzzyrules.kernels.arrays import Floats, Integers
from fuzzyrules.schemas.columns import WAYS, ValueSet
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.names import (
    MISSING_VALUE,
    item_name,
    only_known,
    quoted,
    typed_flag,
)
from fuzzyrules.tasks.shape.naming import find_renamed, unwanted_columns
from fuzzyrules.tasks.table.cleaning import FALSE_WORDS, TRUE, TRUE_WORDS
from fuzzyrules.tasks.text.comparisons import (
    Comparison,
    interval_name,
    read_comparison,
    spell_number,
)
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.phrases import Phrases, Term, items_matching, unknown_value
from fuzzyrules.tasks.text.value_sets import set_name
from fuzzyrules.tasks.text.words import item_in_words

_TRUTHS = ("1", "1.0", *TRUE_WORDS)
_ABSENCE = re.compile(rf"=\s*(0|0\.0|{'|'.join(FALSE_WORDS)})\s*$", re.IGNORECASE)
_OUTLIER_SHARE, _ROWS_TO_TELL_AN_OUTLIER = 1 / 3, 30
_SIGN = re.compile(r"\s*(!=|<>|[<>≤≥])")


@dataclass(frozen=True)
class Question:
    """What `discover` is asked, apart from ordinary settings."""

    target: str | None
    is_mean: bool = False
    """Whether the target's mean is asked for, even if it has only a few numbers."""
    lower: bool = False
    fuzzy: bool = False
    for_estimator: bool = False
    """Whether to take no numbers for ids, and to leave cross-validation to the caller."""


def is_an_absence(typed: str) -> bool:
    """Whether a target is an item that --one-hot would not give."""
    return bool(_ABSENCE.search(typed))


def target_column(preview: Preview, typed: str) -> str | None:
    """Return the column that a target names, or None if the table has no such column."""
    try:
        comparison = _comparison(preview, typed)
        return comparison.column if comparison else _read_term(preview, typed).dimension
    except SettingsError:
        return None


def read_target(proposal: Proposal, preview: Preview, question: Question) -> Term:
    """Read the target. Cut its column if it is numeric, and skip the rows that do not give it."""
    settings, table, typed = preview.settings, preview.table, question.target or ""
    numeric = {name for name, chosen in proposal.columns.items() if chosen.get("fuzzy")}
    declared = preview.declared
    labelled = {name for name, given in declared.items() if given.labels or given.fuzzy}
    comparison = _comparison(preview, typed)
    if comparison and comparison.is_equality and comparison.column not in numeric:
        comparison = None
    term = Term(comparison.column, None) if comparison else _read_term(preview, typed)
    column, profile = term.dimension, preview.facts[term.dimension].counts
    as_given = replace(settings, exclude=tuple(proposal.given.get("exclude", ())))
    reason = unwanted_columns(as_given, table.columns).get(column)
    if reason or not profile["values"]:
        state = sentence(reason) if reason else "empty"
        raise SettingsError(f"The target {column!r} is {state}; name another column.")
    has_classes = {name for name, given in declared.items() if given.cuts or given.sets}
    is_amount = term.value is None and profile["numbers"] == profile["values"] > MOST_VALUES
    is_amount &= column not in {*has_classes, *table.multi_valued}
    is_number = bool(comparison) or question.is_mean or is_amount
    has_labels = column in declared and declared[column].is_labelled
    if is_number and column not in numeric | labelled and profile["numbers"] < profile["values"]:
        raise SettingsError(
            f"--target takes {column!r} for a number, but it holds text such as "
            f"{profile['text']!r}; name that with --missing, or give the target as COLUMN=VALUE."
        )
    if is_number or (column in numeric | labelled and term.value is None):
        term = _cut_target(proposal, preview, column, comparison, question.lower)
    elif column in numeric - labelled:
        raise SettingsError(f'{column!r} is numeric; compare it, as in --target "{column}>5".')
    elif column in table.cleaning.one_hot and (term.value or "").lower() in _TRUTHS:
        term = Term(column, TRUE)
    elif term.value is None and profile["values"] > MOST_VALUES and not has_labels:
        commonest = (common["value"] for common in profile["commonest"])
        example = next(commonest, None) or preview.facts[column].sample[0]
        raise SettingsError(
            f"The target {column!r} has {profile['values']:,} values; name one, as in "
            f"{typed_flag('target', item_name(column, example))}."
        )
    has_choice = profile["values"] > 1 and column not in table.multi_valued
    is_a_value = settings.missing_as_item and "mean" not in proposal.settings
    if profile["missing"] and has_choice and not is_a_value:
        proposal.given["where"] = only_known(column, settings.where)
        proposal.comments["where"] = "Rows that do not give the target are skipped."
    return term


def choose_target(
    proposal: Proposal, preview: Preview, term: Term, lower: bool = False
) -> tuple[Preview, dict[str, int]]:
    """Set the consequent, and return its items with their rows. Of two values take the rarer."""
    items = preview.vocabulary.frame.with_columns(rows=preview.item_counts)
    targets, rows = items.filter(items_matching(term, items)), preview.table.rows
    values = items.filter(dimension=term.dimension).sort("rows", descending=True)["value"]
    if targets.is_empty():
        raise SettingsError(unknown_value("--target", term, values.to_list()))
    why = ""
    if term.value is None and targets.height > 1:
        targets = targets.filter(pl.col("value") != MISSING_VALUE)
        if targets.height == 2 and not targets["multi_valued"][0]:
            targets = targets.sort("rows", "value", descending=[False, True]).head(1)
            why = ", the rarer value"
    labelled = preview.qualified["labellings"]
    named = [item_in_words(term.dimension, value, labelled) for value in targets["value"]]
    if not (targets["graded"].any() or any(0 < count < rows for count in targets["rows"])):
        share = "every" if targets["rows"].max() else "no"
        raise InputError(
            f"{named[0]} holds in {share} row, so nothing can explain it; name another target."
        )
    if lower and "mean" not in proposal.settings:
        opposite = _opposite(proposal, targets, values.to_list(), term.dimension in labelled)
        proposal.messages.append(f"What lowers {named[0]} is what leads to its opposite.")
        return choose_target(proposal, proposal.preview(), Term(term.dimension, opposite))
    if "mean" in proposal.settings:
        described = f"the mean of {term.dimension!r}. As an outcome, rules have {named[0]}"
    elif targets.height > 1:
        described = f"each of the {targets.height} values of {term.dimension!r}"
    else:
        count = targets["rows"][0]
        size = f"{why}, in {count:,} of {rows:,} rows ({count / rows:.1%})"
        described = named[0] + (size if count else "")
    proposal.messages.insert(0, f"The target is {described}.")
    proposal.choose("The target.", consequent=targets["item"].to_list())
    return preview, dict(targets["item", "rows"].iter_rows())


def _opposite(
    proposal: Proposal, targets: pl.DataFrame, values: list[str], is_labelled: bool
) -> str:
    """Return the item that holds wherever the target does not. Make it a set if need be."""
    column, value = targets["dimension"][0], targets["value"][0]
    others = [other for other in values if other not in (value, MISSING_VALUE)]
    is_one_value = targets.height == 1 and not targets["multi_valued"][0]
    if not is_one_value or not others or (is_labelled and len(others) > 1):
        raise SettingsError(
            "--lower needs a target with one opposite, which a product, a range or each of several "
            "values is not; name a numeric column, a bound or one value, or leave --lower out."
        )
    if len(others) == 1:
        return others[0]
    opposite = ValueSet((value,), is_negated=True)
    proposal.columns[column] = {"sets": [[value], opposite.to_json()]}
    return set_name(opposite)


def _column(preview: Preview, typed: str) -> str | None:
    return find_renamed(preview.settings, typed.strip('" '), preview.table.columns)


def _comparison(preview: Preview, typed: str) -> Comparison | None:
    bounds = read_comparison(typed)
    if not bounds or not (column := _column(preview, bounds.column)):
        return None
    if bounds.low >= bounds.high:
        raise SettingsError("--target names an empty range; put the smaller number first.")
    return bounds._replace(column=column)


def _read_term(preview: Preview, typed: str) -> Term:
    """Read a column, an item, or a value that only one column has."""
    table, settings = preview.table, preview.settings
    few = [column.name for column in preview.wanted if column.values <= MOST_VALUES]
    names_a_column = _column(preview, typed.partition("=")[0])
    listed = {*table.unlimited, *([] if names_a_column else few)}
    items = set(preview.value_counts(list(listed))["dimension", "value"].drop_nulls().iter_rows())
    try:
        sides = Phrases(table.columns, items, settings, selecting=True).read(typed, "--target")
    except SettingsError:
        if len(alike := [item for item in items if item[1].casefold() == typed.casefold()]) == 1:
            return Term(*alike[0])
        if (sign := _SIGN.search(typed)) and _column(preview, typed[: sign.start()]):
            raise SettingsError(
                f"--target cannot read {typed!r}; name one value after =, or compare with a "
                "plain number, without a unit or a comma, as in price>1999.5."
            ) from None
        raise
    if len(terms := [term for side in sides for term in side]) > 1:
        raise SettingsError(f"--target takes one column or item, but {typed!r} names several.")
    return terms[0]


def _cut_target(
    proposal: Proposal, preview: Preview, column: str, comparison: Comparison | None, lower: bool
) -> Term:
    """Cut the target's column at the comparison, or else where a quarter of the rows is beyond."""
    if comparison:
        _, low, high = comparison
    else:
        numbers = preview.facts[column].counted_numbers()
        if not (cuts := cuts_near(*numbers, [0.25 if lower else 0.75])):
            raise InputError(f"{column!r} has one number only, so nothing can explain it.")
        low, high = (-math.inf, cuts[0]) if lower else (cuts[0], math.inf)
        bound = f"{'<=' if lower else '>'}{spell_number(cuts[0])}"
        _report_outlier(proposal, column, *numbers, bound)
        proposal.choose("Rules are tested and picked by this column's mean.", mean=column)
        proposal.chosen |= {"lower": True} if lower else {}
    proposal.columns[column] = {"cuts": [cut for cut in (low, high) if math.isfinite(cut)]}
    for name, given in proposal.given.get("columns", {}).items():
        for way in given.keys() & WAYS if _column(preview, name) == column else ():
            del given[way]
            proposal.messages.append(f"The target replaces the {way} of {column!r}.")
    return Term(column, interval_name(low, high))


def _report_outlier(
    proposal: Proposal, column: str, numbers: Floats, counts: Integers, bound: str
) -> None:
    """Name a number that sways the mean so much that no difference of means is significant."""
    if counts.sum() < _ROWS_TO_TELL_AN_OUTLIER or not np.isfinite(numbers).all():
        return
    deviations = numbers - np.average(numbers, weights=counts)
    squares = counts * (deviations / abs(deviations).max()) ** 2
    end = -1 if deviations[-1] > -deviations[0] else 0
    share = squares[end] / squares.sum()
    if share >= _OUTLIER_SHARE and counts[end] <= max(1, counts.sum() / 100):
        number = spell_number(numbers[end])
        where = f"{quoted(column)} {'<' if end else '>'} {number}"
        where += f" AND ({proposal.given['where']})" if proposal.given.get("where") else ""
        proposal.messages.append(
            f"The number {number} gives {share:.0%} of the target's variance, and may hide rules. "
            f"{typed_flag('where', where)} skips it, and {typed_flag('target', column + bound)} "
            "does not depend on its size."
        )
