"""Cut text into blocks of whole records, and check their quotes.

Arrow's parser knows no line numbers, and takes an unclosed quote for one long cell.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.tidying import trimmed
from fuzzyrules.sources.parts import MAX_CELL_BYTES, MAX_LINE_BYTES
from fuzzyrules.sources.streams import Chunks

TAIL_BYTES = 1 << 16
"""The last block holds at least this much of the end, so that it holds any footer whole."""

_RECORD = re.compile(rb'((?:[^"\r\n]++|"[^"]*+")*+)(?:\r\n|\r|\n|\Z)')
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n|\r|\n|\Z)")


class Block(NamedTuple):
    """Whole records, the line where they start, and whether they end the file."""

    data: bytes
    line: int
    last: bool
    next_line: int = 0
    """The line at which the next block starts, if there is one."""

    def line_at(self, offset: int) -> int:
        return self.line + count_lines(self.data[:offset])

    def after(self, offset: int) -> "Block":
        return self._replace(data=self.data[offset:], line=self.line_at(offset))


def count_lines(data: bytes) -> int:
    """Count line ends: LF, CRLF and CR.

    >>> count_lines(b"a\\nb\\r\\nc\\rd")
    3
    """
    lone_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    return data.count(b"\n") + lone_returns


def count_empty_records(data: bytes) -> int:
    """Count a block's empty lines, apart from those inside quotes.

    >>> count_empty_records(b'\\na\\r\\n\\r\\n"\\n\\n"\\n')
    2
    """
    codes = np.frombuffer(data, np.uint8)
    feeds, returns = codes == 10, codes == 13
    empty = feeds | returns
    empty[1:] &= feeds[:-1] | (returns[:-1] & returns[1:])
    if b'"' in data and empty.any():
        empty &= ~np.logical_xor.accumulate(codes == 34)
    return int(np.count_nonzero(empty))


def lines_of(data: bytes) -> Iterator[bytes]:
    """Yield each line with its end, whatever quotes it holds."""
    return (match[0] for match in _LINE.finditer(data) if match[0])


def without_lines(chunks: Chunks, lines: int) -> Chunks:
    """Skip the first lines, whatever quotes those hold."""
    split_end = False
    for chunk, last in chunks:
        start = int(split_end and chunk.startswith(b"\n"))
        while lines and start < len(chunk) and (match := _LINE.match(chunk, start)):
            start = match.end()
            lines -= chunk[start - 1] in b"\r\n"
        split_end = start == len(chunk) and chunk.endswith(b"\r")
        if last or start < len(chunk):
            yield chunk[start:], last


def blocks_of(name: str, chunks: Chunks, separator: bytes | None, line: int) -> Iterator[Block]:
    """Yield blocks that end where a record does. The first starts at `line`."""
    rest = b""
    for chunk, last in chunks:
        data = rest + chunk
        _refuse_long_line(name, data, line)
        end = len(data) if last else _line_start(data, len(data) - TAIL_BYTES)
        data, rest = data[:end], data[end:]
        if separator and b'"' in data:
            data, unfinished = _whole_records(name, Block(data, line, last), separator)
            rest = unfinished + rest
        next_line = 0 if last else line + count_lines(data)
        if data or last:
            yield Block(data, line, last, next_line)
        line = next_line


def spans(data: bytes, start: int = 0) -> Iterator[tuple[int, int]]:
    """Yield where each record of a block starts and ends, without its line end."""
    while start < len(data) and (record := _RECORD.match(data, start)):
        yield record.span(1)
        start = record.end()


def fields(record: bytes, separator: bytes) -> list[str]:
    """Split a record. The csv module would refuse a field of over 128 KiB.

    >>> fields(b'a,"b,""c""\",', b",")
    ['a', 'b,"c"', '']
    """
    text, mark = record.decode(), separator.decode()
    if '"' not in text:
        return text.split(mark)
    parts = re.findall(f'(?:"((?:[^"]++|"")*+)"|([^{re.escape(mark)}]*+)).', text + mark, re.DOTALL)
    return [bare or quoted.replace('""', '"') for quoted, bare in parts]


def cells_of(record: bytes, separator: bytes) -> list[str]:
    return list(map(trimmed, fields(record, separator)))


def record_start(data: bytes, offset: int) -> int:
    """Return the start of the record that holds `offset`, in a block that starts with a record."""
    start = _line_start(data, offset)
    quotes = data.count(b'"', 0, start)
    while quotes % 2:
        earlier = _line_start(data, data.rfind(b'"', 0, start))
        quotes -= data.count(b'"', earlier, start)
        start = earlier
    return start


def too_long(name: str, line: int, what: str, limit: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a {what} is longer than the limit of {limit >> 20} MiB; "
        "shorten it, or close its quote if it is open."
    )


def _line_start(data: bytes, offset: int) -> int:
    if offset <= 0:
        return 0
    offset -= data[offset - 1 : offset + 1] == b"\r\n"
    feed = data.rfind(b"\n", 0, offset)
    return max(feed, data.rfind(b"\r", feed + 1, offset)) + 1


def _refuse_long_line(name: str, data: bytes, line: int) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        following = _line_start(data, start + MAX_LINE_BYTES + 1)
        if following <= start:
            raise too_long(name, line + count_lines(data[:start]), "line", MAX_LINE_BYTES)
        start = following


def _whole_records(name: str, block: Block, separator: bytes) -> tuple[bytes, bytes]:
    """Split a block into its finished records, and one whose quoted field is still open."""
    data = block.data
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == 34)
    borders = np.zeros(256, bool)
    borders[list(b'"\r\n' + separator)] = True
    # Clipping makes a quote at either end its own neighbour.
    if (
        borders.take(codes.take(quotes[0::2] - 1, mode="clip")).all()
        and borders.take(codes.take(quotes[1::2] + 1, mode="clip")).all()
    ):
        opened = int(quotes[-1]) if len(quotes) % 2 else len(data)
    else:
        data, opened = _requoted(name, block, separator)
    if opened == len(data):
        return data, b""
    block, start = block._replace(data=data), record_start(data, opened)
    if len(data) - opened > MAX_CELL_BYTES:
        raise too_long(name, block.line_at(opened), "cell", MAX_CELL_BYTES)
    if block.last:
        raise _unclosed(name, block.line_at(opened))
    if len(data) - start > MAX_LINE_BYTES:
        raise too_long(name, block.line_at(start), "row", MAX_LINE_BYTES)
    return data[:start], data[start:]


def _requoted(name: str, block: Block, separator: bytes) -> tuple[bytes, int]:
    """Drop spaces around quoted fields, and quote fields such as `5" disk` as they are typed.

    Also return where a field opens that does not close, or else the length.
    """
    ends = re.escape(separator) + rb"\r\n"
    spaces = b"[%s]*+" % b" \t".replace(separator, b"")
    field = re.compile(
        rb'(?<![^%s])(?:%s("(?:[^"]++|"")*+(?:"(?=%s(?![^%s]))|(\Z)))%s|[^"%s]*+"[^%s]*+)'
        % (ends, spaces, spaces, ends, spaces, ends, ends)
    )
    unfinished = 0

    def requote(match: re.Match[bytes]) -> bytes:
        nonlocal unfinished
        if match[2] is not None:
            unfinished = len(match[1])
        if match[1]:
            return match[1]
        if match[0].lstrip().startswith(b'"') and match[0].count(b'"') % 2:
            raise _unclosed(name, block.line_at(match.start()))
        return b'"%s"' % match[0].replace(b'"', b'""')

    data = field.sub(requote, block.data)
    return data, len(data) - unfinished


def _unclosed(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a quote opens a field and none closes it; "
        'close it, and write a quote inside a field as "".'
    )
