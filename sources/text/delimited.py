"""CSV and TSV. The first rows tell where the table starts; then Arrow parses it in blocks."""

import re
from collections.abc import Iterator

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import header_rows, headers, layout
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.streams import prefetched
from fuzzyrules.sources.text import dialect
from fuzzyrules.sources.text.block_parser import BlockParser, is_empty
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block, cells_of, spans

_SAMPLE_BYTES = 1 << 20


def read_delimited(text: Text, settings: Settings, prefer_tabs: bool) -> Reading:
    reading = text.reading
    separator = dialect.named_separator(text, settings) or dialect.table_separator(
        text.head_below_titles(), prefer_tabs, settings.header, reading.notes
    )
    blocks = text.blocks(separator)
    block, starts, rows = _first_filled(text, blocks, separator, settings)
    header = header_rows.find_header(text.name, rows, settings, reading.notes)
    top = header.rows
    start, below = top[0], top[-1] + settings.header
    layout.skip_lines("title", rows[:start], reading)
    titles = block.line_at(starts[start]) - 1
    reading.detected.update(format="csv", separator=dialect.spelled(separator), skip_rows=titles)
    first = header.names([rows[index] for index in top])
    if len(top) > 1:
        reading.detected["header_rows"] = len(top)
        reading.skip("blank", below - start - len(top))
    if settings.header and below < len(rows) and layout.is_underline(rows[below]):
        reading.skip("title", 1, note("skipped_underline"))
        below += 1
    sample = rows[below:]
    width = _width(first, sample)
    parser = BlockParser(text.name, separator, width, sample, reading, settings.header)
    if width == 1:
        dialect.note_other_separator([row[0] for row in (first, *sample)], reading.notes)
    if settings.header:
        if len(top) == 1:
            layout.note_header_doubts(first, sample, reading.notes)
        if width > 1 and not layout.looks_like_data(rows[start], sample):
            parser.header = [block.data[starts[n] : starts[n + 1]].rstrip(b"\r\n") for n in top]
    table = parser.parse(block.after(starts[below]))
    if settings.header:
        names = (first + [""] * width)[:width]
        while not names[-1] and is_empty(table.column(len(names) - 1)):
            names.pop()
        reading.columns = headers.column_names(text.name, names, reading.notes)
        if len(names) < width:
            reading.notes.append(note("skipped_unnamed_columns", columns=width - len(names)))
    else:
        reading.columns = headers.numbered(width)
    reading.batches = parser.batches(table, iter(()) if block.last else prefetched(blocks))
    return reading


def _first_filled(
    text: Text, blocks: Iterator[Block], separator: bytes, settings: Settings
) -> tuple[Block, list[int], list[list[str]]]:
    """Skip blank rows. Return the first block that holds a value, with its `_sample`."""
    empty_lines = re.compile(rb"[ \t\r\n%s]*[\r\n]" % re.escape(separator))
    for block in blocks:
        while block.data:
            if empty := empty_lines.match(block.data):
                line, block = block.line, block.after(empty.end())
                text.reading.skip("blank", block.line - line)
            starts, rows = _sample(text.name, block.data, separator)
            if any(map(any, rows)):
                return block, starts, rows
            text.reading.skip("blank", len(rows))
            block = block.after(starts[-1])
    fix = "lower --skip-rows" if settings.skip_rows else "export it again or leave it out"
    raise InputError(f"{text.name} holds no table; {fix}.")


def _sample(name: str, data: bytes, separator: bytes) -> tuple[list[int], list[list[str]]]:
    """Return where the first rows start, with one more start for what follows, and the rows."""
    starts: list[int] = []
    rows: list[list[str]] = []
    for start, end in spans(data):
        starts.append(start)
        if len(rows) == layout.SAMPLE_ROWS or (start > _SAMPLE_BYTES and len(rows) > 2):
            return starts, rows
        rows.append(cells_of(data[start:end], separator))
        headers.check_width(name, len(rows[-1]))
    return [*starts, len(data)], rows


def _width(first: layout.Row, sample: list[list[str]]) -> int:
    """Return the first row's width, unless all other rows differ from it by a final separator."""
    rows = [row for row in sample if any(row)]
    usual = layout.usual_width(rows)
    if not rows or len(rows[0]) != usual or any(len(row) == len(first) for row in rows):
        return len(first)
    if usual > len(first):
        alike = [row for row in rows if len(row) == usual]
        is_padded = len(alike) > 1 and not any(any(row[len(first) :]) for row in alike)
        return usual if is_padded else len(first)
    return len(first) if any(first[usual:]) else usual
