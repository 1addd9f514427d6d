"""A hash index that finds an itemset's row in a matrix."""

import numpy as np

from fuzzyrules.kernels.arrays import Items, Numbers
from fuzzyrules.kernels.compiled import Kernel, inlined
from fuzzyrules.kernels.threads import over_ranges


@inlined
def _first_slot(itemset: Items, slots: Numbers) -> int:
    mixed = np.uint64(0)
    for position in range(len(itemset)):
        mixed = (mixed + np.uint64(itemset[position]) + np.uint64(1)) * np.uint64(
            0x9E3779B97F4A7C15
        )
    scaled = ((mixed >> np.uint64(32)) * np.uint64(len(slots))) >> np.uint64(32)
    return int(np.int64(scaled))  # to Numba, int() of an unsigned number stays unsigned


@inlined
def row_of(itemset: Items, matrix: Items, slots: Numbers) -> int:
    """Return the row of the matrix that equals the itemset, or -1."""
    slot = _first_slot(itemset, slots)
    while True:
        row = slots[slot]
        if row < 0:
            return -1
        differs = False
        for position in range(len(itemset)):
            differs |= matrix[row, position] != itemset[position]
        if not differs:
            return int(row)
        slot = slot + 1 if slot + 1 < len(slots) else 0


@Kernel
def _fill(matrix: Items, slots: Numbers) -> None:
    for row in range(len(matrix)):
        slot = _first_slot(matrix[row], slots)
        while slots[slot] >= 0:
            slot = slot + 1 if slot + 1 < len(slots) else 0
        slots[slot] = row


@Kernel
def _find(wanted: Items, matrix: Items, slots: Numbers, rows: Numbers) -> None:
    for row in range(len(wanted)):
        rows[row] = row_of(wanted[row], matrix, slots)


def slots_of(matrix: Items) -> Numbers:
    """Build the index that `row_of` takes."""
    slots = np.full(3 * len(matrix) + 1, -1, np.int32)
    _fill.sized(matrix.size)(matrix, slots)
    return slots


def rows_of(wanted: Items, matrix: Items, index: Numbers | None = None) -> Numbers:
    """Return each wanted itemset's row in the matrix, or -1.

    >>> rows_of(np.array([[1, 3], [2, 3]], np.int32), np.array([[1, 2], [1, 3]], np.int32)).tolist()
    [1, -1]
    """
    slots, rows = slots_of(matrix) if index is None else index, np.empty(len(wanted), np.int32)
    find = _find.sized(wanted.size)
    over_ranges(lambda a, b: find(wanted[a:b], matrix, slots, rows[a:b]), len(wanted), wanted.size)
    return rows
