"""One basket a line, read as one list column."""

import json
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import layout
from fuzzyrules.sources.headers import BASKET_COLUMN
from fuzzyrules.sources.parts import MAX_CELL_BYTES, Reading
from fuzzyrules.sources.text import dialect
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.delimited import text_below_titles
from fuzzyrules.sources.text.records import Block, blocks_of, fields, spans, too_long

_SPECIAL = bytes([*range(10), *range(11, 32)]) + b'"\\'


def read_baskets(text: Text, settings: Settings) -> Reading:
    reading = Reading([BASKET_COLUMN], iter(()), [BASKET_COLUMN], text.detected, text.notes)
    head, chunks, above, given = text_below_titles(text, settings, reading)
    separator = given or dialect.basket_separator(head, reading.notes)
    reading.detected.update(format="baskets", separator=dialect.spelled(separator), skip_rows=above)
    first = head[:4096].splitlines()[0].decode(errors="ignore") if head else ""
    layout.tell_basket_doubts(first.split(separator.decode()), reading.notes)

    def batches() -> Iterator[pa.Table]:
        for block in blocks_of(text.name, chunks, separator, above + 1):
            baskets, lines = _plain(block.data, separator) or _quoted(block.data, separator)
            cells = _cells(text.name, block, baskets)
            layout.tally(reading.skipped, "blank", lines - len(cells))
            if len(cells):
                yield pa.Table.from_arrays([cells], names=reading.columns)
        layout.tell_blanks(reading.skipped, reading.notes)

    reading.batches = batches()
    return reading


def _plain(data: bytes, separator: bytes) -> tuple[bytes, int] | None:
    """A JSON array a line, and the lines read, where nothing needs unquoting or escaping."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if len(data.translate(None, _SPECIAL.replace(separator, b""))) < len(data):
        return None
    if not data.isascii() and re.search(r"[^\S\x00-\x7f]", data.decode()):
        return None  # white space that the patterns below do not know
    if data and not data.endswith(b"\n"):
        data += b"\n"
    lines, mark = data.count(b"\n"), re.escape(separator)
    data = re.sub(rb"\n[ %s\n]+" % mark, b"\n", b"\n" + data)[1:]
    data = re.sub(rb"%s[ %s]*+(?=\n)" % (mark, mark), b"", data)
    data = re.sub(rb"%s(?: *%s)+" % (mark, mark), lambda _: separator, data)
    return (b'["' + data.replace(separator, b'","').replace(b"\n", b'"]\n["'))[:-2], lines


def _quoted(data: bytes, separator: bytes) -> tuple[bytes, int]:
    records = [data[start:end] for start, end in spans(data)]
    arrays = {}
    for record in set(records):
        items = [item for item in fields(record, separator) if item.strip()]
        array = json.dumps(items, ensure_ascii=False, separators=(",", ":"))
        arrays[record] = array.encode() + b"\n" if items else b""
    return b"".join(map(arrays.__getitem__, records)), len(records)


def _cells(name: str, block: Block, baskets: bytes) -> pa.Array:
    ends = np.flatnonzero(np.frombuffer(baskets, np.uint8) == 10)
    offsets = np.concatenate([[0], ends - np.arange(len(ends))])
    if np.diff(offsets).max(initial=0) > MAX_CELL_BYTES:
        start, _ = max(spans(block.data), key=lambda span: span[1] - span[0])
        raise too_long(name, block.line_at(start), "basket", MAX_CELL_BYTES)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(baskets.replace(b"\n", b""))]
    return pa.Array.from_buffers(pa.large_string(), len(ends), buffers)
