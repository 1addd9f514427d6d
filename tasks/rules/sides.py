"""--antecedent and --consequent: which items may stand on which side of a rule."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Items
from fuzzyrules.kernels.splits import ANTECEDENT, CONSEQUENT, Sides
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import find_column, listing, require_column
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.itemsets import Vocabulary

BIT_OF_SIDE = {"antecedent": ANTECEDENT, "consequent": CONSEQUENT}

_QUOTED = re.compile(r'"((?:[^"]|"")*)"(?:\s*=(.*))?', re.DOTALL)


@dataclass(frozen=True)
class Pattern:
    typed: str
    column: str
    value: str | None

    def matches(self, vocabulary: Vocabulary) -> NDArray[np.bool_]:
        """Mark the items that match. A value matches as spelled, or else in any letter case."""
        found = (vocabulary.frame["dimension"] == self.column).to_numpy(writable=True)
        if self.value is not None:
            values = vocabulary.frame["value"].filter(found).to_list()
            if self.value in values:
                found[found] = [value == self.value for value in values]
            else:
                found[found] = [value.casefold() == self.value.casefold() for value in values]
        return found


def _parse(typed: str, columns: Sequence[str], side: str, settings: Settings) -> Pattern:
    """Read COL or COL=VALUE. Both may hold `=`, so the longest name that is a column wins."""
    readings: list[tuple[str, str | None]] = [(typed, None)]
    cuts = [cut for cut, character in enumerate(typed) if character == "="]
    readings += [(typed[:cut].strip(), typed[cut + 1 :]) for cut in reversed(cuts)]
    if quoted := _QUOTED.fullmatch(typed):
        readings.append((quoted[1].replace('""', '"'), quoted[2]))
    readings = [(settings.renamed(name, columns), value) for name, value in readings]
    name, value = next((r for r in readings if find_column(r[0], columns)), readings[-1])
    column = require_column(name, columns, f"{side} (--{side})")
    return Pattern(typed, column, value and value.strip())


def patterns_of(settings: Settings, side: str, columns: Sequence[str]) -> list[Pattern]:
    return [_parse(typed, columns, side, settings) for typed in getattr(settings, side)]


def check_sides(settings: Settings, columns: Sequence[str]) -> None:
    """Refuse a pattern that names no column."""
    if settings.rules:
        for side in BIT_OF_SIDE:
            patterns_of(settings, side, columns)


def may_stand(
    side: str, settings: Settings, columns: Sequence[str], vocabulary: Vocabulary
) -> NDArray[np.bool_]:
    """Mark the items that may be in the "antecedent", or in the "consequent"."""
    patterns = patterns_of(settings, side, columns)
    allowed = np.full(len(vocabulary), not patterns)
    for pattern in patterns:
        allowed |= pattern.matches(vocabulary)
    return allowed


def sides_of(settings: Settings, columns: Sequence[str], vocabulary: Vocabulary) -> Sides:
    whole = vocabulary.all_items  # what a pattern means depends on every item
    sides = np.zeros(len(whole), np.uint8)
    for side, bit in BIT_OF_SIDE.items():
        sides[may_stand(side, settings, columns, whole)] |= bit
    return sides if whole is vocabulary else sides[vocabulary.numbers_in_whole]


def idle_patterns(
    settings: Settings, columns: Sequence[str], vocabulary: Vocabulary, frequent_items: Items
) -> list[str]:
    """Return a note on each pattern that can give no rule. Refuse a side that matches no item."""
    notes, frequent_items = [], vocabulary.numbers_in_whole[frequent_items]
    vocabulary = vocabulary.all_items
    for side in BIT_OF_SIDE:
        patterns, unmatched = patterns_of(settings, side, columns), []
        for pattern in patterns:
            if not (found := pattern.matches(vocabulary)).any():
                unmatched.append(_why_unmatched(pattern, side, vocabulary))
            elif not found[frequent_items].any():
                notes.append(f"--{side} {pattern.typed!r} matches no frequent item; lower --beta.")
        if patterns and len(unmatched) == len(patterns):
            raise SettingsError(unmatched[0])
        notes += unmatched
    return notes


def _why_unmatched(pattern: Pattern, side: str, vocabulary: Vocabulary) -> str:
    values = vocabulary.frame.filter(dimension=pattern.column)["value"].to_list()
    if not values:
        return (
            f"--{side} names the column {pattern.column!r}, which is not mined; "
            "admit it with --lambda, --fuzzy, --include or --exclude."
        )
    return (
        f"--{side} names the value {pattern.value!r}, which the column {pattern.column!r} lacks"
        f"{near(pattern.value or '', values)}; use one of {listing(values)}."
    )
