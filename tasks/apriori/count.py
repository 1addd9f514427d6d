"""The paper's steps 4 and 5: counting candidates on one shard."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.store.cache import Store
from fuzzyrules.tasks import encode
from fuzzyrules.tasks.apriori.kernels import TNORMS, Degrees, Words, count_crisp, count_graded
from fuzzyrules.tasks.compiled import over_ranges
from fuzzyrules.tasks.itemsets import Numbers, Units

BLOCK_WORDS = 512
GRADED_BLOCK_WORDS = 32
VECTOR_WORDS = 32


@dataclass(frozen=True)
class Bitmaps:
    """A shard laid out for the kernels. Slot 0 is empty, and serves the items that it lacks."""

    slots: dict[str, int]
    blocks: Words
    graded: Degrees

    @staticmethod
    def of(table: pl.DataFrame, rows: int) -> "Bitmaps":
        words = -(-rows // 64)
        width = min(BLOCK_WORDS, words if words == 1 else -(-words // VECTOR_WORDS) * VECTOR_WORDS)
        crisp = [(item, bits) for item, bits, _ in table.iter_rows() if bits is not None]
        graded = [(item, held) for item, _, held in table.iter_rows() if held is not None]
        blocks = _blocked([b"", *(bits for _, bits in crisp)], words, width, "<u8")
        graded_width = 64 * min(width, GRADED_BLOCK_WORDS)
        return Bitmaps(
            {item: slot for slot, (item, _) in enumerate(crisp + graded, 1)},
            blocks,
            _blocked([held for _, held in graded], rows, graded_width, "<u2"),
        )

    def count(self, items: Numbers, names: list[str], tnorm: str) -> Units:
        slots = np.array([self.slots.get(name, 0) for name in names], np.int32)
        if not self.graded.size:
            return self._count_crisp(items, slots)
        is_graded = (slots >= self.blocks.shape[1])[items].any(axis=1)
        units = np.empty(len(items), np.int64)
        units[~is_graded] = self._count_crisp(items[~is_graded], slots)
        units[is_graded] = self._count_graded(items[is_graded], slots, TNORMS.index(tnorm))
        return units

    def _count_crisp(self, items: Numbers, slots: Numbers) -> Units:
        units = np.zeros(len(items), np.int64)
        steps = len(items) * self.blocks[:, 0].size
        kernel = count_crisp.sized(steps)
        over_ranges(
            lambda a, b: kernel(items[a:b], slots, self.blocks, units[a:b]), len(items), steps // 8
        )
        return units

    def _count_graded(self, items: Numbers, slots: Numbers, tnorm: int) -> Units:
        units = np.zeros(len(items), np.int64)
        steps = len(items) * self.graded[:, 0].size
        kernel = count_graded.sized(steps)
        over_ranges(
            lambda a, b: kernel(items[a:b], slots, self.blocks, self.graded, tnorm, units[a:b]),
            len(items),
            steps // 32,
        )
        return units


def _blocked(buffers: list[bytes], length: int, width: int, kind: str) -> np.ndarray:
    """[block, buffer, element], padded with zeros."""
    blocks = np.empty((-(-length // width), len(buffers), width), kind)
    for at, buffer in enumerate(buffers):
        padded = buffer.ljust(blocks[:, at].nbytes, b"\0")
        blocks[:, at] = np.frombuffer(padded, kind).reshape(-1, width)
    return blocks


def read_bitmaps(store: Store, key: str) -> Bitmaps:
    bitmaps: Bitmaps | None = store.memo.get(f"{key}/blocked")
    if bitmaps is None:
        entry, table = store.get(encode.STAGE, key), store.memo.take(key)
        table = entry.read(encode.BITMAPS) if table is None else table
        bitmaps = Bitmaps.of(table, entry.facts["rows"])
        store.memo.keep(f"{key}/blocked", bitmaps, bitmaps.blocks.nbytes + bitmaps.graded.nbytes)
    return bitmaps


@dataclass(frozen=True)
class Counting:
    """All that travels to whoever counts a shard."""

    bitmaps: str
    items: Numbers
    names: list[str]
    tnorm: str


def count_expression(bitmaps: Bitmaps, names: list[str], tnorm: str) -> pl.Expr:
    """The units of each row's `items`, an array of positions in `names`."""

    def count(itemsets: pl.Series) -> pl.Series:
        items = itemsets.to_numpy()
        items.flags.writeable = False  # one signature, so one compilation
        return pl.Series(bitmaps.count(items, names, tnorm))

    return pl.col("items").map_batches(count, return_dtype=pl.Int64)


def count_shard(store: Store, job: Counting) -> Units:
    count = count_expression(read_bitmaps(store, job.bitmaps), job.names, job.tnorm)
    return pl.LazyFrame({"items": job.items}).select(count).collect().to_series().to_numpy()
