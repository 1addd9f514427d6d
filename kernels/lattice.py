"""The frequent itemsets as one graph, in which a subset or an extension is a step away.

Every itemset is a node. Node 0 is the empty itemset, then come the levels, each in lexical order.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Integers, Items, Itemsets, Numbers, Ticks
from fuzzyrules.kernels.compiled import Kernel, inlined
from fuzzyrules.kernels.threads import over_ranges

Nodes = NDArray[np.int32]
Offsets = NDArray[np.int64]


class Lattice(NamedTuple):
    first_of_level: Offsets
    """Level k is the nodes from first_of_level[k] up to first_of_level[k + 1]."""
    starts: Offsets
    """A node's part of `items` and of `without` is starts[node]:starts[node + 1]."""
    items: Numbers
    without: Nodes
    """Beside each item, the node that is left when the item is taken out."""
    last_item: Numbers
    first_child: Nodes
    """A node's children add one item at its end. They run up to the next node's first child."""
    ticks: Ticks

    @property
    def depth(self) -> int:
        return len(self.first_of_level) - 2

    def nodes_of(self, level: int) -> range:
        return range(self.first_of_level[level], self.first_of_level[level + 1])

    def without_of(self, level: int) -> Nodes:
        """Return `without` as a matrix, with a row for each itemset of the level."""
        nodes = self.nodes_of(level)
        return self.without[self.starts[nodes.start] : self.starts[nodes.stop]].reshape(-1, level)

    def sizes(self) -> NDArray[np.uint8]:
        return np.arange(self.depth + 1, dtype=np.uint8).repeat(np.diff(self.first_of_level))

    def find(self, items: Iterable[int]) -> int | None:
        node = 0
        for item in sorted(items):
            first, stop = self.first_child[node : node + 2]
            matches = np.flatnonzero(self.last_item[first:stop] == item)
            if not len(matches):
                return None
            node = int(first + matches[0])
        return node


@inlined
def child(first_child: Nodes, last_item: Numbers, node: int, item: int) -> int:
    """Return the node with the item added at its end, which must be frequent."""
    low, high = int(first_child[node]), int(first_child[node + 1]) - 1
    while low < high:
        middle = (low + high) >> 1
        if last_item[middle] < item:
            low = middle + 1
        else:
            high = middle
    return low


@Kernel
def _link(lattice: Lattice, start: int, stop: int) -> None:
    """Fill `without` for nodes of one level from that of the level before."""
    _, starts, items, without, last_item, first_child, _ = lattice
    last = starts[start + 1] - starts[start] - 1
    for node in range(start, stop):
        here, prefix = starts[node], 0
        for position in range(last):
            prefix = child(first_child, last_item, prefix, items[here + position])
        without[here + last] = prefix
        for position in range(last):
            shorter = without[starts[prefix] + position]
            without[here + position] = child(first_child, last_item, shorter, last_item[node])


@Kernel
def _divisors(lattice: Lattice, of_items: Integers, of_nodes: Integers) -> None:
    for node in range(1, len(of_nodes)):
        prefix = lattice.without[lattice.starts[node + 1] - 1]
        of_nodes[node] = max(of_nodes[prefix], of_items[lattice.last_item[node]])


@Kernel
def _gather(starts: Offsets, items: Numbers, nodes: Nodes, offsets: Offsets, out: Numbers) -> None:
    for row in range(len(nodes)):
        source, target = starts[nodes[row]], offsets[row]
        for step in range(offsets[row + 1] - target):
            out[target + step] = items[source + step]


def lattice_of(frequent: Sequence[Itemsets], rows: int) -> Lattice:
    first_of_level = np.cumsum([0, 1, *map(len, frequent)], dtype=np.int64)
    nodes = int(first_of_level[-1])
    starts = np.zeros(nodes + 1, np.int64)
    np.cumsum(np.arange(len(frequent) + 1).repeat(np.diff(first_of_level)), out=starts[1:])
    lattice = Lattice(
        first_of_level,
        starts,
        _joined([], (level.items.ravel() for level in frequent)),
        np.empty(starts[-1], np.int32),
        _joined([-1], (level.items[:, -1] for level in frequent)),
        np.full(nodes + 1, nodes, np.int32),
        np.concatenate([np.array([rows * TICKS]), *(level.ticks for level in frequent)]),
    )
    for level in range(1, len(frequent) + 1):
        _link_level(lattice, level)
    return lattice


def _joined(first: list[int], items: Iterable[Items]) -> Numbers:
    return np.concatenate([np.array(first, np.int32), *items], dtype=np.int32)


def _link_level(lattice: Lattice, level: int) -> None:
    parents, nodes = lattice.nodes_of(level - 1), lattice.nodes_of(level)
    link, first = _link.sized(len(lattice.items)), nodes.start
    over_ranges(lambda a, b: link(lattice, first + a, first + b), len(nodes), len(nodes) * level)
    children = np.bincount(lattice.without_of(level)[:, -1] - parents.start, minlength=len(parents))
    lattice.first_child[parents.start] = first
    lattice.first_child[parents.start + 1 : parents.stop + 1] = first + children.cumsum()


def divisors_of(lattice: Lattice, of_items: Integers) -> Integers:
    """Return each node's largest n(D)."""
    of_nodes = np.ones(len(lattice.ticks), np.int64)
    if (of_items > 1).any():
        _divisors.sized(len(of_nodes))(lattice, of_items, of_nodes)
    return of_nodes


def holding_any(lattice: Lattice, items: Items) -> NDArray[np.bool_]:
    """Mark the nodes that have one of these items."""
    if not len(items):
        return np.zeros(len(lattice.ticks), np.bool_)
    so_far = np.append(0, np.isin(lattice.items, items).cumsum())
    return np.diff(so_far[lattice.starts]) > 0


def padded(lattice: Lattice, nodes: Nodes, beside_items: Numbers) -> Numbers:
    """Return each node's part of `items` or of `without` as a row, padded with -1."""
    places = lattice.starts[nodes, None] + np.arange(lattice.depth)
    return np.where(
        places < lattice.starts[nodes + 1, None], beside_items.take(places, mode="clip"), -1
    )


def items_of(lattice: Lattice, nodes: Nodes) -> tuple[Numbers, Offsets]:
    """Return the nodes' items end to end, and where each node's begin."""
    offsets = np.zeros(len(nodes) + 1, np.int64)
    np.cumsum(lattice.sizes().take(nodes), dtype=np.int64, out=offsets[1:])
    out = np.empty(offsets[-1], np.int32)
    gather = _gather.sized(len(out))
    over_ranges(
        lambda a, b: gather(lattice.starts, lattice.items, nodes[a:b], offsets[a : b + 1], out),
        len(nodes),
        len(out),
    )
    return out, offsets
