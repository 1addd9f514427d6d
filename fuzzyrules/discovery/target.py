"""The target of `discover`: what a user typed, as the items that rules should lead to."""

import math
import re
from dataclasses import replace

import numpy as np
import polars as pl

from fuzzyrules.discovery.intervals import candidate_cuts
from fuzzyrules.discovery.proposal import MOST_VALUES, Preview, Proposal
from fuzzyrules.kernels.arrays import Floats, Integers
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.names import (
    MISSING_VALUE,
    find_column,
    item_name,
    only_known,
    typed_flag,
)
from fuzzyrules.tasks.shape.naming import unwanted_columns
from fuzzyrules.tasks.table.cleaning import FALSE_WORDS, TRUE, TRUE_WORDS
from fuzzyrules.tasks.text.comparisons import Comparison, interval_name, read_comparison
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.phrases import Phrases, Term, items_matching, unknown_value
from fuzzyrules.tasks.text.words import item_in_words

_TRUTHS = ("1", "1.0", *TRUE_WORDS)
_ABSENCE = re.compile(rf"=\s*(0|0\.0|{'|'.join(FALSE_WORDS)})\s*$", re.IGNORECASE)
_SIGN = re.compile(r"\s*(!=|<>|[<>≤≥])")
_HIGH = 0.75


def is_an_absence(typed: str) -> bool:
    """Whether a target is an item that --one-hot would not give."""
    return bool(_ABSENCE.search(typed))


def target_column(preview: Preview, typed: str) -> str | None:
    """Return the column that a target names, or None if the table does not have it as yet."""
    try:
        comparison = _comparison(preview, typed)
        return comparison.column if comparison else _read_term(preview, typed).dimension
    except SettingsError:
        return None


def read_target(proposal: Proposal, preview: Preview, typed: str) -> Term:
    """Read the target. Cut its column if it is numeric, and skip the rows that do not give it."""
    settings, table = preview.session.settings, preview.table
    numeric = {name for name, chosen in proposal.columns.items() if chosen.get("fuzzy")}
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
    if comparison and column not in numeric and profile["numbers"] < profile["values"]:
        raise SettingsError(
            f"--target compares {column!r} with a number, but it holds text such as "
            f"{profile['text']!r}; name that with --missing, or give the target as COLUMN=VALUE."
        )
    if comparison or (column in numeric and term.value is None):
        term = _cut_target(proposal, preview, column, comparison)
    elif column in numeric:
        raise SettingsError(f'{column!r} is numeric; compare it, as in --target "{column}>5".')
    elif column in table.cleaning.one_hot and (term.value or "").lower() in _TRUTHS:
        term = Term(column, TRUE)
    elif (
        term.value is None
        and profile["values"] > MOST_VALUES
        and column not in _with_cuts(proposal)
    ):
        commonest = (common["value"] for common in profile["commonest"])
        example = next(commonest, None) or preview.facts[column].sample[0]
        raise SettingsError(
            f"The target {column!r} has {profile['values']:,} values; name one, as in "
            f"{typed_flag('target', item_name(column, example))}."
        )
    has_choice = profile["values"] > 1 and column not in table.multi_valued
    if profile["missing"] and has_choice and not settings.missing_as_item:
        proposal.given["where"] = only_known(column, settings.where)
        proposal.comments["where"] = "Rows that do not give the target are skipped."
    return term


def choose_target(proposal: Proposal, preview: Preview, term: Term) -> dict[str, int]:
    """Set the consequent, and return its items with their rows. Of two values take the rarer."""
    items = preview.vocabulary.frame.with_columns(rows=preview.item_counts)
    targets, rows = items.filter(items_matching(term, items)), preview.table.rows
    if targets.is_empty():
        values = items.filter(dimension=term.dimension).sort("rows", descending=True)["value"]
        raise SettingsError(unknown_value("--target", term, values.to_list()))
    why = ""
    if term.value is None and targets.height > 1:
        targets = targets.filter(pl.col("value") != MISSING_VALUE)
        if targets.height == 2 and not targets["multi_valued"][0]:
            targets = targets.sort("rows", "value", descending=[False, True]).head(1)
            why = ", the rarer value"
    labelled = preview.qualified["labellings"]
    named = [item_in_words(term.dimension, value, labelled) for value in targets["value"]]
    if not any(0 < count < rows for count in targets["rows"]):
        share = "every" if targets["rows"].max() else "no"
        raise InputError(
            f"{named[0]} holds in {share} row, so nothing can explain it; name another target."
        )
    if targets.height == 1:
        count = targets["rows"][0]
        told = f"{named[0]}{why}, in {count:,} of {rows:,} rows ({count / rows:.1%})"
    else:
        told = f"each of the {targets.height} values of {term.dimension!r}"
    proposal.told.insert(0, f"The target is {told}.")
    proposal.choose("The target.", consequent=targets["item"].to_list())
    return dict(targets["item", "rows"].iter_rows())


def _with_cuts(proposal: Proposal) -> list[str]:
    return [name for name, keys in proposal.settings.get("columns", {}).items() if "cuts" in keys]


def _column(preview: Preview, typed: str) -> str | None:
    columns = preview.table.columns
    return find_column(preview.session.settings.renamed(typed.strip('" '), columns), columns)


def _comparison(preview: Preview, typed: str) -> Comparison | None:
    bounds = read_comparison(typed)
    if not bounds or not (column := _column(preview, bounds.column)):
        return None
    if bounds.low >= bounds.high:
        raise SettingsError("--target names an empty range; put the smaller number first.")
    return bounds._replace(column=column)


def _read_term(preview: Preview, typed: str) -> Term:
    """Read a column, an item, or a value that only one column has."""
    table, settings = preview.table, preview.session.settings
    few = [column.name for column in preview.wanted if column.values <= MOST_VALUES]
    listed = (
        table.unlimited if _column(preview, typed.partition("=")[0]) else [*few, *table.unlimited]
    )
    counts = (reader.value_counts(list(set(listed))) for reader in preview.facts.readers())
    items = {
        item for shard in counts for item in shard["dimension", "value"].drop_nulls().iter_rows()
    }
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
    proposal: Proposal, preview: Preview, column: str, comparison: Comparison | None
) -> Term:
    low, high = (
        comparison[1:] if comparison else _high_values(*preview.facts[column].counted_numbers())
    )
    proposal.columns[column] = {"cuts": [cut for cut in (low, high) if math.isfinite(cut)]}
    for name, given in proposal.given.get("columns", {}).items():
        if _column(preview, name) == column and given.pop("cuts", None):
            proposal.told.append(f"The target's comparison replaces the cuts of {column!r}.")
    return Term(column, interval_name(low, high))


def _high_values(numbers: Floats, counts: Integers) -> tuple[float, float]:
    """Return the interval of about the highest quarter, for a target with no threshold."""
    cuts = np.array(candidate_cuts(numbers, counts))
    shares = counts.cumsum()[numbers.searchsorted(cuts, side="right") - 1] / counts.sum()
    return float(cuts[abs(shares - _HIGH).argmin()]), math.inf
