"""Sums over the rows of an itemset's degree times any values, shard by shard.

Values are rounded to a fixed point and added as integers of unlimited size. So no sum depends on
the order of the rows, the shards or the threads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Degrees, Floats, Numbers
from fuzzyrules.kernels.counting import TNORMS, sum_graded
from fuzzyrules.kernels.threads import in_threads, thread_count
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.apriori.shard_items import ShardItems
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.encode.stage import ENCODINGS, EncodedShard
from fuzzyrules.tasks.rules.mean_column import MeanColumn
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import Shard

Exact = NDArray[np.object_]
"""Python integers, in units of 1 / _ONE."""

_ONE = TICKS**2 << 90
_DIGIT_BITS, _BLOCK_ROWS = 30, 1 << 16  # with the 14 bits of a degree, a block's sum fits in 64
_BLOCK_CELLS = 1 << 23
_COMBINE: dict[str, Callable[[Any, Any], Any]] = {
    "min": np.minimum,
    "product": lambda a, b: (a * b + TICKS // 2) // TICKS,
    "lukasiewicz": lambda a, b: np.maximum(a + b - TICKS, 0),
}


@dataclass(frozen=True)
class Block:
    """Some rows of a shard. Itemsets come as rows of item numbers, padded with -1."""

    items: Numbers
    item_degrees: Degrees
    """[position in `items`, row]."""
    numbers: Floats
    """The cells of the column `mean`, if there is one."""
    tnorm: str

    @staticmethod
    def of(
        encoding: Encoding, items: Numbers, names: list[str], rows: range, tnorm: str
    ) -> "Block":
        return Block(items, encoding.degrees(names, rows), np.empty(0), tnorm)

    def degrees(self, itemset: Numbers) -> Numbers:
        """Return each row's degree, in ticks."""
        lines = self.item_degrees[self.items.searchsorted(itemset[itemset >= 0])]
        return self.combined(lines.astype(np.int32))

    def combined(self, degrees: Sequence[Numbers] | Numbers) -> Numbers:
        return reduce(_COMBINE[self.tnorm], degrees)

    def sums(
        self,
        itemsets: Numbers,
        values: Sequence[Floats] = (),
        bits: int = 0,
        with_moments: bool = False,
    ) -> Exact:
        """Return Σd·v for each of `values`, rounded to 2 ** -bits. Σd and Σd² may go first."""
        rows, digits = self.item_degrees.shape[1], []
        places = [(0, _ONE // TICKS), (1, _ONE // TICKS**2)]
        for line, rest in enumerate((np.rint(column * 2.0**bits) for column in values), 2):
            for shift in range(0, int(abs(rest).max(initial=0)).bit_length(), _DIGIT_BITS)[::-1]:
                digits.append((rest * 2.0**-shift).astype(np.int32))
                places.append((line, _ONE // TICKS >> bits << shift))
                if shift:
                    rest -= digits[-1] * 2.0**shift
        positions = np.where(itemsets < 0, -1, self.items.searchsorted(itemsets)).astype(np.int32)
        factors = np.array(digits, np.int32).reshape(len(digits), rows)
        parts = np.zeros((len(itemsets), len(places)), np.int64)
        kernel = sum_graded.sized(len(itemsets) * rows)
        kernel(positions, self.item_degrees, TNORMS.index(self.tnorm), factors, with_moments, parts)
        sums = np.zeros((2 + len(values), len(itemsets)), object)
        for (line, unit), part in zip(places, parts.T, strict=True):
            sums[line] += part.astype(object) * unit
        return sums if with_moments else sums[2:]

    def products(self, itemsets: Numbers, other: Numbers) -> Exact:
        """Return Σ d·e, where e is the degree of the `other` itemset. Only its rows are visited."""
        rows = np.flatnonzero(degrees := self.degrees(other))
        narrowed = replace(self, item_degrees=self.item_degrees.take(rows, axis=1))
        return np.asarray(narrowed.sums(itemsets, [degrees[rows].astype(float)])[0] // TICKS)


@dataclass(frozen=True)
class SumJob:
    shard: Shard
    bitmaps_key: str
    items: Numbers
    names: list[str]
    tnorm: str
    mean: MeanColumn | None
    function: Callable[[Block], Exact]


@dataclass(frozen=True)
class RowSums:
    session: Session
    table: Table
    encoded: list[EncodedShard]
    names: list[str]
    mean: MeanColumn | None

    def total(
        self, function: Callable[[Block], Exact], *itemsets: Numbers, tnorm: str = ""
    ) -> Floats:
        """Add up a function over all blocks, which have the items of the `itemsets`."""
        items = np.unique(np.concatenate([some[some >= 0] for some in itemsets]))
        names, tnorm = [self.names[item] for item in items], tnorm or self.session.settings.tnorm
        filled = (shard for shard in self.table.shards if shard.rows)
        jobs = [
            SumJob(shard, encoded.key, items, names, tnorm, self.mean, function)
            for shard, encoded in zip(filled, self.encoded, strict=True)
        ]
        total = sum(self.session.map("rules", _sum_shard, jobs, brief=True))
        return np.asarray(total / _ONE, float)


def _sum_shard(store: Store, job: SumJob) -> Any:
    read = ShardItems(store, job.bitmaps_key).encoding  # every pick and every step needs it again
    return sum_encoded(store, job, store.memo.find_or_put(ENCODINGS, job.bitmaps_key, read))


def sum_encoded(store: Store, job: SumJob, encoding: Encoding) -> Any:
    rows = job.shard.rows
    numbers = job.mean.read(store, job.shard) if job.mean else np.empty(0)
    size = min(_BLOCK_ROWS, 8 * (_BLOCK_CELLS // 8 // (len(job.items) + 1) + 1))

    def of_block(start: int) -> Exact:
        degrees = encoding.degrees(job.names, range(start, min(start + size, rows)))
        return job.function(Block(job.items, degrees, numbers[start : start + size], job.tnorm))

    starts, width = range(0, rows, size), 2 * thread_count()  # to hold few blocks' sums at once
    rounds = (starts[first : first + width] for first in range(0, len(starts), width))
    return sum(sum(in_threads(of_block, some, 8 * rows)) for some in rounds) * job.shard.weight
