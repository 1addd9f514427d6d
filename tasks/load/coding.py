"""A reader's text becomes each column's distinct values, and a small code for every cell."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow._compute import CastOptions, call_function

from fuzzyrules.schemas.coded import Bytes, CodedText, Codes, code_type
from fuzzyrules.schemas.tidying import NO_BREAK_SPACES, PADDING
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.itemsets import Numbers, Units
from fuzzyrules.tasks.load.arrays import numbers_of, unsigned
from fuzzyrules.tasks.load.parts import MAX_CELL_BYTES, oversized_cell
from fuzzyrules.tasks.threads import in_threads

MOST_SORTED_VALUES = 4096
_FEW_TEXTS = 1024  # Python sorts so many sooner than Polars starts
_NARROWED_FROM_ROWS = 10_000
_FEW_VALUES = 24
_CELLS_IN_CACHE = 1 << 13
_INDEX_TYPES = (pa.uint8(), pa.int32(), pa.uint32())
_SPACE, _TILDE = 32, 126


@dataclass(frozen=True)
class Column:
    """`values` are distinct, and sorted if few. `counts` has one more if a cell is missing."""

    values: pl.Series
    counts: Units
    codes: Codes

    def listed(self) -> pl.Series:
        """A value for each count."""
        is_whole = len(self.counts) == len(self.values)
        return self.values if is_whole else self.values.extend_constant(None, 1)

    def cells(self) -> CodedText:
        return CodedText(self.values, self.codes)


def tidy(text: pl.Expr) -> pl.Expr:
    """Text as every cell is held: normalised, trimmed, and null where that leaves nothing."""
    trimmed = text.str.normalize("NFC").str.strip_chars(PADDING)
    spaced = trimmed.str.replace_many(list(NO_BREAK_SPACES), [" "] * len(NO_BREAK_SPACES))
    return spaced.replace("", None)


def narrowed(batch: pa.Table) -> pa.Table:
    """With a byte a cell where that is enough, as a shard's batches wait until it is full."""

    def narrow(chunk: pa.Array) -> pa.Array:
        indices = call_function("cast", [chunk.indices], CastOptions.unsafe(pa.uint8()))
        return pa.DictionaryArray.from_arrays(indices, chunk.dictionary, safe=False)

    def fits(chunk: pa.Array) -> bool:
        is_wide = isinstance(chunk, pa.DictionaryArray) and chunk.type.index_type != pa.uint8()
        return is_wide and len(chunk.dictionary) < 1 << 8

    if batch.num_rows < _NARROWED_FROM_ROWS:
        return batch
    columns = [
        pa.chunked_array(map(narrow, column.chunks)) if all(map(fits, column.chunks)) else column
        for column in batch.columns
    ]
    return pa.Table.from_arrays(columns, names=batch.column_names)


def coded_columns(batches: list[pa.Table], names: list[str], part: str) -> list[Column]:
    steps = sum(batch.num_rows for batch in batches) * len(names)
    chunks = in_threads(
        lambda at: _dictionary_chunks(batches, at),
        range(len(names)),
        0 if all(map(pa.types.is_dictionary, batches[0].schema.types)) else steps,
    )
    dictionaries = [[chunk.dictionary for chunk in one] for one in chunks]
    joined = pa.concat_arrays([_large(one) for column in dictionaries for one in column])
    ends = np.cumsum([sum(map(len, column)) for column in dictionaries])
    offsets = numbers_of(joined, np.int64, extra=1)
    if len(oversized := np.flatnonzero(np.diff(offsets) > MAX_CELL_BYTES)):
        raise oversized_cell(part, names[np.searchsorted(ends, oversized[0], side="right")])
    texts, is_tidy = pl.Series(joined), np.empty(len(joined), bool)
    content = np.frombuffer(joined.buffers()[2] or b"", np.uint8)
    _plainly_tidy.sized(len(content))(offsets, content, is_tidy)
    if len(untidy := np.flatnonzero(~is_tidy)):
        texts = texts.scatter(untidy, pl.select(tidy(pl.lit(texts.gather(untidy)))).to_series())
    starts = [0, *ends[:-1]]
    return in_threads(
        lambda at: _column(texts[int(starts[at]) : int(ends[at])], chunks[at], steps),
        range(len(names)),
        steps // 16,
    )


def _large(texts: pa.Array) -> pa.Array:
    return texts if texts.type == pa.large_string() else texts.cast(pa.large_string())


@Kernel
def _plainly_tidy(offsets: NDArray[np.int64], content: Bytes, is_tidy: NDArray[np.bool_]) -> None:
    """Printable ASCII, with no space at either end."""
    for text in range(len(is_tidy)):
        start, end = offsets[text], offsets[text + 1]
        holds = start < end and content[start] != _SPACE and content[end - 1] != _SPACE
        for at in range(start, end):
            holds &= _SPACE <= content[np.uint64(at)] <= _TILDE
        is_tidy[text] = holds


