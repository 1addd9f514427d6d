"""Summing per-row values over lists of rows."""

import numpy as np

from fuzzyrules.kernels.arrays import Floats, Integers, Numbers
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.item_rows import Lists


@Kernel
def _add_rows(
    starts: Integers, rows: Numbers, degrees: Floats, values: Floats, linear: int, sums: Floats
) -> None:
    total = np.zeros(values.shape[1])
    for number in range(len(sums)):
        for position in range(np.uint64(starts[number]), np.uint64(starts[number + 1])):
            row, degree = np.uint32(rows[position]), degrees[position]
            if degree == 1:
                for column in range(len(total)):
                    total[column] += values[row, column]
            else:
                for column in range(len(total)):
                    power = degree if column < linear else degree * degree
                    total[column] += power * values[row, column]
        for column in range(len(total)):
            sums[number, column], total[column] = total[column], 0


def sums_by_list(rows: Lists, degrees: Floats, values: Floats, linear: int) -> Floats:
    """Sum degree × value over each list, with the degree squared after the `linear` columns.

    `degrees` has an entry for each listed row, and `values` is [row, column].

    >>> rows = Lists.of([np.int32([0, 1]), np.int32([1])])
    >>> sums_by_list(rows, np.array([1, 1, 0.5]), np.array([[1.0, 1], [8, 8]]), 1).tolist()
    [[9.0, 9.0], [4.0, 2.0]]
    """
    sums = np.empty((len(rows), values.shape[1]))
    kernel = _add_rows.sized(len(degrees) * values.shape[1])
    kernel(rows.starts, rows.numbers, degrees, np.ascontiguousarray(values), linear, sums)
    return sums
