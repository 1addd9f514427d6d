"""The single items that `exclude` leaves out, such as the bag that is in every basket."""

import numpy as np
import polars as pl

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import listing, require_column
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape.naming import exclusions
from fuzzyrules.tasks.text.phrases import Phrases, Term, items_matching


def check_exclusions(settings: Settings, columns: list[str]) -> None:
    """Refuse a text that names no column, and cannot name an item either."""
    for typed in exclusions(settings, columns)[1]:
        if not Phrases(columns, [], settings, selecting=True).may_name_items(typed):
            require_column(typed.partition("=")[0].strip(), columns, "--exclude")


def excluded_items(
    settings: Settings, columns: list[str], items: pl.DataFrame
) -> tuple[pl.Series, list[Note]]:
    """Mark the excluded ones among all `items`.

    A COL=VALUE that is absent only gets a note, as it may be back another night. Any other text
    that names nothing is refused, as it may be a mistyped column.
    """
    check_exclusions(settings, columns)
    excluded, notes = np.zeros(items.height, bool), []
    for typed in exclusions(settings, columns)[1]:
        phrases = Phrases(columns, items["dimension", "value"].rows(), settings, selecting=True)
        for term in (term for side in phrases.read(typed, "--exclude") for term in side):
            is_named = items_matching(term, items)
            if not is_named.any() and term.value:  # it may be a list, as in Class=1st,2nd
                parts = (Term(term.dimension, part.strip()) for part in term.value.split(","))
                listed = np.array([items_matching(part, items) for part in parts])
                is_named = np.asarray(listed.any(axis=0) & listed.any(axis=1).all())
            excluded |= is_named
            values = items.filter(dimension=pl.lit(term.dimension))["value"].to_list()
            if is_named.any() or term.value is None:
                continue
            hint = near(term.value, [*columns, *values])
            if "=" not in typed:
                raise SettingsError(
                    f"--exclude names {term.value!r}, which is no column and no value of "
                    f"{term.dimension!r}{hint}; the columns are {listing(columns)}."
                )
            if values:
                notes.append(
                    note("idle_exclusion", column=term.dimension, value=term.value, hint=hint)
                )
    return pl.Series(excluded), notes
