"""For choosing thresholds: each level's supports in bins, the ladders, and commands to try them."""

import shlex
from decimal import Context, Decimal
from math import ceil, floor, log10
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.beta import Beta
from fuzzyrules.schemas.manifest import LevelRecord
from fuzzyrules.tasks.apriori.files import CANDIDATES, floor_of, level_stage
from fuzzyrules.tasks.compare.ladders import Ladders
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words

_MOST_BINS = 44


def ladders(run: StoredRun) -> dict[str, Any]:
    manifest, others = run.manifest, Ladders(run)
    levels = [others.of_level(level["level"]).to_dicts() for level in manifest["levels"]]
    for rung in (rung for ladder in levels for rung in ladder):
        rung["rows"] = words.rows_asked(manifest, rung["support"])
    return {
        "levels": levels,
        "confidences": others.of_confidence().to_dicts(),
        "weighted": words.is_weighted(manifest),
        "pruned": bool(manifest.get("dropped")),
        "max_rules": run.settings.max_rules,
    }


def commands(run: StoredRun) -> dict[str, str]:
    """Return how `rerun` and `trend` start for this run in any folder, where they can work."""
    if run.manifest.get("published_from", run.root) is None:  # the store is temporary
        return {}
    where = shlex.join([run.run_id, "--store", str(run.root)])
    direct = "" if run.manifest["prefect_flow_run_id"] else " --direct"
    lacks_schema = run.manifest["user_schema"] and run.manifest["schema_text"] is None
    rerun = "" if lacks_schema else f"fuzzyrules rerun {where}{direct}"
    return {"rerun": rerun, "trend": f"fuzzyrules trend {where}"}


def distributions(run: StoredRun) -> list[dict[str, Any]]:
    return [_distribution(run, level) for level in run.manifest["levels"]]


def _distribution(run: StoredRun, level: LevelRecord) -> dict[str, Any]:
    """Bin a level's supports, in the unit of its β: a support, or a percentage of the rows."""
    beta, rows = run.settings.beta_of(level["level"]), run.manifest["rows"]
    entry = run.entry(level_stage(level["level"]))
    met = (
        entry.scan(CANDIDATES).select("support", "frequent").filter(pl.col("support") > 0).collect()
    )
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
        "floor": floor_of(entry.facts),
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
