"""A Parquet column's dictionary codes, straight from its pages.

Arrow takes 3 ns a cell or more to widen and copy them. What is not plainly sound dictionary-encoded
text is left to Arrow, which also says what is wrong with a damaged file.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.coded import Bytes
from fuzzyrules.tasks.parquet import page_kernels as kernels
from fuzzyrules.tasks.parquet import thrift
from fuzzyrules.tasks.parquet.page_kernels import (
    CELLS,
    ENCODING,
    KIND,
    PLAIN_SIZE,
    SIZE,
    START,
    Pages,
)
from fuzzyrules.tasks.parquet.pages import DATA_PAGE, DICTIONARY_PAGE, PLAIN, RLE, RLE_DICTIONARY
from fuzzyrules.tasks.parquet.runs import SLACK, eights_of

FROM_CELLS = 50_000  # a library reads fewer sooner than Numba starts
_CODECS = ("UNCOMPRESSED", "SNAPPY", "ZSTD")
_PLAIN_DICTIONARY = 2  # format 1's name for both PLAIN and RLE_DICTIONARY
_USUAL_PAGES = 64


def may_read(chunks: Sequence[Any], rows: list[int]) -> bool:
    """Whether the metadata of a text column's chunks, in groups of so many rows, allows a try."""
    codec, is_coded = chunks[0].compression, bool(chunks[0].dictionary_page_offset)
    return (codec in _CODECS and is_coded) and all(
        chunk.compression == codec
        and min(_start(chunk), chunk.total_compressed_size) > 0
        and chunk.num_values == size
        for chunk, size in zip(chunks, rows, strict=True)
    )


def _start(chunk: Any) -> int:
    return int(chunk.dictionary_page_offset or chunk.data_page_offset)


def read_codes(descriptor: int, chunks: Sequence[Any], is_optional: bool) -> pa.Array | None:
    """One column of some row groups, given Arrow's metadata of its chunks, with null as ''."""
    found = [_pages(descriptor, chunk) for chunk in chunks]
    if None in found:
        return None
    pages = np.concatenate([one[1] for one in found if one])
    bodies = [
        stored[start : start + size]
        for stored, own in filter(None, found)
        for start, size in own[:, [START, SIZE]].tolist()
    ]
    sizes = pages[:, PLAIN_SIZE]
    if sizes.sum() > sum(chunk.total_uncompressed_size for chunk in chunks):
        return None
    if (data := _unpacked(bodies, sizes.tolist(), chunks[0].compression)) is None:
        return None
    pages[:, START] = np.cumsum(sizes) - sizes
    return _decoded(data, pages, is_optional)


def _pages(descriptor: int, chunk: Any) -> tuple[memoryview, Pages] | None:
    stored = os.pread(descriptor, chunk.total_compressed_size, _start(chunk))
    find, pages, size = kernels.find_pages.compiled, np.empty(0, np.int64), _USUAL_PAGES
    while size > len(pages):
        pages = np.empty((size, kernels.PAGE_FIELDS), np.int64)
        size = find(np.frombuffer(stored, np.uint8), pages)
    if size < 1:
        return None
    listed = pages[:size].tolist()
    cells = sum(page[CELLS] for page in listed if page[KIND] == DATA_PAGE)
    is_sound = cells == chunk.num_values and all(map(_is_usual, listed[1:]))
    # The indices of a chunk with no dictionary would be taken for those of the one before.
    has_dictionary = _is_dictionary(listed[0])
    is_plain = _is_usual(listed[0]) and all(page[ENCODING] == PLAIN for page in listed)
    return (memoryview(stored), pages[:size]) if is_sound and (has_dictionary or is_plain) else None


def _is_dictionary(page: list[int]) -> bool:
    return (
        page[KIND] == DICTIONARY_PAGE
        and page[ENCODING] in (PLAIN, _PLAIN_DICTIONARY)
        and page[CELLS] * 4 <= page[PLAIN_SIZE]
        and page[kernels.CHECKSUM] == kernels.ABSENT
    )


def _is_usual(page: list[int]) -> bool:
    return (
        page[KIND] == DATA_PAGE
        and page[ENCODING] in (PLAIN, RLE_DICTIONARY, _PLAIN_DICTIONARY)
        and page[kernels.LEVEL_ENCODING] == RLE
        and page[kernels.CHECKSUM] == kernels.ABSENT
    )


def _unpacked(bodies: list[memoryview], sizes: list[int], codec: str) -> Bytes | None:
    parts: list[Any] = bodies
    if codec == "ZSTD":  # its frames may follow each other, which saves a call for each page
        parts, sizes = [b"".join(bodies)], [sum(sizes)]
    if codec == "SNAPPY":  # Arrow would pad a page that is shorter than its header says
        heads = map(thrift.varint, sizes)
        if any(body[: len(head)] != head for body, head in zip(bodies, heads, strict=True)):
            return None
    if codec != "UNCOMPRESSED":
        unpack = pa.Codec(codec).decompress
        try:
            parts = [unpack(part, size) for part, size in zip(parts, sizes, strict=True)]
        except (pa.ArrowException, OSError):
            return None
    if list(map(len, parts)) != sizes:
        return None
    return np.frombuffer(b"".join([*parts, bytes(SLACK)]), np.uint8)


def _decoded(data: Bytes, pages: Pages, is_optional: bool) -> pa.Array | None:
    is_data = pages[:, KIND] == DATA_PAGE
    of_values = pages[~is_data | (pages[:, ENCODING] == PLAIN)].sum(axis=0).tolist()
    most, cells = of_values[CELLS], pages[is_data, CELLS].tolist()
    offsets, text = np.zeros(most + 2, np.int64), np.empty(of_values[PLAIN_SIZE], np.uint8)
    codes = np.empty(sum(cells) + SLACK, np.uint8 if most < 1 << 8 else np.uint32)
    levels = np.empty(max(cells, default=0) + SLACK, np.uint8)
    size = kernels.read_pages.compiled(
        data, eights_of(data), pages, is_optional, offsets, text,
        codes, eights_of(codes), levels, eights_of(levels),
    )  # fmt: skip
    if size == kernels.GAVE_UP:
        return None
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    values = pa.Array.from_buffers(pa.large_string(), size, buffers)
    kind = pa.dictionary(pa.from_numpy_dtype(codes.dtype), values.type)
    return pa.DictionaryArray.from_buffers(kind, sum(cells), [None, pa.py_buffer(codes)], values)
