"""One basket a line, read as one list column."""

from collections.abc import Iterator

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import layout
from fuzzyrules.sources.headers import BASKET_COLUMN
from fuzzyrules.sources.parts import MAX_CELL_BYTES, Reading
from fuzzyrules.sources.text import dialect
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import fields, spans, too_long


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
            lines = _split(block.data, separator).list.eval(pl.element().str.strip_chars())
            lines = lines.list.filter(pl.element().str.contains(r"[^\s\x1c-\x1f]"))
            sizes = lines.list.join(",").str.len_bytes()
            if (sizes > MAX_CELL_BYTES).any():
                start, _ = list(spans(block.data))[sizes.arg_max() or 0]
                raise too_long(text.name, block.line_at(start), "basket", MAX_CELL_BYTES)
            baskets = lines.filter(sizes > 0)
            reading.skip("blank", len(lines) - len(baskets))
            yield pa.table({BASKET_COLUMN: baskets.to_arrow()})
        layout.note_blanks(reading)

    reading.batches = batches()
    return reading


def _split(data: bytes, separator: bytes) -> pl.Series:
    """Return each record as a list of its fields. No CSV parser takes rows of any width."""
    if b'"' not in data:
        lines = pl.Series(data.splitlines(), dtype=pl.Binary).cast(pl.String)
        return lines.str.split(separator.decode())
    rows = [fields(data[start:end], separator) for start, end in spans(data)]
    return pl.Series(pa.array(rows, pa.large_list(pa.large_string())))
