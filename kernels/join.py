"""The paper's step 8: candidates are the itemsets all of whose subsets are frequent.

Beside each itemset's items go its `subsets`: subsets[row, i] numbers what is left without the item
at position i. The itemsets that share a prefix, the last of these, are a family. So finding a
subset takes no search of the level, only a walk along one family.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Items, Numbers
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.lookup import rows_of
from fuzzyrules.kernels.threads import in_threads, over_ranges

_FIRST_PROBE = 512


@Kernel
def _join_and_prune(
    items: Items, subsets: Numbers, starts: Numbers, lasts: Items, groups: Numbers,
    first: int, stop: int, most: int, out: Items, links: Numbers,
) -> int:  # fmt: skip
    """Count the candidates that extend some rows, up to just past `most`.

    As far as they have room, `out` gets each one's items and `links` the rows of its subsets.
    """
    width = subsets.shape[1] - 1
    cursors, ends = np.empty(width, np.int32), np.empty(width, np.int32)
    total, partners = 0, first
    for row in range(first, stop):
        end = starts[subsets[row, width] + 1]
        partners = max(partners, row + 1)
        while partners < end and groups[lasts[partners]] == groups[lasts[row]]:
            partners += 1
        if partners == end:
            continue
        for position in range(width):
            cursors[position], ends[position] = (
                starts[subsets[row, position]],
                starts[subsets[row, position] + 1],
            )
        for partner in range(partners, end):  # join
            item, has_subsets, is_exhausted = lasts[partner], True, False
            for position in range(width):  # prune
                cursor = cursors[position]
                while cursor < ends[position] and lasts[cursor] < item:
                    cursor += 1
                cursors[position] = cursor
                if cursor == ends[position] or lasts[cursor] != item:
                    has_subsets, is_exhausted = False, cursor == ends[position]
                    break
                cursors[position] = cursor + 1
            if is_exhausted:  # a family has no later itemset, so no later partner has all subsets
                break
            if has_subsets:
                if total < len(out):
                    for position in range(width + 1):
                        out[total, position] = items[row, position]
                    out[total, width + 1] = item
                if total < len(links):
                    for position in range(width):
                        links[total, position] = cursors[position] - 1
                    links[total, width], links[total, width + 1] = partner, row
                total += 1
        if total > most:
            break
    return total


@Kernel
def _index(items: Items, subsets: Numbers, lasts: Items, starts: Numbers) -> None:
    """Note each row's last item, and the row at which each family starts."""
    last, family = items.shape[1] - 1, 0
    for row in range(len(items)):
        lasts[row] = items[row, last]
        while family <= subsets[row, last]:
            starts[family] = row
            family += 1
    starts[family:] = len(items)


@dataclass(frozen=True)
class Linked:
    """Itemsets of one level, in lexical order, with their subsets."""

    items: Items
    subsets: Numbers
    """Empty where no join is to follow."""
    families: int
    """The subsets' numbers are below this."""

    @staticmethod
    def of(items: Items) -> "Linked":
        """Find the subsets of itemsets that did not come from a compiled join."""
        is_first = np.ones(len(items), bool)
        is_first[1:] = (items[1:, :-1] != items[:-1, :-1]).any(axis=1)
        prefixes, subsets = items[is_first][:, :-1].copy(), np.empty(items.shape, np.int32)
        subsets[:, -1] = np.cumsum(is_first) - 1
        for position in range(items.shape[1] - 1):
            rows = rows_of(np.ascontiguousarray(np.delete(items, position, axis=1)), prefixes)
            subsets[:, position] = np.where(rows < 0, len(prefixes), rows)  # an empty family
        return Linked(items, subsets, len(prefixes) + 1)

    def take(self, rows: NDArray[np.intp], items: Items | None = None) -> "Linked":
        """Keep some rows, given in rising order. Their `items` need not be taken twice."""
        if len(rows) == len(self.items):
            return self
        subsets = self.subsets.take(rows, axis=0) if len(self.subsets) else self.subsets
        return Linked(
            self.items.take(rows, axis=0) if items is None else items, subsets, self.families
        )


class Join:
    """The self-join of a level's frequent itemsets on their shared prefix.

    >>> pairs = Linked.of(np.array([[0, 1], [0, 2], [0, 3], [1, 2]], np.int32))
    >>> Join(pairs, groups=np.arange(4, dtype=np.int32)).candidates(most=9).items.tolist()
    [[0, 1, 2]]
    """

    def __init__(self, frequent: Linked, groups: Numbers) -> None:
        items = frequent.items
        self.frequent, self._groups = frequent, groups
        self._steps = items.size * (len(items) if items.shape[1] == 1 else 4)
        self._lasts = np.empty(len(items), items.dtype)
        self._starts = np.empty(frequent.families + 1, np.int32)
        _index.sized(self._steps)(items, frequent.subsets, self._lasts, self._starts)

    def size(self, most: int) -> int:
        """Count the candidates without building them, stopping soon after `most`."""
        return self._run(0, len(self._lasts), most, *self._empty_output(0, 0))

    def candidates(self, most: int, linked: bool = True) -> Linked | None:
        """Return the next level's candidates in lexical order, or None if there are over `most`."""
        pieces = over_ranges(self._range_with_pair_count, len(self._lasts), self._steps)
        if sum(pairs for _, _, pairs in pieces) > most:
            sizes = [self._run(a, b, most, *self._empty_output(0, 0)) for a, b, _ in pieces]
            if sum(sizes) > most:
                return None
            pieces = [(a, b, size) for (a, b, _), size in zip(pieces, sizes, strict=True)]
        edges = np.cumsum([0, *(size for _, _, size in pieces)])
        items, subsets = self._empty_output(edges[-1], edges[-1] if linked else 0)

        def run(piece: int) -> int:
            rows = slice(edges[piece], edges[piece + 1])
            return self._run(*pieces[piece][:2], most, items[rows], subsets[rows])

        total = 0
        for piece, size in enumerate(in_threads(run, range(len(pieces)), self._steps)):
            for matrix in (items, subsets) if total < edges[piece] else ():
                moved = matrix[edges[piece] : edges[piece] + size].reshape(-1)
                matrix[total : total + size].reshape(-1)[:] = moved  # flat needs no spare copy
            total += size
        return Linked(items[:total], subsets[:total], len(self._lasts))

    def _range_with_pair_count(self, first: int, stop: int) -> tuple[int, int, int]:
        """Return (first, stop, the pairs that those rows make before pruning)."""
        ends = self._starts[1:].take(self.frequent.subsets[first:stop, -1]).sum(dtype=np.int64)
        return first, stop, int(ends) - (first + 1 + stop) * (stop - first) // 2

    def _empty_output(self, rows: int, links: int) -> tuple[Items, Numbers]:
        level = self.frequent.items.shape[1] + 1
        return np.empty((rows, level), self._lasts.dtype), np.empty((links, level), np.int32)

    def _run(self, first: int, stop: int, most: int, out: Items, links: Numbers) -> int:
        return _join_and_prune.sized(self._steps)(
            self.frequent.items, self.frequent.subsets, self._starts, self._lasts, self._groups,
            first, stop, most, out, links,
        )  # fmt: skip


def has_candidates(frequent: Items, groups: Numbers) -> bool:
    """Whether the next level has a candidate. Trying the last few itemsets mostly settles it."""
    rows = _FIRST_PROBE
    while Join(Linked.of(frequent[-rows:]), groups).size(most=0) == 0:
        if rows >= len(frequent):
            return False
        rows *= 16
    return True
