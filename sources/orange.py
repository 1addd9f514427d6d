"""Orange's headers: rows of types and flags below the names, or prefixes as in `cD#name`."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from fuzzyrules.sources.layout import Row, is_figure

_TYPES = {"continuous", "discrete", "string", "time", "c", "d", "s", "t"}
_FLAGS = {"class", "meta", "ignore", "weight", "c", "m", "i", "w"}
_LONG_WORDS = {word for word in _TYPES | _FLAGS if len(word) > 1}
_MISSING = {"", "?", "~"}
_FEW_ROWS = 10
_PREFIX = re.compile(r"^(?:[cimw]?[CDST]|[cimw])#(?=[^\W\d])")


def header_size(table: Sequence[Row], has_gap: bool) -> int:
    """Count the rows of Orange's header at the top of a table without blank rows, or return 0.

    `has_gap` tells that the first three rows had a blank one, as types and flags may be empty.

    >>> header_size([["age", "left"], ["c", "no yes"], ["", "class"], ["31", "no"]], False)
    3
    """
    rest = list(table[1:])
    types = rest.pop(0) if rest and _are_types(rest[0]) else []
    flags = rest.pop(0) if rest and _are_flags(rest[0]) and (types or has_gap) else []
    columns = [
        (kind, flag, set(cells) - _MISSING)
        for kind, flag, *cells in zip_longest(types, flags, *rest, fillvalue="")
    ]
    if not all(_fits(kind, values) for kind, _, values in columns):
        return 0
    marks = [(mark, values) for *marks, values in columns for mark in marks if mark]
    unseen = [mark for mark, values in marks if mark not in values]
    # Single letters could be data, so they must stand just as Orange writes them.
    is_laid_out = (flags and not all(flag for _, flag, _ in columns)) or (has_gap and not flags)
    has_letters = is_laid_out and not _TYPES.isdisjoint(types) and len(unseen) > 1
    has_words = not _LONG_WORDS.isdisjoint(unseen) and (flags or has_gap or {*types} <= _TYPES)
    is_header = has_words or (has_letters and 2 * len(unseen) > len(marks))
    return 1 + bool(types) + bool(flags) if is_header else 0


def resembles_types(table: Sequence[Row]) -> bool:
    """Whether most cells of the second row are types, and no row below holds them."""
    columns = list(zip_longest(*table[1:], fillvalue=""))
    unseen = sum(kind in _TYPES and kind not in cells for kind, *cells in columns)
    return len(table) > _FEW_ROWS and 2 * unseen > len(columns)


def may_be_header_row(row: Row) -> bool:
    return _are_types(row) or _are_flags(row)


def has_prefixes(names: Row) -> bool:
    """Whether names have prefixes. A lone letter may belong to its name, as in `C#skills`."""
    prefixes = {prefix[0] for name in names if (prefix := _PREFIX.match(name))}
    return len(prefixes) > 1 or any(len(prefix) > 2 for prefix in prefixes)


def column_names(header: Sequence[Row]) -> list[str]:
    return [_PREFIX.sub("", name) if len(header) == 1 else name for name in header[0]]


def _are_types(row: Row) -> bool:
    return all(not cell or cell in _TYPES or len(_words(cell)) > 1 for cell in row)


def _are_flags(row: Row) -> bool:
    return all(word in _FLAGS or "=" in word for cell in row for word in _words(cell))


def _fits(kind: str, values: set[str]) -> bool:
    """Whether a column's values suit its type, which may be a list of them."""
    if kind in ("c", "continuous"):
        return 2 * sum(map(is_figure, values)) >= len(values)
    return not kind or kind in _TYPES or not values or not values.isdisjoint(_words(kind))


def _words(cell: str) -> list[str]:
    """Split at the spaces that have no backslash before them."""
    return [word.replace("\\ ", " ") for word in re.split(r"(?<!\\) +", cell) if word]
