"""A rule's figures from its counts, for `evaluate` and `verify`."""

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import UNITS, Units
from fuzzyrules.tasks.rules.measures import measures


def rule_figures(
    both: Units, given: Units, then: Units, divisor: Units, given_divisor: Units, *, rows: int
) -> pl.DataFrame:
    """Return every measure, from the units of the whole rule, its antecedent and its consequent.

    The operations are those of the rules stage, so equal counts give equal floats.
    """
    with np.errstate(invalid="ignore"):
        confidence = both.astype(float) * given_divisor / (given.astype(float) * divisor)
    counts = {"count": both, "antecedent_count": given, "consequent_count": then}
    figures = pl.DataFrame({name: units / UNITS for name, units in counts.items()})
    return figures.with_columns(
        support=both / (divisor * UNITS), confidence=confidence, **measures(rows)
    )
