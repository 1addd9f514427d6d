"""Published itemsets as rows of rising item numbers, padded with NO_ITEM."""

from collections.abc import Collection

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers
from fuzzyrules.tasks.text.words import item_in_words

NO_ITEM = -1
_AT_ONCE = 200_000


def numbered(itemsets: pl.Series, items: pl.DataFrame) -> Numbers:
    """Turn lists of (dimension, value) into their positions in `items`."""
    items = items.select("dimension", "value").with_row_index()
    sizes = itemsets.list.len().to_numpy()
    numbers = np.full((len(itemsets), sizes.max(initial=1)), NO_ITEM, np.int32)
    for start in range(0, len(itemsets), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        pairs = itemsets[some].explode(empty_as_null=False).struct.unnest()
        found = pairs.join(items, on=["dimension", "value"], maintain_order="left")
        numbers[some][np.arange(numbers.shape[1]) < sizes[some, None]] = found["index"]
    return numbers


def items_in_words(items: pl.DataFrame, labelled: Collection[str]) -> pl.Series:
    pairs = items.select("dimension", "value").iter_rows()
    return pl.Series(
        [item_in_words(name, value, labelled) for name, value in pairs], dtype=pl.String
    )


def itemsets_in_words(itemsets: Numbers, phrases: pl.Series) -> pl.Series:
    """Join the phrases of each row's items."""
    spelled = phrases.extend_constant(None, 1)  # which NO_ITEM gathers
    joined = pl.concat_str(map(spelled.gather, itemsets.T), separator=" and ", ignore_nulls=True)
    return pl.select(joined).to_series()


def united(left: Numbers, right: Numbers) -> Numbers:
    """Join the items of two sides, row by row.

    >>> united(np.array([[4, -1]], np.int32), np.array([[2, 7]], np.int32)).tolist()
    [[2, 4, 7]]
    """
    both = np.hstack([left, right])
    both.view(np.uint32).sort(axis=1)  # unsigned, NO_ITEM goes last
    return np.ascontiguousarray(both[:, : (both != NO_ITEM).sum(axis=1).max(initial=1)])


def distinct(itemsets: Numbers) -> tuple[Numbers, np.ndarray]:
    """Return the distinct rows, and each row's position among them."""
    table = pl.DataFrame(itemsets, orient="row")
    positions = table.select(pl.struct(pl.all()).rank("dense") - 1).to_series().to_numpy()
    example = np.empty(int(positions.max()) + 1 if len(positions) else 0, np.int64)
    example[positions] = np.arange(len(positions))
    return itemsets[example], positions
