"""The paper's step 8: candidates are the itemsets all of whose subsets are frequent.

Beside each itemset's items go its `subsets`: subsets[row, at] numbers what is left without the item
at that position. The itemsets that share a prefix, the last of these, are a family. So finding a
subset takes no search of the level, only a walk along one family.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.tasks.apriori.lookup import rows_of
from fuzzyrules.tasks.compiled import Kernel
from fuzzyrules.tasks.itemsets import Numbers
from fuzzyrules.tasks.threads import in_threads, over_ranges


@Kernel
def _join_and_prune(
    subsets: Numbers, starts: Numbers, lasts: Numbers, groups: Numbers,
    first: int, stop: int, most: int, found: Numbers,
) -> int:  # fmt: skip
    """Count the candidates that extend some rows, up to just past `most`.

    As far as it has room, `found` gets the rows of each one's subsets.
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
        for at in range(width):
            cursors[at], ends[at] = starts[subsets[row, at]], starts[subsets[row, at] + 1]
        for partner in range(partners, end):  # join
            item, has_subsets = lasts[partner], True
            for at in range(width):  # prune
                cursor = cursors[at]
                while cursor < ends[at] and lasts[cursor] < item:
                    cursor += 1
                cursors[at] = cursor
                if cursor == ends[at] or lasts[cursor] != item:
                    has_subsets = False
                    break
                cursors[at] = cursor + 1
            if has_subsets:
                if total < len(found):
                    for at in range(width):
                        found[total, at] = cursors[at] - 1
                    found[total, width], found[total, width + 1] = partner, row
                total += 1
        if total > most:
            break
    return total


@Kernel
def _index(items: Numbers, subsets: Numbers, lasts: Numbers, starts: Numbers) -> None:
    """Note each row's last item, and the row at which each family starts."""
    last, family = items.shape[1] - 1, 0
    for row in range(len(items)):
        lasts[row] = items[row, last]
        while family <= subsets[row, last]:
            starts[family] = row
            family += 1
    starts[family:] = len(items)


@Kernel
def _spell_out(frequent: Numbers, lasts: Numbers, subsets: Numbers, items: Numbers) -> None:
    level = frequent.shape[1]
    for row in range(len(subsets)):
        prefix = subsets[row, level]
        for at in range(level):
            items[row, at] = frequent[prefix, at]
        items[row, level] = lasts[subsets[row, level - 1]]


@dataclass(frozen=True)
class Linked:
    """Itemsets of one level, in lexical order, with their subsets."""

    items: Numbers
    subsets: Numbers
    families: int
    """The subsets' numbers are below this."""

    @staticmethod
    def of(items: Numbers) -> "Linked":
        """For itemsets that no join of this run has made."""
        is_first = np.ones(len(items), bool)
        is_first[1:] = (items[1:, :-1] != items[:-1, :-1]).any(axis=1)
        prefixes, subsets = items[is_first][:, :-1].copy(), np.empty_like(items)
        subsets[:, -1] = np.cumsum(is_first) - 1
        for at in range(items.shape[1] - 1):
            rows = rows_of(np.ascontiguousarray(np.delete(items, at, axis=1)), prefixes)
            subsets[:, at] = np.where(rows < 0, len(prefixes), rows)  # a family with no member
        return Linked(items, subsets, len(prefixes) + 1)

    def take(self, rows: NDArray[np.intp]) -> "Linked":
        """`rows` rise."""
        if len(rows) == len(self.items):
            return self
        both = [self.items, self.subsets]
        items, subsets = in_threads(lambda one: one.take(rows, axis=0), both, self.items.size // 4)
        return Linked(items, subsets, self.families)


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
        self._lasts = np.empty(len(items), np.int32)
        self._starts = np.empty(frequent.families + 1, np.int32)
        _index.sized(self._steps)(items, frequent.subsets, self._lasts, self._starts)

    def size(self, most: int) -> int:
        """How many candidates there are, or some number above `most`. It builds none."""
        return self._run(0, len(self._lasts), most, self._room(0))

    def candidates(self, most: int) -> Linked | None:
        """The next level's candidates in lexical order, unless there are more than `most`."""
        pieces = over_ranges(self._piece, len(self._lasts), self._steps)
        if sum(pairs for _, _, pairs in pieces) > most:
            sizes = [self._run(a, b, most, self._room(0)) for a, b, _ in pieces]
            if sum(sizes) > most:
                return None
            pieces = [(a, b, size) for (a, b, _), size in zip(pieces, sizes, strict=True)]
        edges = np.cumsum([0, *(size for _, _, size in pieces)])
        subsets = self._room(edges[-1])

        def run(at: int) -> int:
            return self._run(*pieces[at][:2], most, subsets[edges[at] : edges[at + 1]])

        total = 0
        for at, size in enumerate(in_threads(run, range(len(pieces)), self._steps)):
            if total < edges[at]:  # flat, as NumPy moves only that without a spare copy
                moved = subsets[edges[at] : edges[at] + size].reshape(-1)
                subsets[total : total + size].reshape(-1)[:] = moved
            total += size
        subsets = subsets[:total]
        items, spell_out = np.empty_like(subsets), _spell_out.sized(self._steps)
        over_ranges(
            lambda a, b: spell_out(self.frequent.items, self._lasts, subsets[a:b], items[a:b]),
            total,
            items.size // 4,
        )
        return Linked(items, subsets, len(self._lasts))

    def _piece(self, first: int, stop: int) -> tuple[int, int, int]:
        """With how many pairs its rows make before pruning."""
        ends = self._starts[1:].take(self.frequent.subsets[first:stop, -1]).sum(dtype=np.int64)
        return first, stop, int(ends) - (first + 1 + stop) * (stop - first) // 2

    def _room(self, rows: int) -> Numbers:
        return np.empty((rows, self.frequent.items.shape[1] + 1), np.int32)

    def _run(self, first: int, stop: int, most: int, found: Numbers) -> int:
        return _join_and_prune.sized(self._steps)(
            self.frequent.subsets, self._starts, self._lasts, self._groups, first, stop, most, found
        )
