"""Counting the distinct values of a column that has very many, without keeping their text.

Numbers and timestamps are sorted as they are. Text is counted by a 62-bit hash, twice over with
different seeds. A count falls short only if both hashes have a collision, which for 100 million
distinct texts happens once in a million columns.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.sources.column_text import spelled_list
from fuzzyrules.store.cache import Store
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.table.tally import stored_tallies

MANY_VALUES = 4096
"""A column with more distinct values is profiled in less detail."""
SAMPLED_VALUES = 200
ROWS_PER_PASS = 50_000_000
LIKELY_MARKERS = ["?", "na", "n/a", "#n/a", "null", "nan", "\\n"]
LOOKS_NUMERIC = (
    r"^[-+−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+|[1-9][0-9]{0,2}([.,\s'’][0-9]{3})+([.,][0-9]*)?)"
    r"([eE][-+]?[0-9]+)?$"
)
LOOKS_WHOLE, LOOKS_PADDED = "^[0-9]+$", "^0[0-9]{2,}$"
_LONGEST_MARKER = max(map(len, [*LIKELY_MARKERS, MISSING_VALUE]))
_KIND_SHIFT = 62  # a hash's top bits tell text (0), number (1), whole number (2) and padded (3)
_CELLS_TRIED_FIRST = 100

_Counts = tuple[int, ...]
"""How many values, numbers, whole numbers and zero-padded numbers there are."""


@dataclass
class Distinct:
    values: int
    numbers: int
    whole_numbers: int
    padded_numbers: int
    missing: int
    texts: set[str]
    """The least value that is no number, and those that may mean a missing cell."""
    sample: list[str]
    """Some of its values, unless all are numbers."""


_COUNTED = MemoKind[Distinct](lambda distinct: sum(map(len, [*distinct.texts, *distinct.sample])))


class _ShardKeys(NamedTuple):
    missing: int
    texts: list[str]
    sample: pl.Series
    keys: list[pl.Series]
    """The typed cells, or two hashes of each text."""


def sample_of(values: pl.Series, hashes: pl.Series | None = None) -> pl.Series:
    """Return the distinct values with the lowest hashes. Samples of shards can be merged."""
    table = pl.DataFrame({"value": values, "hash": values.hash(1) if hashes is None else hashes})
    share = 4 * SAMPLED_VALUES / max(1, len(values))
    while True:  # a filter is far quicker than finding the distinct values of all
        lowest = table.filter(pl.col("hash") < 2.0**64 * share).drop_nulls().unique()
        if lowest.height >= SAMPLED_VALUES or share >= 1:
            return lowest.bottom_k(SAMPLED_VALUES, by="hash")["value"].sort()
        share *= 16


def count_distinct(store: Store, table: Table, column: str) -> Distinct:
    """Count a column's values. `discover` and `init` ask again with each setting that they try."""
    key = repr([table.shards, table.stored, column, table.cleaning.of(column)])
    return store.memo.find_or_put(_COUNTED, key, partial(_count_distinct, store, table, column))


def _count_distinct(store: Store, table: Table, column: str) -> Distinct:
    """Count in several passes if there are many rows, to bound the memory."""
    shards = [shard for shard in table.unweighted_shards if shard.rows]
    rows = sum(shard.rows for shard in shards)
    readers = [table.reader(store, shard) for shard in shards]
    as_text = len({reader.dtype(column) for reader in readers}) > 1
    as_text = as_text or any(reader.may_have_markers(column) for reader in readers)
    totals, passes = np.zeros(4, np.int64), 1 + rows // ROWS_PER_PASS
    texts, samples = set[str](), list[pl.Series]()
    for turn in range(passes):
        keys_of = partial(_keys_of_shard, store, table, column, as_text, turn, passes)
        missing, new_texts, sampled, keys = zip(*in_threads(keys_of, shards, rows), strict=True)
        texts.update(*new_texts)
        samples += sampled
        totals += _count_hashes(keys) if len(keys[0]) > 1 else _count_typed(keys)
    values, numbers, whole, padded = totals.tolist()
    sample = spelled_list(sample_of(pl.concat(samples))) if texts else []
    return Distinct(values, numbers, whole, padded, sum(missing), texts, sample)


