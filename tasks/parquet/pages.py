"""Parquet pages from coded columns. Structs are numbered as in the format's parquet.thrift."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow._compute import call_function  # pyarrow.compute takes 60 ms to import

from fuzzyrules.schemas.coded import Blobs, CodedText, Codes
from fuzzyrules.tasks.parquet import runs, thrift

PLAIN, RLE, RLE_DICTIONARY = 0, 3, 8
DATA_PAGE, DICTIONARY_PAGE = 0, 2
_ITEM_IS_PRESENT = 4  # the list, an element, its struct and the field are all defined
_FEW_VALUES = 256  # Python joins so many sooner than Arrow starts


@dataclass(frozen=True)
class Page:
    kind: int
    details: thrift.Struct
    cells: int
    parts: list[Any]
    """The buffers of its body."""


@dataclass(frozen=True)
class Stored:
    """A page as it stands in the file."""

    pieces: list[Any]
    size: int
    plain_size: int
    cells: int


def stored(page: Page, compress: bool) -> Stored:
    body = [np.frombuffer(part, np.uint8) for part in page.parts]
    plain_size = sum(map(len, body))
    if compress:
        body = [pa.compress(np.concatenate(body), "lz4_raw")]
    size = sum(map(len, body))
    header = thrift.encode({1: page.kind, 2: plain_size, 3: size, **page.details})
    return Stored([header, *body], len(header) + size, len(header) + plain_size, page.cells)


def dictionary_page(values: pl.Series) -> Page:
    """Each value after its length."""
    if len(values) <= _FEW_VALUES:
        body = b"".join(_with_length(value.encode()) for value in values.to_list())
    else:
        texts = values.to_arrow().view(pa.large_binary())
        lengths = values.str.len_bytes().to_numpy().astype("<u4")
        prefixes = _binaries(np.arange(len(values) + 1, dtype=np.int64) * 4, lengths)
        nothing = _binaries(np.zeros(2, np.int64), b"")[0]
        joined = call_function("binary_join_element_wise", [prefixes, texts, nothing])
        body = joined.buffers()[2][: lengths.nbytes + int(lengths.sum())]
    return Page(DICTIONARY_PAGE, {7: {1: len(values), 2: PLAIN}}, len(values), [body])


def _binaries(offsets: NDArray[np.int64], content: Any) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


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
