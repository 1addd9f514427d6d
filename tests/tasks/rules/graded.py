"""A seeded table with ramps, and its degrees worked out from the definitions."""

from functools import reduce

import numpy as np
import polars as pl

INF = float("inf")
RAMPS = {"high": [20, 80, INF, INF], "low": [-INF, -INF, 20, 80]}
PLAIN = {"beta": 2, "weighting": "none", "min_confidence": 0, "max_consequent": 1, "max_level": 3}
GRADED = PLAIN | {
    "columns": {name: {"labels": RAMPS} for name in ("a", "b", "c", "level")},
    "include": ["a", "b", "c", "kind", "level", "outcome"],
    "antecedent": ["a", "b", "c", "kind"],
}
TNORMS = {
    "min": np.minimum,
    "product": lambda a, b: np.floor(np.rint(a * 1e4) * np.rint(b * 1e4) / 1e4 + 0.5) / 1e4,
    "lukasiewicz": lambda a, b: np.maximum(a + b - 1, 0),
}


def planted(rows=1500, seed=0, effect=1.0):
    """`amount`, `level` and `outcome` rise with a and b together, and with kind=x. c is idle."""
    random = np.random.default_rng(seed)
    table = pl.DataFrame(random.integers(0, 101, (rows, 3)), ["a", "b", "c"], orient="row")
    table = table.with_columns(kind=random.choice(["x", "y", "z"], rows))
    cause = 3 * degrees(table, [("a", "high"), ("b", "high")]) + degrees(table, [("kind", "x")])
    noisy = effect * cause[:, None] + random.normal(size=(rows, 3))
    return table.with_columns(
        amount=noisy[:, 0] * 100,
        level=(noisy[:, 1] * 20 + 30).round(),
        outcome=np.where(noisy[:, 2] > 1, "yes", "no"),
    )


def degrees(table, items, tnorm="product"):
    def of_item(name, value):
        if value not in RAMPS:
            return (table[name] == value).to_numpy() * 1.0
        high = np.round(np.clip((table[name].to_numpy() - 20) / 60, 0, 1), 4)
        return high if value == "high" else 1 - high

    return reduce(TNORMS[tnorm], (of_item(*item) for item in sorted(items)), np.ones(len(table)))
