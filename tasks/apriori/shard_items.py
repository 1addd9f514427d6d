"""An encoded shard's items, in the form that a way of counting needs."""

from dataclasses import dataclass

import numpy as np

from fuzzyrules.kernels.arrays import Numbers, Packed, Units
from fuzzyrules.kernels.baskets import Baskets
from fuzzyrules.kernels.bitmaps import Bitmaps
from fuzzyrules.kernels.item_rows import Lists, bits_of, rows_of_bits
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.store.cache import Store
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.encode.stage import ENCODE, ENCODINGS, read_encoding

MAX_SHARD_BITMAP_BYTES = 1 << 30
BLOCKED = MemoKind[tuple[set[str], Bitmaps]](lambda named: named[1].size)
_BASKETS = MemoKind[tuple[list[str], Baskets]](
    lambda named: 2 * named[1].by_item.size + 8 * named[1].row_count
)


@dataclass(frozen=True)
class ShardItems:
    store: Store
    key: str

    @property
    def row_count(self) -> int:
        return self.store.get(ENCODE, self.key).facts["rows"]

    @property
    def is_sparse(self) -> bool:
        """Whether some items come as lists of rows."""
        return self.store.get(ENCODE, self.key).facts.get("sparse", False)

    def encoding(self) -> Encoding:
        return read_encoding(self.store, self.store.get(ENCODE, self.key))

    def bitmaps(self, names: list[str], keep: bool = True) -> Bitmaps:
        """Return the bitmaps of at least these items. No level needs more than the one before."""
        memo, rows = self.store.memo, self.row_count
        kept = memo.find(BLOCKED, self.key)
        if kept and kept[0].issuperset(names):
            return kept[1]
        _check_size(len(names), rows)
        encoding, packed = self.encoding(), dict[str, Packed]()
        for name in names:
            if name in encoding.packed:
                packed[name] = encoding.packed[name]
            elif name in encoding.positions:
                packed[name] = bits_of(encoding.lists[encoding.positions[name]], rows), None
        bitmaps = Bitmaps.of(packed, rows)
        if keep:
            if not self.is_sparse:
                memo.pop(ENCODINGS, self.key)
            memo.put(BLOCKED, self.key, (set(names), bitmaps))
        return bitmaps

    def sizes(self, names: list[str]) -> Units:
        """Return how many rows hold each item. A graded one counts as held by none."""
        encoding = self.encoding()
        absent = len(encoding.lists)
        positions = [encoding.positions.get(name, absent) for name in names]
        sizes: Units = np.append(encoding.lists.sizes, 0).take(positions)
        for number, name in enumerate(names if encoding.packed else ()):
            if (bits := encoding.packed.get(name, (None, None))[0]) is not None:
                sizes[number] = np.bitwise_count(bits).sum()
        return sizes

    def baskets(self, names: list[str]) -> Baskets:
        """Return the baskets with just these crisp items, numbered in this order."""
        kept = self.store.memo.find(_BASKETS, self.key)
        if kept and kept[0] == names:
            return kept[1]
        encoding = self.encoding()

        def rows_of(name: str) -> Numbers:
            if name in encoding.positions:
                return encoding.lists[encoding.positions[name]]
            bits, _ = encoding.packed.get(name, (None, None))
            return np.empty(0, np.int32) if bits is None else rows_of_bits(bits)

        baskets = Baskets(Lists.of(list(map(rows_of, names))), self.row_count)
        self.store.memo.put(_BASKETS, self.key, (names, baskets))
        return baskets


def _check_size(items: int, rows: int) -> None:
    if items * rows > 8 * MAX_SHARD_BITMAP_BYTES:
        raise LimitError(
            f"Bitmaps for {items:,} items over {rows:,} rows would pass "
            f"{MAX_SHARD_BITMAP_BYTES >> 30} GiB; use "
            f"--shard-rows {8 * MAX_SHARD_BITMAP_BYTES // items}."
        )
