"""Passes over long arrays of item numbers."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Codes, Integers, Items
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.threads import over_ranges


@Kernel
def _mark(numbers: Items, used: NDArray[np.bool_]) -> None:
    for number in numbers:
        used[np.uint32(number)] = True


@Kernel
def _translate(numbers: Items, table: Codes, result: Codes) -> None:
    for position in range(len(numbers)):
        result[position] = table[np.uint32(numbers[position])]


def used_items(items: Items, size: int) -> NDArray[np.bool_]:
    """Return which of the numbers below `size` the itemsets hold."""
    numbers, mark = items.reshape(-1), _mark.sized(items.size)

    def used_in(start: int, stop: int) -> NDArray[np.bool_]:
        mark(numbers[start:stop], used := np.zeros(size, bool))
        return used

    return reduce(np.logical_or, over_ranges(used_in, len(numbers), len(numbers) // 8))


def translate(numbers: Items, table: Codes) -> Codes:
    """Return table[numbers], without the 64-bit copy of the numbers that NumPy would make."""
    kernel, size = _translate.sized(len(numbers)), len(numbers)
    result = np.empty(size, table.dtype)
    over_ranges(lambda a, b: kernel(numbers[a:b], table, result[a:b]), size, size // 4)
    return result


def summed(parts: Iterable[tuple[NDArray[Any], NDArray[Any]]]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Add up (keys, counts) by key. It is quick where each part's keys rise.

    >>> [column.tolist() for column in summed([([1, 4], [2, 2]), ([4], [3])])]
    [[1, 4], [2, 5]]
    """
    keys, counts = map(np.concatenate, zip(*parts, strict=True))
    order = keys.argsort(kind="stable")
    keys, is_first = keys.take(order), np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    firsts = np.flatnonzero(is_first)
    return keys.take(firsts), np.add.reduceat(counts.take(order), firsts)


@Kernel
def _largest(items: Items, of_item: Integers, result: Integers) -> None:
    for row in range(len(items)):
        most = 0
        for position in range(items.shape[1]):
            most = max(most, of_item[items[row, position]])
        result[row] = most


def largest(items: Items, of_item: Integers) -> Integers:
    """Return the largest figure among each itemset's items, or one figure if all are equal."""
    if len(of_item) and of_item.min() == of_item.max():
        return of_item[:1]
    result, kernel = np.empty(len(items), np.int64), _largest.sized(items.size)
    over_ranges(lambda a, b: kernel(items[a:b], of_item, result[a:b]), len(items), items.size)
    return result
