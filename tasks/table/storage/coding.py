"""A shard's columns as their distinct values, with a small code for every cell.

Only the distinct values are spelled as text, so the cost follows them and not the rows.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.kernels.arrays import Codes, Integers, code_type
from fuzzyrules.kernels.recoding import recode
from fuzzyrules.sources.arrays import numbers_of, unsigned
from fuzzyrules.sources.column_text import is_number, is_plain_text, spelled, text_column
from fuzzyrules.sources.parts import MAX_CELL_BYTES, oversized_cell
from fuzzyrules.tasks.table.cleaning import tidy

MOST_SORTED_VALUES = 4096
_FEW_CELLS = 2000  # shorter chunks are quicker to join than to code one by one

_VALUE_COLUMNS = {
    "dimension": pl.String, "value": pl.String, "count": pl.Int64, "number": pl.Float64,
    "code": pl.UInt32,
}  # fmt: skip

Chunks = list[pa.Array]


@dataclass(frozen=True)
class Column:
    """Cell i is values[codes[i]]. The code after the last value stands for a missing cell."""

    values: pl.Series
    counts: Integers
    """How often each code occurs. It has the code of missing cells only if there are any."""
    codes: Codes
    numbers: pl.Series | None = None
    """In a column of a numeric type, each value as a float."""
    was_tidied: bool = False
    """Whether some text differs from its value, such as by a space before it."""

    @property
    def has_missing(self) -> bool:
        return len(self.counts) > len(self.values)

    @property
    def padded_values(self) -> pl.Series:
        """The value of each code that occurs."""
        return self.values.extend_constant(None, 1) if self.has_missing else self.values


def _tidied(texts: pa.Array) -> pl.Series:
    return pl.select(tidy(pl.lit(pl.Series(texts)))).to_series()


def plain_texts(chunks: Chunks) -> pl.Series:
    """Return a column of text as it is, without tidying."""
    return pl.concat(pl.Series(chunk.cast(pa.large_string())) for chunk in chunks)


def text_of_cells(chunks: Chunks) -> pl.Series:
    """Return every cell of a column as it is spelled in an item."""

    def tidied(texts: pa.Array) -> pl.Series:
        texts = texts.cast(pa.large_string())
        return pl.Series(texts) if _is_surely_tidy(texts) else _tidied(texts)

    return pl.concat(
        tidied(text.dictionary).gather(pl.Series(text.indices))
        if pa.types.is_dictionary(text.type)
        else tidied(text)
        for text in map(text_column, chunks)
    )


def coded_column(chunks: Chunks, steps: int, part: str, name: str) -> Column:
    """Code a column. `steps` counts the cells of all columns, and `part` is named in errors."""
    if is_number(chunks[0].type):
        return _number_column(chunks, steps)
    return text_values(chunks, steps, part, name)


def values_table(columns: dict[str, Column]) -> pl.DataFrame:
    """Return dimension, value, count, number and code. A null value counts the missing cells."""
    if not columns:
        return pl.DataFrame(schema=_VALUE_COLUMNS)
    sizes = [len(column.counts) for column in columns.values()]
    values, numbers = [], []
    for column, size in zip(columns.values(), sizes, strict=True):
        values.append(column.padded_values)
        numbers.append(np.full(size, np.nan))
        if column.numbers is not None:
            numbers[-1][: len(column.numbers)] = column.numbers.to_numpy()
    return pl.DataFrame(
        {
            "dimension": pl.Series(list(columns)).gather(np.arange(len(sizes)).repeat(sizes)),
            "value": pl.concat(values, rechunk=True),
            "count": np.concatenate([column.counts for column in columns.values()]),
            "number": pl.Series(np.concatenate(numbers), nan_to_null=True),
            "code": np.concatenate([np.arange(size, dtype=np.uint32) for size in sizes]),
        }
    )


def _number_column(chunks: Chunks, steps: int) -> Column:
    cells = pa.concat_arrays(chunks)
    if pa.types.is_floating(cells.type):  # NaN is missing, and -0.0 is 0
        floats = pl.Series(cells).fill_nan(None)
        cells = floats.set((floats == 0).fill_null(False), 0).rechunk().to_arrow()
    encoded = cells.dictionary_encode()
    distinct, size = encoded.dictionary, len(encoded.dictionary)
    values = pl.Series(spelled(distinct))
    codes, counts = _recoded([encoded], np.arange(size), size, steps)
    # The number 0.1 of a Float32 or a Decimal must meet a cut at 0.1 as that of a Float64 does.
    is_exact = pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type)
    numbers = (pl.Series(distinct) if is_exact else values).cast(pl.Float64)
    return Column(values, counts[counts > 0], codes, numbers.set(~numbers.is_finite(), None))


def text_values(
    chunks: Chunks, steps: int, part: str, name: str, *, is_sorted: bool = False
) -> Column:
    """Code any column by its text. Many values are sorted only if `is_sorted` asks for it."""
    encoded = [
        text if pa.types.is_dictionary(text.type) else text.dictionary_encode()
        for text in map(text_column, chunks)
    ]
    texts = pa.concat_arrays([chunk.dictionary.cast(pa.large_string()) for chunk in encoded])
    check_cell_sizes(texts, part, name)
    tidied = texts if _is_surely_tidy(texts) else _tidied(texts).to_arrow()
    values, code_of = _distinct(tidied, is_sorted)
    codes, counts = _recoded(encoded, code_of, len(values), steps)
    used = counts > 0
    if not used[:-1].all():  # a dictionary may hold values of other shards' rows
        values = values.filter(used[:-1])
        codes = (np.cumsum(used) - 1).astype(code_type(len(values))).take(codes)
    return Column(values, counts[used], codes, was_tidied=not tidied.equals(texts))


def joined_if_short(texts: Chunks) -> Chunks:
    """Join many short chunks of text, as small files or the pieces of a wide one give them."""
    are_short = len(texts) > 1 and sum(map(len, texts)) < _FEW_CELLS * len(texts)
    if not are_short or not all(is_plain_text(chunk.type) for chunk in texts):
        return texts
    alike = (pa.chunked_array(run) for _, run in groupby(texts, lambda chunk: chunk.type))
    plain = [chunk for run in alike for chunk in run.cast(pa.large_string()).chunks]
    joined = pa.concat_arrays(plain)
    return [joined.dictionary_encode() if len(joined) <= 4 * MOST_SORTED_VALUES else joined]


def check_cell_sizes(texts: pa.Array, part: str, name: str) -> None:
    texts = texts.dictionary if pa.types.is_dictionary(texts.type) else texts
    if texts.get_total_buffer_size() > MAX_CELL_BYTES:
        longest = pc.max(pc.binary_length(texts.cast(pa.large_string()))).as_py()
        if (longest or 0) > MAX_CELL_BYTES:
            raise oversized_cell(part, name)


def _is_surely_tidy(texts: pa.Array) -> bool:
    """Whether a large_string array is all printable ASCII, with no space at either end."""
    offsets = numbers_of(texts, np.int64, extra=1)
    starts, ends = offsets[:-1], offsets[1:]
    if texts.null_count:
        is_valid = texts.is_valid().to_numpy(zero_copy_only=False)
        starts, ends = starts[is_valid], ends[is_valid]
    if not len(starts) or (starts == ends).any():
        return False
    data = np.frombuffer(texts.buffers()[2], np.uint8)
    used, space = data[starts[0] : ends[-1]], ord(" ")
    is_printable = used.min() >= space and used.max() <= ord("~")
    return bool(is_printable and min(data.take(starts).min(), data.take(ends - 1).min()) > space)


def _recoded(chunks: Chunks, code_of: Codes, missing: int, steps: int) -> tuple[Codes, Integers]:
    """Return each cell's code and each code's count. `code_of` covers all dictionaries in turn."""
    codes = np.empty(sum(map(len, chunks)), code_type(missing))
    counts = np.zeros(missing + 1, np.int64)
    row = start = 0
    for chunk in chunks:
        size, indices = len(chunk.dictionary), chunk.indices.cast(pa.int32())
        table = np.append(code_of[start : start + size], missing).astype(codes.dtype)
        positions = unsigned(indices.fill_null(size) if indices.null_count else indices)
        positions.flags.writeable = False  # one signature, so one compilation
        recode.sized(steps)(positions, table, codes[row : row + len(chunk)], counts)
        row, start = row + len(chunk), start + size
    return codes, counts


def _distinct(texts: pa.Array, is_sorted: bool) -> tuple[pl.Series, Codes]:
    """Return the distinct texts, sorted if few, and each text's position among them.

    The position of null is the one after the last.
    """
    encoded = texts.dictionary_encode()
    values, size = encoded.dictionary, len(encoded.dictionary)
    positions = encoded.indices.fill_null(size).to_numpy()
    if is_sorted or size <= MOST_SORTED_VALUES:
        order = pc.sort_indices(values).to_numpy()
        values, positions = values.take(order), np.append(order.argsort(), size).take(positions)
    return pl.Series(values), positions
