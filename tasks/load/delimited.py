"""CSV and its kin. Python looks at the first and last rows; Arrow's parser reads all between."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.compiled import thread_count
from fuzzyrules.tasks.load import dialect, headers, layout
from fuzzyrules.tasks.load.arrays import (
    TEXT_CODES,
    blank_cells,
    mask_array,
    numbers_of,
    owned_buffer,
)
from fuzzyrules.tasks.load.decoding import Text
from fuzzyrules.tasks.load.parts import MAX_CELL_BYTES, Reading
from fuzzyrules.tasks.load.records import (
    TAIL_BYTES,
    Block,
    blocks_of,
    fields,
    record_start,
    spans,
    too_long,
    without_lines,
)
from fuzzyrules.tasks.load.streams import ahead

# Arrow refuses a row that spans more than two pieces, so no cell it takes passes the limit.
_PIECE_BYTES = MAX_CELL_BYTES // 2
_SAMPLE_BYTES = 1 << 20


def read_delimited(text: Text, settings: Settings, prefer_tabs: bool) -> Reading:
    reading = Reading([], iter(()), detected=text.detected, notes=text.notes)
    head, chunks, above, separator = text_below_titles(text, settings, reading)
    separator = separator or dialect.table_separator(head, prefer_tabs, settings.header, text.notes)
    blocks = blocks_of(text.name, chunks, separator, above + 1)
    block = next(blocks)
    starts, rows = _sample(block.data, separator)
    while not any(map(any, rows)):
        layout.tally(reading.skipped, "blank", len(rows))
        if starts[-1] < len(block.data):
            block = block.after(starts[-1])
        elif block.last:
            mend = "lower --skip-rows" if settings.skip_rows else "export it again or leave it out"
            raise InputError(f"{text.name} holds no table; {mend}.")
        else:
            block = next(blocks)
        starts, rows = _sample(block.data, separator)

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
    first, sample = rows[start], rows[start + settings.header :]
    parser = _Parser(text.name, separator, _width(first, sample), sample, reading)
    headers.check_width(text.name, parser.width)
    if settings.header:
        parser.header = block.data[starts[start] : starts[start + 1]]
        layout.tell_header_doubts(first, sample, reading.notes)
    table = parser.parse(block.after(starts[start + settings.header]))
    if settings.header:
        typed = (first + [""] * parser.width)[: max(parser.width, _named_width(first))]
        kept = _kept_width(typed, table)
        reading.columns = headers.column_names(text.name, typed[:kept], reading.notes)
        if kept < parser.width:
            dropped = layout.counted(parser.width - kept, "empty column")
            reading.notes.append(f"Passed over {dropped} with no name at the end of each row.")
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
        reading.notes.append("Passed over the first line, which names the separator.")
    chunks = without_lines(text.chunks(), above)
    first = next(chunks)
    return first[0], chain([first], chunks), above, separator or declared


def _sample(data: bytes, separator: bytes) -> tuple[list[int], list[list[str]]]:
    """The first rows and where each starts, with one more start for what follows them."""
    starts: list[int] = []
    rows: list[list[str]] = []
    for start, end in spans(data):
        starts.append(start)
        if len(rows) == layout.SAMPLE_ROWS or (start > _SAMPLE_BYTES and len(rows) > 2):
            return starts, rows
        rows.append(_cells(data[start:end], separator))
    return [*starts, len(data)], rows


def _cells(record: bytes, separator: bytes) -> list[str]:
    return list(map(str.strip, fields(record, separator)))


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
    while not typed[kept - 1] and _is_empty(table.column(kept - 1)):
        kept -= 1
    return kept


def _is_empty(column: pa.ChunkedArray) -> bool:
    blank = blank_cells(column)
    return not len(column) or (blank is not None and bool(blank.all()))


@dataclass
class _Parser:
    name: str
    separator: bytes
    width: int
    sample: list[list[str]]
    reading: Reading
    header: bytes = b""

    def batches(self, first: pa.Table, blocks: Iterator[Block]) -> Iterator[pa.Table]:
        columns = self.reading.columns
        for table in chain([first], map(self._parse_later, blocks)):
            if table.num_rows:
                yield pa.Table.from_arrays(table.columns[: len(columns)], names=columns)
        layout.tell_blanks(self.reading.skipped, self.reading.notes)

    def parse(self, block: Block) -> pa.Table:
        if block.last:
            block = self._without_footer(block)
        self._tell_repeated_header(block)
        try:
            table = self._arrow(block.data)
        except pa.ArrowInvalid:
            table = self._parse_with_care(block)
        return self._without_blank_rows(table)

    def _parse_later(self, block: Block) -> pa.Table:
        table, kept = self.parse(block), len(self.reading.columns)
        if not all(map(_is_empty, table.columns[kept:])):
            line = self._first_line(block, lambda cells: any(map(str.strip, cells[kept:])))
            raise InputError(
                f"{self.name}, line {line}: there is a value beyond the last named column; "
                "name its column in the header, or delete it."
            )
        return table

    def _arrow(self, data: bytes, on_ragged: Any = None) -> pa.Table:
        names = headers.numbered(self.width)
        threads = 1 if on_ragged else thread_count()
        piece = min(_PIECE_BYTES, max(1 << 17, len(data) // (2 * threads)))
        # Arrow would take a first cell that begins with U+FEFF for a byte-order mark.
        is_guarded = not data or data.startswith(b"\xef\xbb\xbf")
        table = pyarrow.csv.read_csv(
            owned_buffer(b"\n" + data if is_guarded else data),
            pyarrow.csv.ReadOptions(
                column_names=names,
                use_threads=threads > 1 and len(data) > piece,
                block_size=len(data) + 2 if on_ragged else piece,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.separator.decode(),
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, TEXT_CODES), check_utf8=False, null_values=[]
            ),
        )
        return table.slice(1) if is_guarded else table

    def _parse_with_care(self, block: Block) -> pa.Table:
        """For a block with a ragged row, a very long one, or a line of spaces."""

        def on_ragged(row: Any) -> str:
            if any(_cells(row.text.encode(), self.separator)):
                return "error"
            layout.tally(self.reading.skipped, "blank", 1)
            return "skip"

        try:
            table = self._arrow(block.data, on_ragged)
        except pa.ArrowInvalid:
            raise self._ragged(block) from None
        for column in table.columns:
            for chunk in column.chunks:
                lengths = np.diff(numbers_of(chunk.dictionary, np.int32, extra=1))
                if lengths.max(initial=0) > MAX_CELL_BYTES:
                    line = self._first_line(
                        block, lambda cells: any(len(c.encode()) > MAX_CELL_BYTES for c in cells)
                    )
                    raise too_long(self.name, line, "cell", MAX_CELL_BYTES)
        return table

    def _first_line(self, block: Block, is_faulty: Any) -> int:
        for start, end in spans(block.data):
            if is_faulty(fields(block.data[start:end], self.separator)):
                return block.line_at(start)
        return block.line

    def _ragged(self, block: Block) -> InputError:
        found = 0

        def is_ragged(cells: list[str]) -> bool:
            nonlocal found
            found = len(cells)
            return found != self.width and any(map(str.strip, cells))

        line = self._first_line(block, is_ragged)
        mend = "mend that line"
        if line <= self.reading.detected["skip_rows"] + layout.MOST_TITLES:
            mend += ", or give --separator, --skip-rows, or --baskets for one basket a line"
        return InputError(
            f"{self.name}, line {line}: the row has {layout.counted(found, 'field')} where the "
            f"{'header' if self.header else 'first row'} has {self.width:,}; {mend}."
        )

    def _without_footer(self, block: Block) -> Block:
        data = block.data
        end = len(data[-TAIL_BYTES:].rstrip()) + max(0, len(data) - TAIL_BYTES)
        last_line = data[max(data.rfind(b"\n", 0, end), data.rfind(b"\r", 0, end)) + 1 : end]
        if last_line.count(b'"') % 2 == 0 and not layout.may_end_in_footer(
            _cells(last_line, self.separator), self.width, self.width
        ):
            return block
        found = list(spans(data, record_start(data, len(data) - TAIL_BYTES)))
        while len(found) > layout.SAMPLE_ROWS and not data[slice(*found[-1])].strip(b" \t,;|"):
            found.pop()
        found = found[-layout.SAMPLE_ROWS :]
        tail = [_cells(data[start:end], self.separator) for start, end in found]
        at = layout.table_end(tail, self.sample, self.width, self.reading.notes)
        if at == len(tail):
            return block
        cut = found[at][0]
        below = [_cells(data[start:end], self.separator) for start, end in spans(data, cut)]
        layout.drop("footer", below, self.reading.skipped, self.reading.notes)
        return block._replace(data=data[:cut])

    def _tell_repeated_header(self, block: Block) -> None:
        """Files that were joined end to end keep their headers, which would become values."""
        if (
            self.width == 1
            or not self.header
            or any("repeats the" in n for n in self.reading.notes)
        ):
            return
        at = block.data.find(self.header)
        if at >= 0 and block.data[max(0, at - 1) : at] in (b"", b"\n", b"\r", b"\xbf"):
            self.reading.notes.append(
                f"Line {block.line_at(at)} repeats the header and was read as data; delete it, "
                "or give the joined files as a folder."
            )

    def _without_blank_rows(self, table: pa.Table) -> pa.Table:
        blank = np.ones(1, bool)
        for column in table.columns:
            cells = blank_cells(column)
            if cells is None or not (blank := blank & cells).any():
                return table
        rows = int(np.count_nonzero(blank))
        layout.tally(self.reading.skipped, "blank", rows)
        if blank[-rows:].all():
            return table.slice(0, len(blank) - rows)
        return table.filter(mask_array(~blank))
