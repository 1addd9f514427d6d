"""Column names: trimmed, normalised, unique and not empty."""

from collections.abc import Sequence

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.parts import MAX_CELL_BYTES, MAX_COLUMNS

BASKET_COLUMN = "item"


def check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns and the limit is {MAX_COLUMNS:,}; export fewer, "
            "or use --baskets for one basket a line."
        )
    if width == 0:
        raise InputError(f"{name} has no columns; give a table with at least one.")


def numbered(width: int) -> list[str]:
    return [f"column_{number}" for number in range(1, width + 1)]


def column_names(name: str, typed: Sequence[str], notes: list[str]) -> list[str]:
    """A name that is typed once always stays with its column.

    >>> column_names("t", ["x", " x", "", "x_2"], [])
    ['x', 'x_3', 'column_3', 'x_2']
    """
    check_width(name, len(typed))
    if any(len(one.encode(errors="replace")) > MAX_CELL_BYTES for one in typed):
        raise InputError(
            f"{name} has a column name longer than the limit of {MAX_CELL_BYTES >> 20} MiB; "
            "shorten it."
        )
    names = list(map(tidied, typed))
    taken, seen, made = set(names), {""}, []
    copies: dict[str, int] = {}
    for at, one in enumerate(names):
        if one in seen:
            stem = names[at] = one or f"column_{at + 1}"
            while names[at] in taken:
                copies[stem] = copies.get(stem, 1) + 1
                names[at] = f"{stem}_{copies[stem]}"
            taken.add(names[at])
            made.append(names[at])
        seen.add(one)
    if made:
        notes.append(f"Columns with an empty or repeated name were named {some_of(made)}.")
    return names


def some_of(texts: Sequence[str], most: int = 5) -> str:
    """For a message: the first few, quoted and cut short."""
    shown = ", ".join(repr(one if len(one) <= 60 else one[:59] + "…") for one in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
