"""A reader's text becomes each column's distinct values, and a small code for every cell."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow._compute import CastOptions, call_function

from fuzzyrules.schemas.coded import CodedText, Codes, code_type
from fuzzyrules.schemas.tidying import NO_BREAK_SPACES, PADDING
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.itemsets import Units
from fuzzyrules.tasks.load.parts import MAX_CELL_BYTES, oversized_cell
from fuzzyrules.tasks.threads import in_threads

MAX_ENUM_VALUES = 4096  # an Enum's values are repeated in the file's metadata
_FEW_TEXTS = 1024  # Python sorts so many sooner than Polars starts
_NARROWED_FROM_ROWS = 10_000
_IS_TIDY = r"^[!-~]([ -~]*[!-~])?$"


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
        return CodedText(self.values, self.codes, len(self.values) <= MAX_ENUM_VALUES)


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
        return isinstance(chunk, pa.DictionaryArray) and len(chunk.dictionary) < 1 << 8

    if batch.num_rows < _NARROWED_FROM_ROWS:
        return batch
    columns = [
        pa.chunked_array(map(narrow, column.chunks)) if all(map(fits, column.chunks)) else column
        for column in batch.columns
    ]
    return pa.Table.from_arrays(columns, names=batch.column_names)


def coded_columns(batches: list[pa.Table], names: list[str], part: str) -> list[Column]:
    steps = sum(batch.num_rows for batch in batches) * len(names)
    chunks = in_threads(lambda at: _dictionary_chunks(batches, at), range(len(names)), steps)
    dictionaries = [[chunk.dictionary.cast(pa.large_string()) for chunk in one] for one in chunks]
    texts = pl.Series(pa.chunked_array([one for column in dictionaries for one in column]))
    ends = np.cumsum([sum(map(len, column)) for column in dictionaries])
    if len(oversized := (texts.str.len_bytes() > MAX_CELL_BYTES).arg_true()):
        raise oversized_cell(part, names[np.searchsorted(ends, oversized[0], side="right")])
    if len(untidy := (~texts.str.contains(_IS_TIDY)).arg_true()):
        texts = texts.scatter(untidy, pl.select(tidy(pl.lit(texts.gather(untidy)))).to_series())
    starts = [0, *ends[:-1]]
    return in_threads(
        lambda at: _column(texts[int(starts[at]) : int(ends[at])], chunks[at], steps),
        range(len(names)),
        steps,
    )


def _dictionary_chunks(batches: list[pa.Table], at: int) -> list[pa.DictionaryArray]:
    chunks = [chunk for batch in batches for chunk in batch.column(at).chunks if len(chunk)]
    return [
        chunk if pa.types.is_dictionary(chunk.type) else chunk.dictionary_encode()
        for chunk in chunks
    ]


@Kernel
def _recode(indices: Codes, code_of: Codes, codes: Codes, tallies: Units) -> None:
    """Four tallies take turns, or a common value's would wait on itself."""
    for row in range(len(indices)):
        code = code_of[np.uint32(indices[row])]
        codes[row] = code
        tallies[code, row & 3] += 1


def _column(texts: pl.Series, chunks: list[pa.DictionaryArray], steps: int) -> Column:
    """`texts` are the chunks' dictionaries, end to end and tidied."""
    values, code_of = _distinct(texts)
    missing = len(values)
    codes = np.empty(sum(map(len, chunks)), code_type(missing))
    tallies = np.zeros((missing + 1, 4), np.int64)
    row = start = 0
    for chunk in chunks:
        size = len(chunk.dictionary)
        indices = chunk.indices
        indices = indices if indices.type == pa.uint8() else indices.cast(pa.int32())
        indices = indices.fill_null(size) if indices.null_count else indices
        table = np.append(code_of[start : start + size], missing).astype(codes.dtype)
        _recode.sized(steps)(indices.to_numpy(), table, codes[row : row + len(chunk)], tallies)
        row, start = row + len(chunk), start + size
    counts = tallies.sum(axis=1)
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
        if len(values) <= MAX_ENUM_VALUES:
            order = values.arg_sort(nulls_last=True).to_numpy()
        else:  # as they came, since sorting so many takes long
            order = np.argsort(firsts + len(texts) * values.is_null().to_numpy())
        ranks = np.empty(len(firsts), np.int32)
        ranks[order] = np.arange(len(firsts))
        return values.gather(order).drop_nulls(), ranks.take(positions)
    listed = texts.to_list()
    ordered = sorted(set(listed) - {None})
    position = {text: at for at, text in enumerate([*ordered, None])}
    return pl.Series(ordered, dtype=pl.String), np.array([position[t] for t in listed], np.int32)


def _first_occurrences(texts: pl.Series) -> tuple[Codes, Codes]:
    """Where each distinct text first stands, and for each text which of those it is."""
    for seed in count():  # again only if two texts share a hash
        hashes, which = np.unique(texts.hash(seed).to_numpy(), return_inverse=True)
        firsts = np.full(len(hashes), len(texts))
        np.minimum.at(firsts, which, np.arange(len(texts)))
        if texts.gather(firsts.take(which)).equals(texts):
            break
    return firsts, which
