"""Parquet pages from coded columns. Structs are numbered as in the format's parquet.thrift."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from fuzzyrules.schemas.coded import Blobs, Bytes, CodedText, Codes
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.parquet import runs, thrift

PLAIN, RLE, RLE_DICTIONARY = 0, 3, 8
DATA_PAGE, DICTIONARY_PAGE = 0, 2
_LZ4 = pa.Codec("lz4_raw")
_ITEM_IS_PRESENT = 4  # the list, an element, its struct and the field are all defined
_FEW_VALUES = 256  # Python joins so many sooner than Arrow starts


@dataclass(frozen=True)
class Page:
    kind: int
    details: thrift.Struct
    cells: int
    parts: list[Any]
    """The bytes and arrays of its body."""


@dataclass(frozen=True)
class Stored:
    """A page as it stands in the file."""

    pieces: list[Any]
    size: int
    plain_size: int
    cells: int


def stored(page: Page, compress: bool) -> Stored:
    body = [part if isinstance(part, bytes) else part.view(np.uint8).data for part in page.parts]
    plain_size = sum(map(len, body))
    if compress:
        body = [_LZ4.compress(b"".join(body))]
    size = sum(map(len, body))
    header = thrift.encode({1: page.kind, 2: plain_size, 3: size, **page.details})
    return Stored([header, *body], len(header) + size, len(header) + plain_size, page.cells)


def dictionary_page(values: pl.Series) -> Page:
    return Page(DICTIONARY_PAGE, {7: {1: len(values), 2: PLAIN}}, len(values), [_plain(values)])


def plain_text_page(cells: pl.Series) -> Page:
    levels = _flags(cells.is_not_null().to_numpy())
    return _data_page(len(cells), PLAIN, [levels, _plain(cells.drop_nulls())])


@Kernel
def _after_lengths(offsets: NDArray[np.int64], content: Bytes, body: Bytes) -> None:
    at = 0
    for text in range(len(offsets) - 1):
        start, length = offsets[text], offsets[text + 1] - offsets[text]
        for byte in range(4):
            body[np.uint64(at + byte)] = length >> 8 * byte & 0xFF
        for byte in range(length):
            body[np.uint64(at + 4 + byte)] = content[np.uint64(start + byte)]
        at += 4 + length


def _plain(texts: pl.Series) -> bytes | Bytes:
    """Each text after its length."""
    if len(texts) <= _FEW_VALUES:
        return b"".join([_with_length(text.encode()) for text in texts.to_list()])
    array = texts.to_arrow(compat_level=pl.CompatLevel.oldest())
    _, ends, content = array.buffers()
    offsets = np.frombuffer(ends, np.int64, len(array) + 1, 8 * array.offset)
    body = np.empty(4 * len(array) + offsets[-1] - offsets[0], np.uint8)
    _after_lengths.sized(len(body))(offsets, np.frombuffer(content, np.uint8), body)
    return body


def text_page(text: CodedText, start: int, stop: int, *, tight: bool = False) -> Page:
    codes, null = text.codes[start:stop], len(text.values)
    levels = _all_at(1, len(codes))
    if codes.max() >= null:
        levels, codes = _flags(present := codes < null), codes[present]
    return _data_page(stop - start, RLE_DICTIONARY, [levels, *_indices(codes, null, tight)])


def blob_page(blobs: Blobs, start: int, stop: int) -> Page:
    cells = blobs.cells_as_bytes[start:stop]
    parts: list[Any] = [_flags(np.array([cell is not None for cell in cells]))]
    for cell in cells:
        parts += [] if cell is None else [len(cell).to_bytes(4, "little"), cell]
    return _data_page(len(cells), PLAIN, parts)


def list_page(field: CodedText, offsets: NDArray[np.int64]) -> Page:
    """One field of some lists' items. No list is empty, and nothing is null."""
    codes = field.codes[offsets[0] : offsets[-1]]
    continues = np.ones(len(codes), bool)
    continues[offsets[:-1] - offsets[0]] = False
    levels = [_flags(continues), _all_at(_ITEM_IS_PRESENT, len(codes))]
    return _data_page(len(codes), RLE_DICTIONARY, [*levels, *_indices(codes, len(field.values))])


def number_page(numbers: NDArray[Any]) -> Page:
    body = np.packbits(numbers, bitorder="little") if numbers.dtype == bool else numbers
    return _data_page(len(numbers), PLAIN, [_all_at(1, len(numbers)), np.ascontiguousarray(body)])


def _indices(codes: Codes, size: int, tight: bool = False) -> list[Any]:
    """One bit-packed run. Unless `tight`, no code straddles a byte, so that repeats compress."""
    widths = (*range(1, 9), 16, 32) if tight else (1, 2, 4, 8, 16, 32)
    width = next(width for width in widths if size <= 1 << width)
    head = bytes([width]) + thrift.varint((len(codes) + 7) >> 3 << 1 | 1)
    padding = bytes(-len(codes) % 8 * (width // 8))
    if width >= 8:
        return [head, np.ascontiguousarray(codes, f"<u{width // 8}"), padding]
    return [head, runs.packed(codes, width)]


def _all_at(level: int, cells: int) -> bytes:
    return _with_length(thrift.varint(cells << 1) + bytes([level]))


def _flags(flags: NDArray[np.bool_]) -> bytes:
    packed = np.packbits(flags, bitorder="little").tobytes()
    return _with_length(thrift.varint(len(packed) << 1 | 1) + packed)


def _with_length(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content


def _data_page(cells: int, encoding: int, parts: list[Any]) -> Page:
    return Page(DATA_PAGE, {5: {1: cells, 2: encoding, 3: RLE, 4: RLE}}, cells, parts)
