"""--antecedent and --consequent: which items may stand on which side of a rule."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from fuzzyrules.kernels.arrays import Items, Mask
from fuzzyrules.kernels.splits import ANTECEDENT, CONSEQUENT, Sides
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.shape.naming import mean_column
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.phrases import Phrases, Term, items_matching

BIT_OF_SIDE = {"antecedent": ANTECEDENT, "consequent": CONSEQUENT}
_EXAMPLES = 8


def _patterns(
    settings: Settings, side: str, columns: Sequence[str], vocabulary: Vocabulary
) -> list[tuple[str, Term]]:
    """Return each pattern of a side as it was typed, with the item or column that it names."""
    if not (texts := getattr(settings, side)):
        return []
    items = vocabulary.frame.select("dimension", "value").iter_rows()
    phrases, subject = Phrases(columns, items, settings, selecting=True), f"{side} (--{side})"
    return [(typed, term) for typed in texts for term in phrases.read_side(typed, side, subject)]


def check_sides(settings: Settings, columns: Sequence[str]) -> None:
    """Before any item is known, refuse an unknown column or a setting that needs another."""
    if settings.lower and not settings.mean:
        raise SettingsError("--lower needs a column to lower; add --mean COL, or leave it out.")
    if settings.scorecard and not settings.explains_target:
        needed = {"--distinct": settings.distinct, "--consequent COL": settings.consequent}
        lacking = [flag for flag, value in needed.items() if not value]
        raise SettingsError(f"--scorecard weighs the picks for a target; add {' '.join(lacking)}.")
    mean_column(settings, list(columns))
    for side in BIT_OF_SIDE if settings.rules else ():
        for typed in getattr(settings, side):
            phrases = Phrases(columns, [], settings, selecting=True)
            if not phrases.may_name_items(typed):
                phrases.read(typed, f"{side} (--{side})")


def may_stand(
    side: str, settings: Settings, columns: Sequence[str], vocabulary: Vocabulary
) -> Mask:
    """Mark the items that may be in the "antecedent", or in the "consequent"."""
    patterns = _patterns(settings, side, columns, vocabulary)
    allowed = np.full(len(vocabulary), not patterns)
    for _, term in patterns:
        allowed |= items_matching(term, vocabulary.frame)
    return allowed


def sides_of(settings: Settings, columns: Sequence[str], vocabulary: Vocabulary) -> Sides:
    whole = vocabulary.all_items  # what a pattern means depends on every item
    sides = np.zeros(len(whole), np.uint8)
    for side, bit in BIT_OF_SIDE.items():
        sides[may_stand(side, settings, columns, whole)] |= bit
    return sides if whole is vocabulary else sides[vocabulary.numbers_in_whole]


def idle_patterns(
    settings: Settings, columns: Sequence[str], vocabulary: Vocabulary, frequent_items: Items
) -> list[Note]:
    """Return a note on each pattern that can give no rule. Refuse a side that matches no item."""
    notes, frequent_items = [], vocabulary.numbers_in_whole[frequent_items]
    vocabulary = vocabulary.all_items
    for side in BIT_OF_SIDE:
        patterns, unmatched = _patterns(settings, side, columns, vocabulary), []
        for typed, term in patterns:
            if not (is_named := items_matching(term, vocabulary.frame)).any():
                unmatched.append(_why_unmatched(term, side, vocabulary))
            elif not is_named[frequent_items].any():
                notes.append(note("infrequent_side", side=side, pattern=typed))
        if patterns and len(unmatched) == len(patterns):
            raise SettingsError(sentence(unmatched[0]))
        notes += unmatched
    return notes


def _why_unmatched(term: Term, side: str, vocabulary: Vocabulary) -> Note:
    values = vocabulary.frame.filter(dimension=term.dimension)["value"].to_list()
    if not values:
        return note("unmined_side", side=side, column=term.dimension)
    return note(
        "unknown_side_value",
        side=side,
        column=term.dimension,
        value=term.value,
        closest=next(iter(get_close_matches(term.value or "", values, n=1)), None),
        examples=values[:_EXAMPLES],
        values=len(values),
    )
