"""Counting a run's rules on some rows of a shard, which may be another run's."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Numbers, Units, Words
from fuzzyrules.kernels.counting import TNORMS
from fuzzyrules.kernels.item_rows import bits_of
from fuzzyrules.kernels.matching import Held, count_held
from fuzzyrules.schemas.names import item_name
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.encode.stage import ENCODE, EncodingJob, encoding_for
from fuzzyrules.tasks.qualify.stage import QUALIFY
from fuzzyrules.tasks.rules.numbering import NO_ITEM, distinct, numbered, united
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.model import Shard
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

_WORDS_IN_A_BLOCK = 1 << 23  # over all items


@dataclass(frozen=True)
class Block:
    """What some mined rows of a shard hold, from the row `start` on."""

    held: Held
    start: int
    weight: int

    def words_of(self, mask: NDArray[np.bool_]) -> Words:
        """Pack this block's part of a mask over the shard's mined rows."""
        size = 64 * len(self.held.bits)
        own = mask[self.start : self.start + size]
        return np.packbits(np.pad(own, (0, size - len(own))), bitorder="little").view("<u8")

    def holding(self, itemset: Numbers) -> Words:
        """Return the rows that hold all these items to some degree."""
        words: Words = np.bitwise_and.reduce(self.held.bits[:, itemset[itemset != NO_ITEM]], axis=1)
        return words

    def count(self, itemsets: Numbers, rows: Words) -> Units:
        used, held = np.flatnonzero(rows), self.held
        bits = held.bits[used] & rows[used, None]
        degrees = held.degrees.reshape(-1, len(rows), 64)[:, used].reshape(-1, 64 * len(used) or 1)
        some = held._replace(bits=bits, possible=bits, degrees=degrees)
        return count_held(itemsets, some) * self.weight


@dataclass(frozen=True)
class Recounted:
    """Rules to count again on any run's rows.

    `meaning` is the run whose cleaning and labels decide which rows hold an item.
    """

    meaning: StoredRun
    rules: pl.DataFrame

    @cached_property
    def items(self) -> pl.DataFrame:
        pairs = pl.concat(self.rules[side].explode(empty_as_null=False) for side in SIDES)
        return pairs.struct.unnest().unique().sort("dimension", "value")

    @cached_property
    def sides(self) -> list[Numbers]:
        return [numbered(self.rules[side], self.items) for side in SIDES]

    @cached_property
    def _itemsets(self) -> list[tuple[Numbers, NDArray[np.integer]]]:
        return [distinct(itemsets) for itemsets in (united(*self.sides), *self.sides)]

    def count(self, block: Block, rows: Words, sides: int = 1) -> Units:
        """Return the units of each whole rule, and below them those of so many of its sides."""
        wanted = self._itemsets[: 1 + sides]
        return np.array([block.count(itemsets, rows)[places] for itemsets, places in wanted])

    @cached_property
    def _stored(self) -> list[str]:
        return self.meaning.store.keys(ENCODE)

    def blocks(self, run: StoredRun, shard: Shard) -> Iterator[Block]:
        if not shard.rows:
            return
        dimensions = sorted(set(self.items["dimension"]).intersection(run.table.columns))
        labellings = self.meaning.entry(QUALIFY).facts["labellings"]
        job = EncodingJob(
            shard,
            StoredRows.of(run.store, shard.key).content,
            self.meaning.table.cleaning,
            {name: own for name, own in labellings.items() if name in run.table.columns},
            dimensions,
        )
        encoding = encoding_for(run.store, self._stored, job)
        size = 64 * max(1, _WORDS_IN_A_BLOCK // self.items.height)
        for start in range(0, shard.rows, size):
            yield Block(
                self._held(encoding, start, min(shard.rows, start + size)), start, shard.weight
            )

    def _held(self, encoding: Encoding, start: int, stop: int) -> Held:
        words, size = -(-(stop - start) // 64), self.items.height
        bits, slots = np.zeros((size, 8 * words), np.uint8), np.full(size, NO_ITEM, np.int32)
        graded = list[np.ndarray]()
        for number, pair in enumerate(self.items.iter_rows()):
            crisp, degrees = encoding.packed.get(name := item_name(*pair), (None, None))
            if crisp is not None:
                own = crisp[start // 8 : -(-stop // 8)]
            elif degrees is not None:
                slots[number], held = len(graded), degrees.view("<u2")[start:stop]
                graded.append(np.pad(held, (0, 64 * words - len(held))))
                own = np.packbits(held > 0, bitorder="little")
            elif name in encoding.positions:
                rows = encoding.lists[encoding.positions[name]]
                own = bits_of(rows[slice(*rows.searchsorted([start, stop]))] - start, stop - start)
            else:
                continue
            bits[number, : len(own)] = own
        by_word = np.ascontiguousarray(bits.view("<u8").T)
        stacked = np.array(graded, np.uint16).reshape(-1, 64 * words)
        return Held(by_word, by_word, slots, stacked, TNORMS.index(self.meaning.settings.tnorm))
