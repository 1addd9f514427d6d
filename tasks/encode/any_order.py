"""A fingerprint of the mined rows that depends neither on their order nor on their shards.

A row's hash mixes the sum of its items' hashes, and a table's is the sum of its rows' hashes. The
rows themselves stay in the order in which they came, so their numbers keep their meaning.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.store import fingerprints
from fuzzyrules.tasks.encode.encoding import Encoding

Hashes = NDArray[np.uint64]


def sum_of_row_hashes(encoding: Encoding, rows: int) -> int:
    sums = np.zeros(rows, np.uint64)
    for item, (bits, degrees) in zip(
        _hashes(encoding.packed), encoding.packed.values(), strict=True
    ):
        if bits is not None:
            held = np.unpackbits(bits, count=rows, bitorder="little").view(bool)
            np.add.at(sums, np.flatnonzero(held), item)
        elif degrees is not None:
            graded = np.flatnonzero(degrees.view("<u2"))
            np.add.at(sums, graded, _mixed(item + degrees.view("<u2")[graded].astype(np.uint64)))
    for item, position in zip(
        _hashes(encoding.positions), encoding.positions.values(), strict=True
    ):
        np.add.at(sums, encoding.lists[position], item)
    # Halves add up without overflow, so that a shard's weight loses none of the bits.
    low, high = _mixed(sums).view("<u4").reshape(-1, 2).sum(axis=0, dtype=np.uint64).tolist()
    return int(low + (high << 32))


def _hashes(items: Iterable[str]) -> Hashes:
    return np.array([int(fingerprints.of_content(item)[:16], 16) for item in items], np.uint64)


def _mixed(hashes: Hashes) -> Hashes:
    """Scramble as SplitMix64 does. Without that, items could change rows and leave the sum."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashes = (hashes ^ (hashes >> np.uint64(shift))) * np.uint64(factor)
    return hashes ^ (hashes >> np.uint64(31))
