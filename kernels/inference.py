"""Counts that follow from the level before, as in Bastide and others' Pascal.

An item is spare in a crisp itemset that holds in the same rows without it. It is then spare in all
larger itemsets too, whose counts are those of subsets. Columns that determine others make many.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import UNITS, Numbers, Units
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.threads import over_ranges

UNKNOWN = -1

Spares = NDArray[np.int8]
"""For each itemset the position of a spare item, or UNKNOWN."""


@Kernel
def _inherit(subsets: Numbers, units: Units, theirs: Spares, spares: Spares, rows: Numbers) -> None:
    for row in range(len(subsets)):
        spares[row] = rows[row] = UNKNOWN
        for without in range(subsets.shape[1] - 1, -1, -1):
            spare = int(theirs[subsets[row, without]])
            if spare != UNKNOWN:
                spares[row] = spare = spare + (spare >= without)
                rows[row] = units[subsets[row, spare]] // UNITS
                break


@Kernel
def _find_spares(subsets: Numbers, theirs: Units, units: Units, spares: Spares) -> None:
    for row in range(len(subsets)):
        if spares[row] == UNKNOWN:
            for without in range(subsets.shape[1]):
                if theirs[subsets[row, without]] == units[row]:
                    spares[row] = without


@dataclass(frozen=True)
class Inference:
    subsets: Numbers
    units_of_subsets: Units
    inherited: Spares
    rows: Numbers
    """Each candidate's count, or UNKNOWN."""

    @staticmethod
    def of(subsets: Numbers, units: Units, spares: Spares | None) -> "Inference":
        """Infer what can be. `units` and `spares` belong to the itemsets that `subsets` numbers."""
        theirs = np.full(len(units), UNKNOWN, np.int8) if spares is None else spares
        own, rows = np.empty(len(subsets), np.int8), np.empty(len(subsets), np.int32)
        inherit = _inherit.sized(subsets.size)
        over_ranges(
            lambda a, b: inherit(subsets[a:b], units, theirs, own[a:b], rows[a:b]),
            len(subsets),
            len(subsets),
        )
        return Inference(subsets, units, own, rows)

    def spares(self, units: Units) -> Spares:
        """Find each candidate's spare item, once all have their counts."""
        spares = self.inherited.copy()
        _find_spares.sized(self.subsets.size)(self.subsets, self.units_of_subsets, units, spares)
        return spares
