"""Numbering a column's distinct cells, and counting how often each occurs."""

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Bytes, Codes, Numbers, Units
from fuzzyrules.kernels.compiled import Kernel

_FEW_VALUES = 24
_CELLS_IN_CACHE = 1 << 13
_SPACE, _TILDE = 32, 126


@Kernel
def mark_tidy(offsets: NDArray[np.int64], content: Bytes, is_tidy: NDArray[np.bool_]) -> None:
    """Mark the texts that are printable ASCII with no space at either end."""
    for text in range(len(is_tidy)):
        start, end = offsets[text], offsets[text + 1]
        holds = start < end and content[start] != _SPACE and content[end - 1] != _SPACE
        for byte in range(start, end):
            holds &= _SPACE <= content[np.uint64(byte)] <= _TILDE
        is_tidy[text] = holds


@Kernel
def recode(indices: Codes, code_of: Codes, codes: Codes, counts: Units) -> None:
    """Set codes[:] = code_of[indices], and add how often each code occurs to `counts`."""
    for start in range(0, len(indices), _CELLS_IN_CACHE):
        found, made = indices[start:][:_CELLS_IN_CACHE], codes[start:][:_CELLS_IN_CACHE]
        low = high = found[0]
        for row in range(len(found)):
            low, high = min(low, found[row]), max(high, found[row])
        if high - low > _FEW_VALUES:
            for row in range(len(found)):
                made[row] = code = code_of[found[row]]
                counts[code] += 1
            continue
        made[:] = 0
        for value in range(int(low), int(high) + 1):  # a pass for each takes a vector at a time
            index, code, times = np.uint8(value & 0xFF), code_of[value], np.uint16(0)
            for row in range(len(found)):
                is_it = np.uint8(found[row] & 0xFF) == index
                made[row] |= code if is_it else np.uint8(0)
                times = np.uint16(times + np.uint16(is_it))
            counts[code] += times


@Kernel
def number_hashes(
    hashes: NDArray[np.uint64], slots: Numbers, firsts: Numbers, which: Numbers
) -> int:
    """Number the hashes as they first come. `slots` holds those numbers from 1, or 0 if free."""
    found, mask = 0, np.uint64(len(slots) - 1)
    for row in range(len(hashes)):
        slot = hashes[row] & mask
        while slots[slot] and hashes[firsts[slots[slot] - 1]] != hashes[row]:
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            firsts[found], found = row, found + 1
            slots[slot] = found
        which[row] = slots[slot] - 1
    return found
