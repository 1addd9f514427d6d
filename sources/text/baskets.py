"""One basket a line, read as one list column."""

from collections.abc import Iterator

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fuzzyrules.kernels.threads import in_threads, thread_count
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import layout
from fuzzyrules.sources.headers import BASKET_COLUMN
from fuzzyrules.sources.parts import MAX_CELL_BYTES, Reading
from fuzzyrules.sources.text import dialect
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block, fields, spans, too_long


def read_baskets(text: Text, settings: Settings) -> Reading:
    reading = text.reading
    reading.columns, reading.list_columns = [BASKET_COLUMN], [BASKET_COLUMN]
    given = dialect.named_separator(text, settings)
    head, above = text.head_below_titles(), text.lines_above
    separator = given or dialect.basket_separator(head, reading.notes)
    reading.detected.update(format="baskets", separator=dialect.spelled(separator), skip_rows=above)
    first = head[:4096].splitlines()[0].decode(errors="ignore") if head else ""
    layout.note_basket_doubts(first.split(separator.decode()), reading.notes)

    def batches() -> Iterator[pa.Table]:
        for block in text.blocks(separator):
            for baskets in _baskets(text.name, block, separator):
                filled = pc.list_value_length(baskets).to_numpy() > 0
                reading.skip("blank", len(filled) - int(filled.sum()))
                yield pa.table({BASKET_COLUMN: baskets if filled.all() else baskets.filter(filled)})
        layout.note_blanks(reading)

    reading.batches = batches()
    return reading


def _baskets(name: str, block: Block, separator: bytes) -> list[pa.Array]:
    """Split each record into its fields. No CSV parser takes rows of any width."""
    data = block.data
    if b'"' in data:
        records = [data[start:end] for start, end in spans(data)]
        _refuse_long(name, block, np.array(list(map(len, records))))
        rows = [fields(record, separator) for record in records]
        return [_coded(pa.array(rows, pa.large_list(pa.large_string())))]
    if not data:
        return []
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
    whole = pa.array([data.removesuffix(b"\n")], pa.large_binary()).view(pa.large_string())
    lines = pc.split_pattern(whole, "\n").values
    _refuse_long(name, block, pc.binary_length(lines).to_numpy())

    def split(start: int) -> pa.Array:
        lists = pl.Series(lines.slice(start, step)).str.split(separator.decode())
        return _coded(lists.to_arrow(compat_level=pl.CompatLevel.newest()))

    step = -(-len(lines) // thread_count())
    return in_threads(split, range(0, len(lines), step), len(data))


def _refuse_long(name: str, block: Block, sizes: NDArray[np.int64]) -> None:
    if sizes.max(initial=0) > MAX_CELL_BYTES:
        start, _ = list(spans(block.data))[sizes.argmax()]
        raise too_long(name, block.line_at(start), "basket", MAX_CELL_BYTES)


def _coded(lists: pa.Array) -> pa.Array:
    """Return lists of fields as lists of a dictionary's values, without the blank ones."""
    coded, offsets = lists.values.dictionary_encode(), lists.offsets.to_numpy()
    texts = coded.dictionary.cast(pa.large_string())
    is_item = pl.Series(texts).str.contains(r"[^\s\x1c-\x1f]").to_numpy()
    indices = coded.indices.to_numpy()
    if not is_item.all():
        kept = is_item.take(indices)
        blanks = np.flatnonzero(~kept)
        indices, offsets = indices[kept], offsets - blanks.searchsorted(offsets)
    items = pa.DictionaryArray.from_arrays(indices, texts, safe=False)
    return pa.LargeListArray.from_arrays(offsets, items)
