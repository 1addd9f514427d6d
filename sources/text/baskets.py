"""One basket a line, read as one list column."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fuzzyrules.kernels.threads import in_threads, thread_count
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.schemas.tidying import trimmed
from fuzzyrules.sources import basket_layout, layout
from fuzzyrules.sources.arrays import text_array
from fuzzyrules.sources.baskets import basket_table, coded_baskets, lists_of
from fuzzyrules.sources.headers import BASKET_COLUMN
from fuzzyrules.sources.parts import MAX_CELL_BYTES, Reading
from fuzzyrules.sources.text import dialect
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block, cells_of, fields, lines_of, spans, too_long

_SAMPLE_BYTES = 1 << 16
# A code fence, or a line that SPMF adds to its baskets. Either may stand anywhere.
_MARKUP = re.compile(
    rb"(?<![^\r\n])(?:```\w*+|@CONVERTED_FROM_\w++|@(?:ITEM|ATTRIBUTE|RELATION_NAME)=[^\r\n]*+)"
    rb"[,;\t ]*+(?![^\r\n])"
)
_ITEM_NAME = re.compile(rb"@ITEM=(\d+)=([^\r\n]+)")


def read_baskets(text: Text, settings: Settings) -> Reading:
    reading, has_ids = text.reading, settings.basket_id
    reading.columns, reading.list_columns = [BASKET_COLUMN], [BASKET_COLUMN]
    given = dialect.named_separator(text, settings)
    head, skips_markup = text.head_below_titles(), settings.skip_rows != 0
    names = _item_names(head, reading.notes) if skips_markup else {}
    if settings.skip_rows is None:
        head = _skip_titles(text, head, given, has_ids)
    head = _without_markup(head)[0] if skips_markup else head
    separator = given or dialect.basket_separator(head, has_ids, reading.notes)
    rows = [cells_of(line.rstrip(b"\r\n"), separator) for line in _first_lines(head)]
    inner = dialect.inner_separator(rows, separator, has_ids, reading.notes)
    splitter = _Splitter(text.name, separator, inner, has_ids)
    basket_layout.note_doubts(list(map(splitter.unwrapped, rows)), has_ids, reading.notes)
    reading.detected.update(
        format="baskets", separator=dialect.spelled(separator), skip_rows=text.lines_above
    )

    def batches() -> Iterator[pa.Table]:
        markup = 0
        for block in text.blocks(separator):
            data, lines = _without_markup(block.data) if skips_markup else (block.data, 0)
            markup += lines
            for baskets, is_filled in splitter.baskets(block._replace(data=data)):
                yield basket_table(_named(baskets, names), is_filled, reading)
            if block.last and (last := data[-_SAMPLE_BYTES:].rstrip().splitlines()[1:]):
                basket_layout.note_last_line(cells_of(last[-1], separator), reading.notes)
        reading.skip("markup", markup, note("skipped_markup", lines=markup))
        layout.note_blanks(reading)

    reading.batches = batches()
    return reading


def _first_lines(head: bytes) -> list[bytes]:
    """Return the first lines with their ends. One that is very long is cut short."""
    sample = head[:_SAMPLE_BYTES].decode(errors="ignore").encode()
    return list(islice(lines_of(sample), layout.SAMPLE_ROWS))


def _skip_titles(text: Text, head: bytes, separator: bytes | None, has_ids: bool) -> bytes:
    """Skip any markup, titles and header at the top of the text. Return the rest of its head."""
    above: list[bytes] = []
    for line in lines_of(head):
        if line.strip() and not _MARKUP.match(line):
            break
        above.append(line)
    lines = _first_lines(head[sum(map(len, above)) :])
    marks = re.escape(separator) if separator else rb"[,;\t|]"
    rows = [
        [trimmed(cell.decode()).strip('"') for cell in re.split(marks, line)]
        for line in lines
        if not _MARKUP.match(line)
    ]
    count = basket_layout.count_titles(rows, has_ids)
    ends = [end for end, line in enumerate(lines, 1) if not _MARKUP.match(line)]
    above += lines[: ends[count - 1]] if count else []
    if not any(map(bytes.strip, above)):
        return head
    layout.skip_lines("title", [[line.decode().strip()] for line in above], text.reading)
    text.lines_above += len(above)
    return head[sum(map(len, above)) :]


def _without_markup(data: bytes) -> tuple[bytes, int]:
    if b"`" not in data and b"@" not in data:  # one byte is far quicker to look for
        return data, 0
    return re.subn(_MARKUP.pattern + rb"(?:\r\n|\r|\n)?", b"", data)


def _item_names(head: bytes, notes: list[Note]) -> dict[str, str]:
    """Return the names that SPMF's lines give to the items' numbers, if no two are the same."""
    pairs = _ITEM_NAME.findall(head) if b"@" in head else []
    names = {number.decode(): trimmed(name.decode(errors="ignore")) for number, name in pairs}
    if not names or not len(set(pairs)) == len(names) == len(set(filter(None, names.values()))):
        return {}
    notes.append(note("named_items", items=len(names)))
    return names


def _named(baskets: pa.Array, names: dict[str, str]) -> pa.Array:
    if not names:
        return baskets
    texts = [names.get(text.strip(), text) for text in baskets.values.dictionary.to_pylist()]
    items = pa.DictionaryArray.from_arrays(baskets.values.indices, text_array(texts), safe=False)
    return pa.LargeListArray.from_arrays(baskets.offsets, items)


@dataclass(frozen=True)
class _Splitter:
    """Splits each record into its fields. No CSV parser takes rows of any width."""

    name: str
    separator: bytes
    inner: bytes | None
    """What separates the items where a whole basket stands in one field."""
    has_ids: bool

    def baskets(self, block: Block) -> list[tuple[pa.Array, NDArray[np.bool_]]]:
        data = block.data
        if b'"' in data or self.inner:
            records = [data[start:end] for start, end in spans(data)]
            self._refuse_long(block, np.array(list(map(len, records))))
            rows = [self.unwrapped(fields(record, self.separator)) for record in records]
            return [coded_baskets(lists_of(rows), self.has_ids)]
        if not data:
            return []
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
        whole = pa.array([data.removesuffix(b"\n")], pa.large_binary()).view(pa.large_string())
        lines = pc.split_pattern(whole, "\n").values
        self._refuse_long(block, pc.binary_length(lines).to_numpy())

        def split(start: int) -> tuple[pa.Array, NDArray[np.bool_]]:
            lists = pl.Series(lines.slice(start, step)).str.split(self.separator.decode())
            return coded_baskets(lists.to_arrow(compat_level=pl.CompatLevel.newest()), self.has_ids)

        step = -(-len(lines) // thread_count())
        return in_threads(split, range(0, len(lines), step), len(data))

    def unwrapped(self, row: list[str]) -> list[str]:
        ids = int(self.has_ids)
        if not self.inner or len(row) <= ids or any(row[ids + 1 :]):
            return row
        return row[:ids] + fields(row[ids].encode(), self.inner)

    def _refuse_long(self, block: Block, sizes: NDArray[np.int64]) -> None:
        if sizes.max(initial=0) > MAX_CELL_BYTES:
            start, _ = list(spans(block.data))[sizes.argmax()]
            raise too_long(self.name, block.line_at(start), "basket", MAX_CELL_BYTES)
