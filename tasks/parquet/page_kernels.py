"""Kernels that take Parquet pages apart. They trust no length, and give up on what is unusual."""

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.schemas.coded import Bytes, Codes
from fuzzyrules.tasks.compiled import Kernel, inlined
from fuzzyrules.tasks.parquet.pages import DATA_PAGE, PLAIN
from fuzzyrules.tasks.parquet.runs import Eights, unpack, varint

Pages = NDArray[np.int64]
"""A row a page. Columns 1 to 8 are its header's fields, and 9 to 16 those of the struct in it."""

START, KIND, PLAIN_SIZE, SIZE, CHECKSUM, CELLS, ENCODING, LEVEL_ENCODING = 0, 1, 2, 3, 4, 9, 10, 11
PAGE_FIELDS, ABSENT = 17, -1
GAVE_UP = -1

_TRUE, _FALSE, _I32, _I64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12  # Thrift's compact types


@inlined
def _length(data: Eights, at: int) -> int:
    return int(np.int64(data[at] & np.uint64(0xFFFFFFFF)))


@Kernel
def find_pages(data: Bytes, pages: Pages) -> int:
    """How many pages fill a column chunk, which may be more than `pages` has room for."""
    at, end, found, fields = 0, len(data), 0, np.zeros(3, np.int64)
    while at < end:
        page, depth = pages[min(found, len(pages) - 1)], 0
        page[:], fields[0] = ABSENT, 0
        while depth >= 0:
            if at >= end:
                return GAVE_UP
            step, kind, at = int(data[at] >> 4), int(data[at] & 15), at + 1
            fields[depth] += step
            if step == kind == 0:
                depth -= 1
            elif step and kind == _STRUCT and depth < 2:
                depth += 1
                fields[depth] = 0
            elif step and kind in (_I32, _I64, _BINARY):
                number, at = varint(data, at, end)
                if kind == _BINARY:
                    at += number
                elif depth < 2 and fields[depth] <= 8:
                    if number & 1 and (depth or fields[0] != CHECKSUM):  # it is negative
                        return GAVE_UP
                    page[8 * depth + fields[depth]] = number >> 1
            elif not step or kind not in (_TRUE, _FALSE):
                return GAVE_UP
        if min(page[SIZE], page[PLAIN_SIZE], page[CELLS]) == ABSENT:
            return GAVE_UP
        page[START], at, found = at, at + int(page[SIZE]), found + 1
    return found if at == end else GAVE_UP


@inlined
def _read_values(
    data: Bytes, words: Eights, at: int, end: int, offsets: NDArray[np.int64], text: Bytes
) -> bool:
    """Texts that each stand after their length."""
    for value in range(1, len(offsets)):
        length, at, size = _length(words, at), at + 4, offsets[value - 1]
        if at + length > end:
            return False
        for byte in range(length):
            text[np.uint64(size + byte)] = data[np.uint64(at + byte)]
        offsets[value], at = size + length, at + length
    return at == end


@inlined
def _sum(levels: Bytes) -> int:
    total = np.uint32(0)
    for at in range(len(levels)):
        total = np.uint32(total + levels[at])
    return int(np.int64(total))


@inlined
def _shifted(codes: Codes, by: int) -> int:
    """Returns the largest of them before."""
    largest = codes[0]
    for at in range(len(codes)):
        largest = max(largest, codes[at])
        codes[at] += by
    return int(np.int64(largest))


@Kernel
def read_pages(
    data: Bytes, words: Eights, pages: Pages, is_optional: bool,
    offsets: NDArray[np.int64], text: Bytes,
    codes: Codes, code_eights: Eights, levels: Bytes, level_eights: Eights,
) -> int:  # fmt: skip
    """Lay all values end to end as Arrow holds text, and number the cells among them.

    A null gets the last value that `offsets` has room for. Returns how many values are needed.
    """
    row = values = first = size = 0
    null, has_nulls = len(offsets) - 2, False
    for page in pages:
        at, end, cells = page[START], page[START] + page[PLAIN_SIZE], page[CELLS]
        is_data, present = page[KIND] == DATA_PAGE, cells
        if is_data and is_optional:
            start, at = at + 4, at + 4 + _length(words, at)
            if at > end or not unpack(data, words, start, at, 1, levels, level_eights, 0, cells):
                return GAVE_UP
            present = _sum(levels[:cells])
        own = codes[row : row + cells]
        if not is_data or page[ENCODING] == PLAIN:
            if not _read_values(data, words, at, end, offsets[values : values + present + 1], text):
                return GAVE_UP
            values += present
            if not is_data:
                first, size = values - present, present
                continue
            own[:present] = np.arange(values - present, values)
        elif present:
            width, stop = int(np.int64(data[at])), row + present
            if (
                at >= end
                or width > 8 * codes.itemsize
                or not unpack(data, words, at + 1, end, width, codes, code_eights, row, stop)
                or _shifted(own[:present], first) >= size
            ):
                return GAVE_UP
        row, has_nulls = row + cells, has_nulls or present < cells
        while present < cells:  # from the end, so that each code moves before it is overwritten
            cells -= 1
            present -= int(np.int64(levels[cells]))
            own[cells] = own[present] if levels[cells] else null
    offsets[values:] = offsets[values]
    return null + 1 if has_nulls else values
