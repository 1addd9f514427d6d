"""Every measure of a rule, as an expression over its three counts."""

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Ticks


def measures(rows: int) -> dict[str, pl.Expr]:
    """Define each measure on the Float64 columns count, antecedent_count and consequent_count.

    Most divide only once, so that equal fractions give equal floats. A measure that a side's count
    of 0 leaves undefined is NaN; that needs other rows than those mined.
    """
    n = float(rows)
    both, a, b = pl.col("count"), pl.col("antecedent_count"), pl.col("consequent_count")
    excess = both * n - a * b
    neither = (n - a - b + both).clip(0)  # sums of degrees round
    a_side_is_constant = ((a == n) | (b == n)) & (both > 0)
    b_is_constant = (b == n) & (both > 0)
    return {
        "row_confidence": both / a,
        "lift": both * n / (a * b),
        "leverage": excess / (n * n),
        "conviction": _unless(b_is_constant, float("inf"), a * (n - b) / ((a - both) * n)),
        "zhang": _unless(
            a_side_is_constant, 0.0, excess / pl.max_horizontal(both * (n - a), a * (b - both))
        ),
        "jaccard": both / (a + b - both),
        "kulczynski": both * (a + b) / (2 * a * b),
        "certainty": _unless(b_is_constant, 0.0, excess / (a * (n - b))),
        "cosine": (both * both / (a * b)).sqrt(),
        "odds_ratio": _unless(a_side_is_constant, 1.0, both * neither / ((a - both) * (b - both))),
    }


def _unless(edge: pl.Expr, value: float, formula: pl.Expr) -> pl.Expr:
    """Use the agreed value where the formula would be 0/0."""
    return pl.when(edge).then(value).otherwise(formula)


def rule_figures(
    both: Ticks, given: Ticks, then: Ticks, divisor: Ticks, given_divisor: Ticks, *, rows: int
) -> pl.DataFrame:
    """Return every measure, from the ticks of the whole rule, its antecedent and its consequent.

    The operations are those of the rules stage, so equal counts give equal floats.
    """
    with np.errstate(invalid="ignore"):
        confidence = both.astype(float) * given_divisor / (given.astype(float) * divisor)
    counts = {"count": both, "antecedent_count": given, "consequent_count": then}
    figures = pl.DataFrame({name: ticks / TICKS for name, ticks in counts.items()})
    return figures.with_columns(
        support=both / (divisor * TICKS), confidence=confidence, **measures(rows)
    )
