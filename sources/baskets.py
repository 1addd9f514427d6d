"""Baskets as batches of one list column, from lines of text or from lists."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import layout
from fuzzyrules.sources.arrays import text_array
from fuzzyrules.sources.headers import BASKET_COLUMN
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.spelling import is_collection, member_text, members_of

_BATCH_BASKETS = 1 << 16


def read_lists(
    name: str, baskets: Iterable[Any], settings: Settings, reading: Reading | None = None
) -> Reading:
    """Read lists of items as if each were a line of a file."""
    reading = reading or Reading(detected={"format": "baskets"})
    reading.columns, reading.list_columns = [BASKET_COLUMN], [BASKET_COLUMN]

    def fields(number: int, basket: Any) -> list[str | None]:
        if not is_collection(basket) and not _is_missing(basket):
            raise InputError(
                f"Basket {number:,} of {name} is of type {type(basket).__name__}; "
                "give each basket as a list, a tuple or a set of items."
            )
        if settings.basket_id and isinstance(basket, set | frozenset):
            raise InputError(f"A set in {name} has no first field; leave out basket_id.")
        return [None if _is_missing(item) else member_text(item) for item in members_of(basket)]

    def batches() -> Iterator[pa.Table]:
        numbered = enumerate(baskets, 1)
        while rows := [fields(*entry) for entry in islice(numbered, _BATCH_BASKETS)]:
            yield basket_table(*coded_baskets(lists_of(rows), settings.basket_id), reading)
        layout.note_blanks(reading)

    reading.batches = batches()
    return reading


def lists_of(rows: list[list[Any]]) -> pa.Array:
    items = text_array([item for row in rows for item in row])
    return pa.LargeListArray.from_arrays(np.cumsum([0, *map(len, rows)]), items)


def coded_baskets(lists: pa.Array, has_ids: bool) -> tuple[pa.Array, NDArray[np.bool_]]:
    """Return lists of fields as lists of a dictionary's values, without ids and blank fields.

    Also mark the lists that held anything. An id alone is a basket with no item.
    """
    coded, offsets = lists.values.dictionary_encode(), lists.offsets.to_numpy()
    texts, indices = coded.dictionary.cast(pa.large_string()), coded.indices.to_numpy()
    is_item = pl.Series(texts).str.contains(r"[^\s\x1c-\x1f]").to_numpy()
    is_filled = np.diff(offsets) > 0
    if has_ids or not is_item.all():
        kept, starts = is_item.take(indices), offsets[:-1][is_filled]
        is_filled = np.diff(offsets - np.flatnonzero(~kept).searchsorted(offsets)) > 0
        if has_ids:
            kept[starts] = False
        indices, offsets = indices[kept], offsets - np.flatnonzero(~kept).searchsorted(offsets)
    items = pa.DictionaryArray.from_arrays(indices, texts, safe=False)
    if has_ids:  # or every id would stay in the dictionary
        items = items.dictionary_decode().dictionary_encode()
    return pa.LargeListArray.from_arrays(offsets, items), is_filled


def basket_table(baskets: pa.Array, is_filled: NDArray[np.bool_], reading: Reading) -> pa.Table:
    """Return the baskets as a batch, and count the blank ones as skipped."""
    reading.skip("blank", len(is_filled) - int(is_filled.sum()))
    return pa.table({BASKET_COLUMN: baskets if is_filled.all() else baskets.filter(is_filled)})


def _is_missing(value: Any) -> bool:
    """Whether it is None, NaN, or one of pandas' own missing values."""
    if isinstance(value, float):
        return value != value
    return value is None or type(value).__name__ in ("NAType", "NaTType")
