"""Each level's candidate supports, in bins whose edges are round values of β."""

from decimal import Context, Decimal
from math import ceil, floor, log10
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.beta import Beta
from fuzzyrules.schemas.manifest import LevelRecord
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.stored import StoredRun

_MOST_BINS = 44


def distributions(run: StoredRun) -> list[dict[str, Any]]:
    return [_distribution(run, level) for level in run.manifest["levels"]]


def _distribution(run: StoredRun, level: LevelRecord) -> dict[str, Any]:
    """Bin a level's supports, in the unit of its β: a support, or a percentage of the rows."""
    beta, rows = run.settings.beta_of(level["level"]), run.manifest["rows"]
    table = run.entry(level_stage(level["level"])).scan(CANDIDATES)
    met = table.select("support", "frequent").filter(pl.col("support") > 0).collect()
    supports, frequent = met["support"].to_numpy(), met["frequent"].to_numpy()
    edges = _edges(supports * (100 / rows if beta.percent else 1), beta.amount)
    least = [float(Beta(edge, beta.percent).support(rows)) for edge in edges]
    bins = np.searchsorted(least, supports, side="right") - 1
    size = max(len(edges) - 1, 0)
    return {
        **{key: level[key] for key in ("level", "candidates", "frequent")},
        "beta": float(beta.amount),
        "unit": "%" if beta.percent else "",
        "absent": level["candidates"] - met.height,
        "edges": [float(edge) for edge in edges],
        "above": np.bincount(bins[frequent], minlength=size).tolist(),
        "below": np.bincount(bins[~frequent], minlength=size).tolist(),
    }


def _edges(amounts: NDArray[np.float64], beta: Decimal) -> list[Decimal]:
    """Return two-digit edges, evenly spread on a log scale, with a bin to spare at each end.

    β takes the place of the nearest, so that no bar lies on both sides of it.

    >>> [f"{edge:f}" for edge in _edges(np.array([1.0, 1.2]), Decimal("1.125"))]
    ['0.94', '1', '1.125', '1.2', '1.3']
    """
    if not len(amounts):
        return []
    low, high = log10(amounts.min()), log10(amounts.max())
    steps = next((n for n in (40, 20, 10, 5) if (high - low) * n <= _MOST_BINS), 2)
    powers = range(floor(low * steps) - 1, ceil(high * steps) + 2)
    edges = {Context(2).create_decimal(10 ** (power / steps)) for power in powers}
    inner = sorted(edges)[1:-1]
    if inner and min(edges) < beta < max(edges):
        edges.remove(min(inner, key=lambda edge: abs(log10(edge / beta))))
        edges.add(beta)
    return sorted(edges)
