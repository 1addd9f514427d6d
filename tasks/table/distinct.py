"""Counting the distinct values of a column that has very many, without keeping their text.

Numbers and time stamps are sorted as they are. Text is counted by a 62-bit hash, twice over with
different seeds. A count falls short only if both hashes have a collision, which for 100 million
distinct texts happens once in a million columns.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.sources.column_text import spelled
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.model import Shard, Table
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows
from fuzzyrules.tasks.table.whole_columns import are_plain_numbers, cleaned_cells

ROWS_PER_PASS = 50_000_000
LIKELY_MARKERS = ["?", "na", "n/a", "#n/a", "null", "nan", "\\n"]
LOOKS_NUMERIC = (
    r"^[-+−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+|[1-9][0-9]{0,2}([.,\s'’][0-9]{3})+([.,][0-9]*)?)"
    r"([eE][-+]?[0-9]+)?$"
)
LOOKS_WHOLE = "^[0-9]+$"
_LONGEST_MARKER = max(map(len, [*LIKELY_MARKERS, MISSING_VALUE]))
_KIND_SHIFT = 62  # a hash's top bits tell text (0) from a number (1) and a whole number (2)


@dataclass
class Distinct:
    values: int = 0
    numbers: int = 0
    whole_numbers: int = 0
    missing: int = 0
    texts: set[str] = field(default_factory=set)
    """The least value that is no number, and those that may mean a missing cell."""


def count_distinct(store: Store, table: Table, column: str) -> Distinct:
    """Count a column's values. Many rows take several passes, to bound the memory."""
    shards = [shard for shard in table.unweighted_shards if shard.rows]
    stored = [StoredRows.of(store, shard.key) for shard in shards]
    size = sum(shard.rows for shard in shards)
    as_text = len({rows.arrow_type(column) for rows in stored}) > 1
    found, passes = Distinct(), 1 + size // ROWS_PER_PASS
    for part in range(passes):

        def keys_of(shard: Shard, part: int = part) -> tuple[int, list[str], list[pl.Series]]:
            rows = StoredRows.of(store, shard.key)
            cells = cleaned_cells(rows, table.cleaning, column, as_text=as_text)
            is_text = cells.dtype == pl.String
            are_numbers = is_text and are_plain_numbers(rows, table.cleaning, column, cells)
            missing = sum(
                int(cells.is_null().to_numpy()[own.kept(store)].sum()) * own.weight
                for own in (table.made_of(shard) if cells.has_nulls() else ())
            )
            cells = cells if isinstance(kept := shard.kept(store), slice) else cells.filter(kept)
            present = cells.drop_nulls()
            if passes > 1:
                present = present.filter(present.hash() % passes == part)
            keys = _text_keys(present, are_numbers) if is_text else _typed_keys(present)
            return missing, *keys

        missing, texts, keys = zip(*in_threads(keys_of, shards, size), strict=True)
        found.missing = sum(missing)
        found.texts.update(*texts)
        counts = _count_hashes(keys) if len(keys[0]) > 1 else _count_typed(keys)
        found.values += counts[0]
        found.numbers += counts[1]
        found.whole_numbers += counts[2]
    return found


def _text_keys(cells: pl.Series, are_numbers: bool) -> tuple[list[str], list[pl.Series]]:
    is_number = cells.is_not_null() if are_numbers else cells.str.contains(LOOKS_NUMERIC)
    kind = is_number.cast(pl.UInt64)
    if is_number.any():
        kind += cells.str.contains(LOOKS_WHOLE).cast(pl.UInt64)
    text = cells.filter(~is_number)
    short = text.filter(text.str.len_bytes() <= _LONGEST_MARKER)
    markers = short.filter(short.str.to_lowercase().is_in([*LIKELY_MARKERS, MISSING_VALUE]))
    texts = [*markers.unique(), *([str(text.min())] if len(text) else [])]
    return texts, [cells.hash(seed) // 4 + kind * (1 << _KIND_SHIFT) for seed in (1, 2)]


def _typed_keys(cells: pl.Series) -> tuple[list[str], list[pl.Series]]:
    if cells.dtype.is_numeric():
        text = cells.filter(cells.is_infinite()).unique()
    else:
        text = cells.bottom_k(1)
    return spelled(text.rechunk().to_arrow()).to_pylist(), [cells]


def _sorted_distinct(pieces: list[pl.Series]) -> NDArray[Any]:
    keys = np.concatenate([piece.to_physical().to_numpy() for piece in pieces])
    keys.sort()
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys if is_first.all() else keys[is_first]


def _count_hashes(keys: tuple[list[pl.Series], ...]) -> tuple[int, int, int]:
    """Return how many values, numbers and whole numbers there are."""
    most, cells = (0, 0, 0), sum(len(own[0]) for own in keys)
    while keys[0] and most[0] < cells:  # with no two hashes alike, none can have collided
        hashes = _sorted_distinct([own.pop() for own in keys])
        starts = hashes.searchsorted(np.arange(3, dtype=np.uint64) << np.uint64(_KIND_SHIFT))
        values, numbers, whole_numbers = (len(hashes) - starts).tolist()
        most = max(most, (values, numbers, whole_numbers))
    return most


def _count_typed(keys: tuple[list[pl.Series], ...]) -> tuple[int, int, int]:
    kind = keys[0][0].dtype
    values = _sorted_distinct([own.pop() for own in keys])
    if not kind.is_numeric():
        return len(values), 0, 0
    is_whole = values >= 0
    if kind.is_float():  # from 1e19 on, a float is spelled with an exponent
        is_whole &= (values < 1e19) & (values == np.floor(values))
    return len(values), int(np.isfinite(values).sum()), int(is_whole.sum())
