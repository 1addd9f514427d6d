"""The closures of free itemsets, from counts alone.

An itemset is free if no subset has its count. Every frequent itemset is in just the same rows as
some free one, its stand-in. A step adds an item to a free itemset, and leads to the stand-in of
the two. The closure of an itemset adds the items of all steps that keep its count.

The steps to candidates were counted. The others are implied: if X with i has the stand-in Z, then
X and j with i is in the same rows as Z with j.
"""

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from fuzzyrules.kernels.arrays import Integers, Mask, Numbers
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.lattice import Lattice, Nodes
from fuzzyrules.kernels.threads import over_ranges

_INFREQUENT = -1
_STEPS_AT_ONCE = 1 << 18


class Steps(NamedTuple):
    """A node's steps are the rows from starts[node] up to starts[node + 1]."""

    starts: Integers
    rows: Numbers
    """Each has an item and a stand-in."""


@Kernel
def _list_counted(
    lattice: Lattice, is_free: Mask, cursors: Integers, rows: Numbers, is_counting: bool
) -> None:
    """List the steps to the lattice's nodes. A first run finds the lists' lengths in `cursors`."""
    _, starts, items, without, _, _, ticks = lattice
    for node in range(1, len(is_free)):
        stand_in = node
        for position in range(starts[node], starts[node + 1 - is_free[node]]):
            if ticks[without[position]] == ticks[node]:
                stand_in = without[position]
        for position in range(starts[node], starts[node + 1]):
            row = cursors[without[position]]
            if not is_counting:
                rows[row, 0], rows[row, 1] = items[position], stand_in
            cursors[without[position]] = row + 1


@Kernel
def _list_shortcuts(
    lattice: Lattice, is_free: Mask, counted: Steps, known: Steps, first: int, stop: int,
    met_at: Nodes, sizes: Numbers, rows: Numbers,
) -> tuple[int, int]:  # fmt: skip
    """List the steps to no larger itemset, for nodes of one level. Lower levels' are `known`.

    Return the node at which the room ran out, and how many steps were listed.
    """
    first_of_level, starts, items, without, _, _, _ = lattice
    (counted_starts, counted_rows), (known_starts, known_rows) = counted, known
    larger, total = first_of_level[starts[first + 1] - starts[first] + 1], 0
    for node in range(first, stop):
        if total + len(met_at) > len(rows):
            return node, total
        before = total
        for step in range(counted_starts[node], counted_starts[node + 1]):
            rows[total, 0], rows[total, 1] = counted_rows[step, 0], counted_rows[step, 1]
            met_at[rows[total, 0]] = node
            total += rows[total, 1] < larger
        for position in range(starts[node], starts[node + is_free[node]]):
            subset, left_out = without[position], items[position]
            for step in range(known_starts[subset], known_starts[subset + 1]):
                item, shorter = known_rows[step, 0], known_rows[step, 1]
                if met_at[item] == node:
                    continue
                longer = node if shorter == subset else _INFREQUENT
                if longer == _INFREQUENT:
                    for other in range(counted_starts[shorter], counted_starts[shorter + 1]):
                        if counted_rows[other, 0] == left_out:
                            longer = counted_rows[other, 1]
                if longer == _INFREQUENT:
                    for other in range(known_starts[shorter], known_starts[shorter + 1]):
                        if known_rows[other, 0] == left_out:
                            longer = known_rows[other, 1]
                met_at[item], rows[total, 0], rows[total, 1] = node, item, longer
                total += longer != _INFREQUENT
        sizes[node] = total - before
    return stop, total


def _counted_steps(lattice: Lattice, is_free: Mask) -> Steps:
    kernel, sizes = _list_counted.sized(len(lattice.items)), np.zeros(len(is_free), np.int64)
    rows = np.empty((len(lattice.items), 2), np.int32)
    kernel(lattice, is_free, sizes, rows, True)
    starts = np.append(0, sizes.cumsum())
    kernel(lattice, is_free, starts.copy(), rows, False)
    return Steps(starts, rows)


def _shortcuts(lattice: Lattice, is_free: Mask, counted: Steps) -> Steps:
    items, sizes = int(lattice.items.max()) + 1, np.zeros(len(is_free), np.int32)
    kernel = partial(_list_shortcuts.sized(len(lattice.items)), lattice, is_free, counted)

    def listed(known: Steps, first: int, a: int, b: int) -> list[Numbers]:
        node, met_at, batches = first + a, np.zeros(items, np.int32), []
        while node < first + b:
            rows = np.empty((items + _STEPS_AT_ONCE, 2), np.int32)
            node, total = kernel(known, node, first + b, met_at, sizes, rows)
            batches.append(rows[:total])
        return batches

    steps = Steps(np.zeros(2, np.int64), np.empty((0, 2), np.int32))
    for level in range(1, lattice.depth + 1):
        nodes = lattice.nodes_of(level)
        pieces = over_ranges(
            partial(listed, steps, nodes.start), len(nodes), 8 * len(nodes) * level
        )
        ends = steps.starts[-1] + sizes[nodes.start : nodes.stop].cumsum()
        steps = Steps(np.append(steps.starts, ends), np.concatenate([steps.rows, *chain(*pieces)]))
    return steps


def closures(lattice: Lattice, is_free: Mask, only_maximal: bool) -> tuple[Nodes, Nodes, Numbers]:
    """Return the free nodes whose closures are wanted, and each (node, item) that one adds.

    The lattice has the frequent itemsets all of whose subsets are free.
    """
    counted = _counted_steps(lattice, is_free)
    steps, is_wanted = _shortcuts(lattice, is_free, counted), is_free.copy()
    is_wanted[0] = False
    if only_maximal:  # few are left once those with a free superset are out
        is_wanted[lattice.without[is_free.repeat(lattice.sizes())]] = False
    sizes = np.diff(steps.starts)
    owners = np.flatnonzero(is_wanted).astype(np.int32).repeat(sizes[is_wanted])
    items, stand_ins = steps.rows.compress(is_wanted.repeat(sizes), axis=0).T
    keeps_count = lattice.ticks.take(stand_ins) == lattice.ticks.take(owners)
    if only_maximal:
        is_wanted[owners[~keeps_count]] = False
    adds = keeps_count & is_wanted.take(owners)
    return np.flatnonzero(is_wanted).astype(np.int32), owners[adds], items[adds]
