"""Fisher's one-sided exact test."""

import math

import numpy as np

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.kernels.compiled import Kernel, inlined
from fuzzyrules.kernels.threads import over_ranges


@inlined
def _stirling_rest(n: float) -> float:
    """log n! − (n log n − n)."""
    if n == 0:
        return 0.0
    if n < 20:
        return math.lgamma(n + 1) - n * math.log(n) + n
    x = 1 / (n * n)
    return math.log(2 * math.pi * n) / 2 + (1 / 12 - (1 / 360 - (1 / 1260 - x / 1680) * x) * x) / n


@inlined
def _cell(seen: float, expected: float) -> float:
    if seen == 0:
        return expected
    return (
        seen * math.log1p((seen - expected) / expected) - (seen - expected) + _stirling_rest(seen)
    )


@inlined
def _tail(both: float, a: float, b: float, n: float) -> float:
    """P(X ≥ both) for a hypergeometric X whose mean is below `both`.

    The large parts of the nine log-factorials cancel on paper, not in floats, where they would
    cost five digits at a billion rows.
    """
    only_a, only_b, neither = a - both, b - both, n - a - b + both
    if only_a < 0 or only_b < 0:
        return 0.0
    margins = _stirling_rest(a) + _stirling_rest(n - a) + _stirling_rest(b) + _stirling_rest(n - b)
    cells = (
        _cell(both, a * b / n)
        + _cell(only_a, a * (n - b) / n)
        + _cell(only_b, (n - a) * b / n)
        + _cell(neither, (n - a) * (n - b) / n)
    )
    total, term, step = 0.0, 1.0, 0
    while total + term > total:
        total += term
        term *= (only_a - step) * (only_b - step) / ((both + step + 1) * (neither + step + 1))
        step += 1
    return math.exp(margins - _stirling_rest(n) - cells + math.log(total))


@Kernel
def _fisher(both: Floats, a: Floats, b: Floats, rows: Floats, out: Floats) -> None:
    for rule in range(len(out)):
        # A ⇒ B and B ⇒ A share a table, and so get the very same float.
        less, more, n = min(a[rule], b[rule]), max(a[rule], b[rule]), rows[rule]
        if both[rule] * n > less * more:
            out[rule] = _tail(both[rule], less, more, n)
        else:
            out[rule] = 1 - _tail(less - both[rule] + 1, less, n - more, n)


def p_values(both: Floats, antecedent: Floats, consequent: Floats, rows: int | Floats) -> Floats:
    """Return the chance of `both` or more common rows, were the sides independent."""
    out, steps = np.empty(len(both)), 50 * len(both)
    fisher, n = _fisher.sized(steps), np.broadcast_to(np.asarray(rows, float), len(both))
    over_ranges(
        lambda i, j: fisher(both[i:j], antecedent[i:j], consequent[i:j], n[i:j], out[i:j]),
        len(out),
        steps,
    )
    return out
