"""The paper's step 8: candidates are the itemsets all of whose subsets are frequent."""

import numpy as np

from fuzzyrules.tasks.apriori.lookup import row_of, slots_of
from fuzzyrules.tasks.compiled import Kernel, inlined, over_ranges
from fuzzyrules.tasks.itemsets import Numbers


@Kernel
def _family_starts(frequent: Numbers, starts: Numbers) -> int:
    """A family is a run of itemsets that differ only in their last item."""
    families = 0
    for row in range(len(frequent)):
        differences = 0 if row else 1
        for at in range(frequent.shape[1] - 1):
            differences |= frequent[row, at] ^ frequent[row - 1, at]
        if differences:
            starts[families] = row
            families += 1
    starts[families] = len(frequent)
    return families


@inlined
def _keep_shared(partners: Numbers, size: int, lasts: Numbers, start: int, stop: int) -> int:
    """Keep the partners that are also in lasts[start:stop]. Both are sorted."""
    kept = 0
    for at in range(size):
        while start < stop and lasts[start] < partners[at]:
            start += 1
        if start < stop and lasts[start] == partners[at]:
            partners[kept] = partners[at]
            kept += 1
    return kept


@Kernel
def _join_and_prune(
    prefixes: Numbers, slots: Numbers, starts: Numbers, lasts: Numbers, groups: Numbers,
    first: int, stop: int, most: int, found: Numbers,
) -> int:  # fmt: skip
    """Count the candidates of some families, up to just past `most`.

    As far as it has room, `found` gets each one's (family, row it extends, new item).
    """
    width = prefixes.shape[1]
    partners, subset = np.empty(len(groups), np.int32), np.empty(width, np.int32)
    total = 0
    for family in range(first, stop):
        for row in range(starts[family], starts[family + 1] - 1):
            size = 0
            for sibling in range(row + 1, starts[family + 1]):  # join
                if groups[lasts[sibling]] != groups[lasts[row]]:
                    partners[size] = lasts[sibling]
                    size += 1
            for dropped in range(width):  # prune
                if size == 0:
                    break
                for at in range(width - 1):
                    subset[at] = prefixes[family, at + (at >= dropped)]
                subset[width - 1] = lasts[row]
                other = row_of(subset, prefixes, slots)
                if other < 0:
                    size = 0
                else:
                    size = _keep_shared(partners, size, lasts, starts[other], starts[other + 1])
            for at in range(min(size, len(found) - total)):
                found[total + at, 0] = family
                found[total + at, 1] = row
                found[total + at, 2] = partners[at]
            total += size
            if total > most:
                return total
    return total


@Kernel
def _spell_out(prefixes: Numbers, lasts: Numbers, found: Numbers, candidates: Numbers) -> None:
    width = prefixes.shape[1]
    for row in range(len(found)):
        for at in range(width):
            candidates[row, at] = prefixes[found[row, 0], at]
        candidates[row, width] = lasts[found[row, 1]]
        candidates[row, width + 1] = found[row, 2]


class Join:
    """The self-join of a level's frequent itemsets on their shared prefix.

    >>> pairs = np.array([[0, 1], [0, 2], [0, 3], [1, 2]], np.int32)
    >>> Join(pairs, groups=np.arange(4, dtype=np.int32)).candidates(most=9).tolist()
    [[0, 1, 2]]
    """

    def __init__(self, frequent: Numbers, groups: Numbers) -> None:
        self._steps = frequent.size * (len(frequent) if frequent.shape[1] == 1 else 8)
        starts = np.empty(len(frequent) + 1, np.int32)
        self._starts = starts[: _family_starts.sized(self._steps)(frequent, starts) + 1]
        self._prefixes = np.ascontiguousarray(frequent.take(self._starts[:-1], axis=0)[:, :-1])
        self._slots = slots_of(self._prefixes)
        self._lasts = frequent[:, -1].copy()
        self._groups = groups

    def size(self, most: int) -> int:
        """How many candidates there are, or some number above `most`. It builds none."""
        return self._run(0, len(self._prefixes), most, room=0)[0]

    def candidates(self, most: int) -> Numbers | None:
        """The next level's candidates in lexical order, unless there are more than `most`."""
        sizes = np.diff(self._starts).astype(np.int64)
        pairs = np.concatenate([[0], np.cumsum(sizes * (sizes - 1) // 2)])
        if pairs[-1] > most and self.size(most) > most:
            return None
        found = over_ranges(
            lambda a, b: self._run(a, b, most, room=min(most, int(pairs[b] - pairs[a])))[1],
            len(self._prefixes),
            self._steps,
        )
        edges = np.cumsum([0, *map(len, found)])
        candidates = np.empty((edges[-1], self._prefixes.shape[1] + 2), np.int32)
        spell_out = _spell_out.sized(self._steps)

        def spell_pieces(first: int, stop: int) -> None:
            for at in range(first, stop):
                rows = candidates[edges[at] : edges[at + 1]]
                spell_out(self._prefixes, self._lasts, found[at], rows)

        over_ranges(spell_pieces, len(found), self._steps)
        return candidates

    def _run(self, first: int, stop: int, most: int, room: int) -> tuple[int, Numbers]:
        found = np.empty((room, 3), np.int32)
        total = _join_and_prune.sized(self._steps)(
            self._prefixes, self._slots, self._starts, self._lasts, self._groups,
            first, stop, most, found,
        )  # fmt: skip
        return total, found[:total]