def _keys_of_shard(
    store: Store, table: Table, column: str, as_text: bool, turn: int, passes: int, shard: Shard
) -> _ShardKeys:
    reader = table.reader(store, shard)
    cells = reader.typed_values(column, as_text=as_text)
    missing = cells.null_count()
    if missing and table.is_weighted:
        parts = (table.reader(store, weighted) for weighted in table.made_of(shard))
        missing = sum(int(part.is_missing(column).sum()) * part.shard.weight for part in parts)
    present = cells.drop_nulls()
    if passes > 1:
        present = present.filter(present.hash() % passes == turn)
    if cells.dtype != pl.String:
        if cells.dtype.is_numeric():
            texts, sample = present.filter(present.is_infinite()).unique(), present.clear()
        else:
            texts, sample = present.bottom_k(1), sample_of(present)
        return _ShardKeys(missing, spelled_list(texts), sample, [present])
    first, numbers = present.head(_CELLS_TRIED_FIRST), None
    if not first.cast(pl.Float64, strict=False).has_nulls():
        # Labels will need the numbers and their decimal mark, and now the text is at hand.
        numbers = reader.numbers(column, ".")[cells.is_not_null().to_numpy()]
        if first.cast(pl.Int64, strict=False).has_nulls():
            stored_tallies(reader, [column])
    are_numbers = numbers is not None and not np.isnan(numbers).any()
    has_whole = numbers is None or not are_numbers or (numbers == np.floor(numbers)).any()
    return _ShardKeys(missing, *_text_keys(present, are_numbers, bool(has_whole)))


def _text_keys(
    cells: pl.Series, are_numbers: bool, has_whole: bool
) -> tuple[list[str], pl.Series, list[pl.Series]]:
    is_number = cells.is_not_null() if are_numbers else cells.str.contains(LOOKS_NUMERIC)
    kind = is_number.cast(pl.UInt64)
    if has_whole and is_number.any() and (is_whole := cells.str.contains(LOOKS_WHOLE)).any():
        is_padded = is_whole & cells.str.starts_with("0") & (cells.str.len_bytes() > 2)
        kind += is_whole.cast(pl.UInt64) + is_padded.cast(pl.UInt64)
    text = cells.filter(~is_number)
    short = text.filter(text.str.len_bytes() <= _LONGEST_MARKER)
    markers = short.filter(short.str.to_lowercase().is_in([*LIKELY_MARKERS, MISSING_VALUE]))
    texts = [*markers.unique(), *([str(text.min())] if len(text) else [])]
    hashes = [cells.hash(seed) for seed in (1, 2)]
    keys = [each // 4 + kind * (1 << _KIND_SHIFT) for each in hashes]
    return texts, sample_of(cells, hashes[0]), keys


def _sorted_distinct(pieces: list[pl.Series]) -> NDArray[Any]:
    keys = np.concatenate([piece.to_physical().to_numpy() for piece in pieces])
    keys.sort()
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys if is_first.all() else keys[is_first]


def _count_hashes(keys: tuple[list[pl.Series], ...]) -> _Counts:
    most: _Counts = (0, 0, 0, 0)
    cells = sum(len(shard[0]) for shard in keys)
    while keys[0] and most[0] < cells:  # with no two hashes alike, none can have collided
        hashes = _sorted_distinct([shard.pop() for shard in keys])
        starts = hashes.searchsorted(np.arange(4, dtype=np.uint64) << np.uint64(_KIND_SHIFT))
        most = max(most, tuple((len(hashes) - starts).tolist()))
    return most


def _count_typed(keys: tuple[list[pl.Series], ...]) -> _Counts:
    dtype = keys[0][0].dtype
    values = _sorted_distinct([shard.pop() for shard in keys])
    if not dtype.is_numeric():
        return len(values), 0, 0, 0
    is_whole = values >= 0
    if dtype.is_float():  # from 1e19 on, a float is spelled with an exponent
        is_whole &= (values < 1e19) & (values == np.floor(values))
    return len(values), int(np.isfinite(values).sum()), int(is_whole.sum()), 0
