"""CSV and TSV. The first rows tell where the table starts; then Arrow parses it in blocks."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from fuzzyrules.kernels.threads import thread_count
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import plural
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.schemas.tidying import PADDING, trimmed
from fuzzyrules.sources import header_rows, headers, layout
from fuzzyrules.sources.arrays import TEXT_CODES, owned_buffer
from fuzzyrules.sources.parts import MAX_CELL_BYTES, RaggedLinesError, Reading
from fuzzyrules.sources.streams import prefetched
from fuzzyrules.sources.text import dialect, records
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block, cells_of, spans

_SAMPLE_BYTES = 1 << 20
# Arrow refuses a row that spans more than two pieces, so no cell it takes passes the limit.
_PIECE_BYTES = MAX_CELL_BYTES // 2
_COLUMNS_PER_PIECE = 250  # a wider table takes larger pieces; its cells are measured when stored
_ROWS_FOR_A_DICTIONARY = 2000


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
    parser = _BlockParser(text.name, separator, width, sample, reading, settings.header)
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
        while not names[-1] and _is_empty(table.column(len(names) - 1)):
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


def _is_empty(column: pa.ChunkedArray) -> bool:
    return bool(_cells_equal_to(column, "").all())


def _cells_equal_to(column: pa.ChunkedArray, text: str) -> NDArray[np.bool_]:
    """Mark the cells that are this text once trimmed. Of a dictionary, only its values are read."""

    def marked(cells: pa.Array) -> pa.Array:
        if pa.types.is_dictionary(cells.type):
            return marked(cells.dictionary).take(cells.indices)
        return pc.equal(pc.utf8_trim(cells, PADDING), text)

    return np.asarray(pa.chunked_array(map(marked, column.chunks), pa.bool_()))


def _rows_equal_to(table: pa.Table, row: list[str]) -> NDArray[np.bool_]:
    matches = np.ones(len(table), bool)
    for column, cell in zip(table.columns, row, strict=False):
        matches &= _cells_equal_to(column, cell)
        if not matches.any():
            break
    return matches


@dataclass
class _BlockParser:
    """Parses the blocks of one file, and counts in `reading` the rows that it skips."""

    name: str
    separator: bytes
    width: int
    sample: list[list[str]]
    reading: Reading
    has_header: bool
    header: list[bytes] = field(default_factory=list)
    """The header's records, to skip repeats of it. Empty if a row of data could look the same."""
    _ended_in: set[int] = field(default_factory=set)
    """The header rows that the last parsed row repeats, as a block may end within a repeat."""

    def batches(self, first: pa.Table, blocks: Iterator[Block]) -> Iterator[pa.Table]:
        columns = self.reading.columns
        for table in chain([first], map(self._parse_later, blocks)):
            yield pa.Table.from_arrays(table.columns[: len(columns)], names=columns)
        if repeats := self.reading.skipped.get("header"):
            headers_skipped = -(-repeats // len(self.header))
            self.reading.notes.append(note("skipped_header_repeats", repeats=headers_skipped))
        layout.note_blanks(self.reading)

    def parse(self, block: Block) -> pa.Table:
        if block.last:
            block = self._without_footer(block)
        try:
            table = self._arrow(block.data)
        except pa.ArrowInvalid:
            table = self._parse_slowly(block)
        if block.last or table.num_rows != block.next_line - block.line:
            self.reading.skip("blank", records.count_empty_records(block.data))
        table = self._without("blank", table, _rows_equal_to(table, [""] * self.width))
        if self.header and len(table) and (self._ended_in or self.header[0] in block.data):
            table = self._without("header", table, self._repeats_of_header(table))
        return table

    def _repeats_of_header(self, table: pa.Table) -> NDArray[np.bool_]:
        """Mark the header's rows where they stand again in order, as in files joined end to end."""
        marks: list[NDArray[np.bool_]] = []
        for level, record in enumerate(self.header):
            follows = np.append(level - 1 in self._ended_in, marks[-1][:-1]) if level else True
            marks.append(_rows_equal_to(table, cells_of(record, self.separator)) & follows)
        self._ended_in = {level for level, repeats in enumerate(marks) if repeats[-1]}
        return np.asarray(np.any(marks, axis=0))

    def _parse_later(self, block: Block) -> pa.Table:
        """Parse a later block, in which the unnamed columns that were dropped must be empty."""
        table, kept = self.parse(block), len(self.reading.columns)
        if not all(map(_is_empty, table.columns[kept:])):
            line, _ = self._first_faulty(block, lambda cells: any(map(trimmed, cells[kept:])))
            raise InputError(
                f"{self.name}, line {line}: there is a value beyond the last named column; "
                "name its column in the header, or delete it."
            )
        return table

    def _arrow(self, data: bytes, on_ragged: Any = None) -> pa.Table:
        names = headers.numbered(self.width)
        threads = 1 if on_ragged else thread_count()
        most = _PIECE_BYTES * (1 + self.width // _COLUMNS_PER_PIECE)
        piece = min(most, max(1 << 17, len(data) // (2 * threads)))
        # Arrow would take a first cell that begins with U+FEFF for a byte-order mark.
        is_guarded = not data or data.startswith(b"\xef\xbb\xbf")
        types = self._types(min(piece, len(data)))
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
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)), check_utf8=False, null_values=[]
            ),
        )
        return table if TEXT_CODES in types else table.combine_chunks()

    def _types(self, piece_bytes: int) -> list[pa.DataType]:
        """Parse a column to a dictionary if a piece has many rows, and its values repeat."""
        rows = [row for row in self.sample if len(row) == self.width]
        row_bytes = sum(len(cell) + 1 for cell in rows[0]) if rows else 1
        if not rows or piece_bytes < _ROWS_FOR_A_DICTIONARY * row_bytes:
            return [pa.string()] * self.width
        repeats = [len(set(cells)) < 0.95 * len(cells) for cells in zip(*rows, strict=True)]
        return [TEXT_CODES if repeat else pa.string() for repeat in repeats]

    def _parse_slowly(self, block: Block) -> pa.Table:
        """Parse a block that Arrow refused, for a ragged row, a long one or a line of spaces."""

        def on_ragged(row: Any) -> str:
            if any(cells_of(row.text.encode(), self.separator)):
                return "error"
            self.reading.skip("blank", 1)
            return "skip"

        try:
            table = self._arrow(block.data, on_ragged)
        except pa.ArrowInvalid:
            raise self._ragged(block) from None
        chunks = (chunk for column in table.columns for chunk in column.chunks)
        values = (chunk.dictionary if chunk.type == TEXT_CODES else chunk for chunk in chunks)
        if any((pc.max(pc.binary_length(texts)).as_py() or 0) > MAX_CELL_BYTES for texts in values):
            line, _ = self._first_faulty(
                block, lambda cells: any(len(cell.encode()) > MAX_CELL_BYTES for cell in cells)
            )
            raise records.too_long(self.name, line, "cell", MAX_CELL_BYTES)
        return table

    def _first_faulty(
        self, block: Block, is_faulty: Callable[[list[str]], bool]
    ) -> tuple[int, int]:
        """Return the line of the first faulty row, and how many fields it has."""
        for start, end in spans(block.data):
            if is_faulty(cells := records.fields(block.data[start:end], self.separator)):
                return block.line_at(start), len(cells)
        raise InputError(f"{self.name} cannot be parsed from line {block.line} on; save it again.")

    def _ragged(self, block: Block) -> InputError:
        line, width = self._first_faulty(
            block, lambda cells: len(cells) != self.width and any(map(trimmed, cells))
        )
        error, fix = InputError, "fix that line"
        if line <= int(self.reading.detected["skip_rows"]) + layout.MOST_TITLES:
            error = RaggedLinesError
            fix += ", or give --separator, --skip-rows, or --baskets for one basket a line"
        return error(
            f"{self.name}, line {line}: the row has {plural(width, 'field')} where the "
            f"{'header' if self.has_header else 'first row'} has {self.width:,}; {fix}."
        )

    def _without_footer(self, block: Block) -> Block:
        """Cut any footer off the last block."""
        data = block.data
        end = len(data[-records.TAIL_BYTES :].rstrip()) + max(0, len(data) - records.TAIL_BYTES)
        last_line = data[max(data.rfind(b"\n", 0, end), data.rfind(b"\r", 0, end)) + 1 : end]
        last_row = cells_of(last_line, self.separator)
        if last_line.count(b'"') % 2 == 0 and not layout.may_end_in_footer(last_row, self.width):
            return block
        bounds = list(spans(data, records.record_start(data, len(data) - records.TAIL_BYTES)))
        while len(bounds) > layout.SAMPLE_ROWS and not data[slice(*bounds[-1])].strip(b" \t,;|"):
            bounds.pop()
        bounds = bounds[-layout.SAMPLE_ROWS :]
        tail = [cells_of(data[start:end], self.separator) for start, end in bounds]
        footer = layout.table_end(tail, self.sample, self.width, self.reading.notes)
        if footer == len(tail):
            return block
        cut = bounds[footer][0]
        below = [cells_of(data[start:end], self.separator) for start, end in spans(data, cut)]
        layout.skip_lines("footer", below, self.reading)
        return block._replace(data=data[:cut])

    def _without(self, kind: str, table: pa.Table, marked: NDArray[np.bool_]) -> pa.Table:
        """Skip the marked rows, and count them as of this kind."""
        self.reading.skip(kind, int(marked.sum()))
        return table.filter(~marked) if marked.any() else table
