"""Column names: trimmed, normalised, unique and not empty."""

from collections.abc import Sequence
from typing import TypedDict

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.parts import MAX_CELL_BYTES, MAX_COLUMNS, RaggedLinesError

BASKET_COLUMN = "item"


class Excerpt(TypedDict):
    first: list[str]
    more: int
    """How many texts are left out."""


def check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise RaggedLinesError(
            f"{name} has {width:,} columns and the limit is {MAX_COLUMNS:,}; export fewer, "
            "or use --baskets for one basket a line."
        )
    if width == 0:
        raise InputError(f"{name} has no columns; give a table with at least one.")


def numbered(width: int) -> list[str]:
    return [f"column_{number}" for number in range(1, width + 1)]


def column_names(name: str, given: Sequence[str], notes: list[Note]) -> list[str]:
    """Tidy the names, and rename the empty and the repeated ones. A unique name never changes.

    >>> column_names("t", ["x", " x", "", "x_2"], [])
    ['x', 'x_3', 'column_3', 'x_2']
    """
    check_width(name, len(given))
    if any(len(column.encode(errors="replace")) > MAX_CELL_BYTES for column in given):
        raise InputError(
            f"{name} has a column name longer than the limit of {MAX_CELL_BYTES >> 20} MiB; "
            "shorten it."
        )
    names = list(map(tidied, given))
    taken, seen, made = set(names), {""}, []
    copies: dict[str, int] = {}
    for position, column in enumerate(names):
        if column in seen:
            stem = unique = column or f"column_{position + 1}"
            while unique in taken:
                copies[stem] = copies.get(stem, 1) + 1
                unique = f"{stem}_{copies[stem]}"
            names[position] = unique
            taken.add(unique)
            made.append(unique)
        seen.add(column)
    if made:
        notes.append(note("renamed_columns", names=excerpt(made, 5)))
    return names


def excerpt(texts: Sequence[str], most: int = 3) -> Excerpt:
    """Keep the first few texts for a note, cut short."""
    first = [text if len(text) <= 60 else text[:59] + "…" for text in texts[:most]]
    return {"first": first, "more": len(texts) - len(first)}


def spelled_excerpt(texts: Excerpt) -> str:
    more = f" and {texts['more']:,} more" if texts["more"] else ""
    return ", ".join(map(repr, texts["first"])) + more


def some_of(texts: Sequence[str], most: int) -> str:
    """List the first few texts for a message, quoted and cut short."""
    return spelled_excerpt(excerpt(texts, most))