def _dictionary_chunks(batches: list[pa.Table], at: int) -> list[pa.DictionaryArray]:
    chunks = [chunk for batch in batches for chunk in batch.column(at).chunks if len(chunk)]
    return [
        chunk if pa.types.is_dictionary(chunk.type) else chunk.dictionary_encode()
        for chunk in chunks
    ]


@Kernel
def _recode(indices: Codes, code_of: Codes, codes: Codes, counts: Units) -> None:
    for start in range(0, len(indices), _CELLS_IN_CACHE):
        found, made = indices[start:][:_CELLS_IN_CACHE], codes[start:][:_CELLS_IN_CACHE]
        low = high = found[0]
        for row in range(len(found)):
            low, high = min(low, found[row]), max(high, found[row])
        if high - low > _FEW_VALUES:
            for row in range(len(found)):
                made[row] = code = code_of[found[row]]
                counts[code] += 1
            continue
        made[:] = 0
        for at in range(int(low), int(high) + 1):  # a pass for each takes a vector at a time
            index, code, times = np.uint8(at & 0xFF), code_of[at], np.uint16(0)
            for row in range(len(found)):
                is_it = np.uint8(found[row] & 0xFF) == index
                made[row] |= code if is_it else np.uint8(0)
                times = np.uint16(times + np.uint16(is_it))
            counts[code] += times


def _column(texts: pl.Series, chunks: list[pa.DictionaryArray], steps: int) -> Column:
    """`texts` are the chunks' dictionaries, end to end and tidied."""
    values, code_of = _distinct(texts)
    missing = len(values)
    codes = np.empty(sum(map(len, chunks)), code_type(missing))
    counts = np.zeros(missing + 1, np.int64)
    row = start = 0
    for chunk in chunks:
        size, indices = len(chunk.dictionary), chunk.indices
        table = code_of[start : start + size].astype(codes.dtype)
        indices = indices if indices.type in _INDEX_TYPES else indices.cast(pa.int32())
        if indices.null_count:
            indices, table = indices.fill_null(size), np.append(table, table.dtype.type(missing))
        numbers = unsigned(indices)
        numbers.flags.writeable = False  # one signature, so one compilation
        _recode.sized(steps)(numbers, table, codes[row : row + len(chunk)], counts)
        row, start = row + len(chunk), start + size
    used = counts > 0
    if not used[:missing].all():  # a dictionary may hold values of other shards' rows
        codes = (np.cumsum(used) - 1).astype(code_type(int(used[:missing].sum()))).take(codes)
        values = values.filter(used[:missing])
    return Column(values, counts[used], codes)


def _distinct(texts: pl.Series) -> tuple[pl.Series, Codes]:
    """Also each text's position among them, null's being the one past the last."""
    if len(texts) > _FEW_TEXTS:
        firsts, positions = _first_occurrences(texts)
        values = texts.gather(firsts)
        if len(values) > MOST_SORTED_VALUES and not values.has_nulls():
            return values, positions  # as they came, since sorting so many takes long
        if len(values) <= MOST_SORTED_VALUES:
            order = values.arg_sort(nulls_last=True).to_numpy()
        else:
            order = np.argsort(values.is_null().to_numpy(), kind="stable")
        ranks = np.empty(len(firsts), np.int32)
        ranks[order] = np.arange(len(firsts))
        return values.gather(order).drop_nulls(), ranks.take(positions)
    listed = texts.to_list()
    ordered = sorted(set(listed) - {None})
    position = {text: at for at, text in enumerate([*ordered, None])}
    return pl.Series(ordered, dtype=pl.String), np.array([position[t] for t in listed], np.int32)


@Kernel
def _number(hashes: NDArray[np.uint64], slots: Numbers, firsts: Numbers, which: Numbers) -> int:
    """Number the hashes as they first come. `slots` holds those numbers from 1, or 0 if free."""
    found, mask = 0, np.uint64(len(slots) - 1)
    for at in range(len(hashes)):
        slot = hashes[at] & mask
        while slots[slot] and hashes[firsts[slots[slot] - 1]] != hashes[at]:
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            firsts[found], found = at, found + 1
            slots[slot] = found
        which[at] = slots[slot] - 1
    return found


def _first_occurrences(texts: pl.Series) -> tuple[Numbers, Numbers]:
    """Where each distinct text first stands, and for each text which of those it is."""
    firsts, which = np.empty((2, len(texts)), np.int32)
    for seed in count():  # again only if two texts share a hash
        slots = np.zeros(1 << (3 * len(texts) // 2).bit_length(), np.int32)
        found = _number.sized(len(texts))(texts.hash(seed).to_numpy(), slots, firsts, which)
        if found == len(texts) or texts.gather(firsts.take(which)).equals(texts):
            break
    return firsts[:found], which
