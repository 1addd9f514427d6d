"""CSV and its kin. Python looks at the first and last rows; Arrow's parser reads all between."""

import re
from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import headers, layout
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.streams import ahead
from fuzzyrules.sources.text import dialect
from fuzzyrules.sources.text.block_parser import BlockParser, is_empty
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block, blocks_of, cells_of, spans, without_lines

_SAMPLE_BYTES = 1 << 20


def read_delimited(text: Text, settings: Settings, prefer_tabs: bool) -> Reading:
    reading = Reading([], iter(()), detected=text.detected, notes=text.notes)
    head, chunks, above, separator = text_below_titles(text, settings, reading)
    separator = separator or dialect.table_separator(head, prefer_tabs, settings.header, text.notes)
    blocks = blocks_of(text.name, chunks, separator, above + 1)
    block, starts, rows = _first_filled(text.name, blocks, separator, settings, reading)
    if settings.skip_rows is None:
        start = layout.table_start(rows, settings.header)
    else:
        start = next(at for at, row in enumerate(rows) if any(row))
    layout.drop("title", rows[:start], reading.skipped, reading.notes)
    reading.detected.update(
        format="csv",
        separator=dialect.spelled(separator),
        skip_rows=block.line_at(starts[start]) - 1,
    )
    first, below = rows[start], start + settings.header
    if settings.header and below < len(rows) and layout.is_rule(rows[below]):
        layout.tally(reading.skipped, "title", 1)
        reading.notes.append("Skipped the line of dashes below the header.")
        below += 1
    sample = rows[below:]
    width = _width(first, sample)
    parser = BlockParser(text.name, separator, width, sample, reading, settings.header)
    if width == 1:
        dialect.tell_other_separator([row[0] for row in (first, *sample)], reading.notes)
    if settings.header:
        layout.tell_header_doubts(first, sample, reading.notes)
        if width > 1 and not layout.looks_like_data(first, sample):
            parser.header = block.data[starts[start] : starts[start + 1]].rstrip(b"\r\n")
    table = parser.parse(block.after(starts[below]))
    if settings.header:
        typed = (first + [""] * parser.width)[: max(parser.width, _named_width(first))]
        kept = _kept_width(typed, table)
        reading.columns = headers.column_names(text.name, typed[:kept], reading.notes)
        if kept < parser.width:
            dropped = layout.counted(parser.width - kept, "empty column")
            reading.notes.append(f"Skipped {dropped} with no name at the end of each row.")
    else:
        reading.columns = headers.numbered(parser.width)
    reading.batches = parser.batches(table, iter(()) if block.last else ahead(blocks))
    return reading


def text_below_titles(
    text: Text, settings: Settings, reading: Reading
) -> tuple[bytes, Iterator[tuple[bytes, bool]], int, bytes | None]:
    """Past --skip-rows and a `sep=` line: the head, all chunks, the lines above, any separator."""
    separator = dialect.given_separator(settings.separator) if settings.separator else None
    above = settings.skip_rows or 0
    layout.tell_given_titles(above, reading.skipped, reading.notes)
    if (declared := dialect.declared_separator(text.head)) and not above:
        above = 1
        layout.tally(reading.skipped, "title", 1)
        reading.notes.append("Skipped the first line, which names the separator.")
    chunks = without_lines(text.chunks(), above)
    first = next(chunks)
    return first[0], chain([first], chunks), above, separator or declared


def _first_filled(
    name: str, blocks: Iterator[Block], separator: bytes, settings: Settings, reading: Reading
) -> tuple[Block, list[int], list[list[str]]]:
    """The block in which something first stands, with its `_sample`."""
    empty_lines = re.compile(rb"[ \t\r\n%s]*[\r\n]" % re.escape(separator))
    for block in blocks:
        while block.data:
            if empty := empty_lines.match(block.data):
                line, block = block.line, block.after(empty.end())
                layout.tally(reading.skipped, "blank", block.line - line)
            starts, rows = _sample(name, block.data, separator)
            if any(map(any, rows)):
                return block, starts, rows
            layout.tally(reading.skipped, "blank", len(rows))
            block = block.after(starts[-1])
    fix = "lower --skip-rows" if settings.skip_rows else "export it again or leave it out"
    raise InputError(f"{name} holds no table; {fix}.")


def _sample(name: str, data: bytes, separator: bytes) -> tuple[list[int], list[list[str]]]:
    """The first rows and where each starts, with one more start for what follows them."""
    starts: list[int] = []
    rows: list[list[str]] = []
    for start, end in spans(data):
        starts.append(start)
        if len(rows) == layout.SAMPLE_ROWS or (start > _SAMPLE_BYTES and len(rows) > 2):
            return starts, rows
        rows.append(cells_of(data[start:end], separator))
        headers.check_width(name, len(rows[-1]))
    return [*starts, len(data)], rows


def _named_width(row: layout.Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _width(first: layout.Row, sample: list[list[str]]) -> int:
    """That of the first row, unless it and all the others differ by a final separator."""
    rows = [row for row in sample if any(row)]
    if not rows or len(rows[0]) == len(first):
        return len(first)
    usual = layout.usual_width(rows)
    alike = [row for row in rows if len(row) == usual]
    if len(rows[0]) != usual or any(len(row) == len(first) for row in rows):
        return len(first)
    if usual > len(first):
        is_padded = len(alike) > 1 and not any(any(row[len(first) :]) for row in alike)
        return usual if is_padded else len(first)
    return usual if usual >= _named_width(first) else len(first)


def _kept_width(typed: list[str], table: pa.Table) -> int:
    kept = len(typed)
    while not typed[kept - 1] and is_empty(table.column(kept - 1)):
        kept -= 1
    return kept
