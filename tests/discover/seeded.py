"""Seeded tables in which it is known what leads to the outcome."""

import numpy as np
import polars as pl


def customers(rows=4000, seed=0):
    """Churn is likely with over 5 calls, or on a monthly plan in the north. The rest is noise."""
    random = np.random.default_rng(seed)
    table = pl.DataFrame(
        {
            "calls": random.integers(0, 9, rows),
            "plan": random.choice(["monthly", "yearly"], rows),
            "region": random.choice(["north", "south", "west"], rows),
            "colour": random.choice(["red", "green", "blue", "black"], rows),
            "height": random.normal(170, 10, rows).round(1),
        }
    )
    is_exposed = (table["plan"] == "monthly") & (table["region"] == "north")
    chance = np.where(table["calls"] > 5, 0.6, np.where(is_exposed, 0.45, 0.08))
    return table.with_columns(churn=np.where(random.random(rows) < chance, "yes", "no"))


def independent(seed, rows=600, columns=8, values=3):
    random = np.random.default_rng(seed)
    cells = random.choice(list("abcdefgh")[:values], (rows, columns))
    return pl.DataFrame(cells).with_columns(size=random.normal(size=rows).round(2))
