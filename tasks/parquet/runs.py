"""Parquet's runs of small numbers, packed and unpacked eight at a time."""

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.schemas.coded import Bytes, Codes
from fuzzyrules.tasks.compiled import Kernel, inlined

Eights = NDArray[np.uint64]
"""The same memory as some bytes: element i is the eight bytes from i on."""
SLACK = 16
"""Bytes to spare after a buffer, so that eight at a time can run over its end."""


def eights_of(array: np.ndarray) -> Eights:
    return np.ndarray(array.nbytes - 7, "<u8", array.data, strides=(1,))


@Kernel
def _pack(groups: NDArray[np.uint64], width: int, eights: Eights) -> None:
    for at in range(len(groups)):
        packed = groups[at]
        for group, lanes in ((1, 0x1000100010001), (2, 0x100000001), (4, 0x1)):
            bits = np.uint64(group * width)
            mask = ((np.uint64(1) << bits) - np.uint64(1)) * np.uint64(lanes)
            packed = packed & mask | (packed >> np.uint64(8 * group) & mask) << bits
        eights[np.uint64(at * width)] = packed


def packed(codes: Codes, width: int) -> Bytes:
    """Padded to a multiple of eight codes.

    >>> packed(np.arange(8), 3).tobytes().hex()
    '88c6fa'
    """
    groups = np.zeros(-(-len(codes) // 8), "<u8")
    groups.view(np.uint8)[: len(codes)] = codes
    room = np.empty(len(groups) * width + SLACK, np.uint8)
    _pack.sized(4 * len(codes))(groups, width, eights_of(room))
    return room[:-SLACK]


@inlined
def varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The number, and where it ends: past `end` if it is cut short or has over 35 bits."""
    number = shift = 0
    while at < end and shift < 35:
        byte = int(np.int64(data[at]))
        number, shift, at = number | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return number, at
    return 0, end + 1


@inlined
def _as_bytes(packed: np.uint64, width: int) -> np.uint64:
    """Eight numbers of this many bits, moved apart by halves, quarters and eighths."""
    for group, lanes in ((4, 0x1), (2, 0x100000001), (1, 0x1000100010001)):
        bits = np.uint64(group * width)
        mask = ((np.uint64(1) << bits) - np.uint64(1)) * np.uint64(lanes)
        packed = packed & mask | (packed >> bits & mask) << np.uint64(8 * group)
    return packed


@inlined
def unpack(
    data: Bytes, words: Eights, at: int, end: int, width: int,
    numbers: Codes, eights: Eights, row: int, stop: int,
) -> bool:  # fmt: skip
    """Fill numbers[row:stop] from repeated and bit-packed runs, which must end at `end`."""
    is_narrow, mask = numbers.itemsize == 1, np.uint64((1 << width) - 1)
    while row < stop:
        head, at = varint(data, at, end)
        is_packed, run = head & 1, head >> 1
        cells = min(8 * run if is_packed else run, stop - row)
        size = run * width if is_packed else (width + 7) >> 3
        if not run or at + size > end:
            return False
        if not is_packed and (run > cells or words[at] & np.uint64((1 << 8 * size) - 1) > mask):
            return False
        if is_packed and is_narrow:
            for group in range((cells + 7) >> 3):
                packed = words[np.uint64(at + group * width)]
                eights[np.uint64(row + 8 * group)] = _as_bytes(packed, width)
        elif is_packed:
            for cell in range(cells):
                bit = np.uint64(8 * at + cell * width)
                packed = words[bit >> np.uint64(3)] >> (bit & np.uint64(7))
                numbers[np.uint64(row + cell)] = packed & mask
        elif is_narrow:
            repeated = (words[at] & mask) * np.uint64(0x0101010101010101)
            for group in range((cells + 7) >> 3):
                eights[np.uint64(row + 8 * group)] = repeated
        else:
            numbers[row : row + cells] = words[at] & mask
        at, row = at + size, row + cells
    return at == end
