"""Giving a column's cells their codes, and counting each code, in one pass."""

import numpy as np

from fuzzyrules.kernels.arrays import Codes, Integers
from fuzzyrules.kernels.compiled import Kernel

_FEW_VALUES = 24
_CELLS_IN_CACHE = 1 << 13


@Kernel
def recode(indices: Codes, code_of: Codes, codes: Codes, counts: Integers) -> None:
    """Set codes[:] = code_of[indices], and add how often each code occurs to `counts`."""
    low_bytes = np.empty(_CELLS_IN_CACHE, np.uint8)
    for start in range(0, len(indices), _CELLS_IN_CACHE):
        block, made = indices[start:][:_CELLS_IN_CACHE], codes[start:][:_CELLS_IN_CACHE]
        low = high = block[0]
        for row in range(len(block)):
            low, high = min(low, block[row]), max(high, block[row])
            low_bytes[row] = block[row] & 0xFF
        if high - low > _FEW_VALUES:
            for row in range(len(block)):
                made[row] = code = code_of[block[row]]
                counts[code] += 1
            continue
        made[:] = 0
        for index in range(int(low), int(high) + 1):  # a pass for each takes a vector at a time
            byte, code, times = np.uint8(index & 0xFF), code_of[index], np.uint16(0)
            for row in range(len(block)):
                is_it = low_bytes[row] == byte
                made[row] |= code if is_it else np.uint8(0)
                times = np.uint16(times + np.uint16(is_it))
            counts[code] += times
