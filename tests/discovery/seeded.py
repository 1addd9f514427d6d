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


def noise(seed):
    """Columns of many kinds and shapes, none of which has to do with `y`."""
    random = np.random.default_rng(seed)
    rows = int(random.choice([60, 300, 1000, 3000]))
    kinds = [
        lambda: random.choice(["yes", "no"], rows),
        lambda: random.choice(["yes", "no"], rows, p=[0.06, 0.94]),
        lambda: random.choice(list("abc"), rows),
        lambda: random.normal(size=rows),
        lambda: random.lognormal(sigma=1.5, size=rows),
        lambda: random.standard_t(2, rows),
        lambda: random.exponential(size=rows) * (random.random(rows) < 0.3),
        lambda: random.poisson(3, rows),
        lambda: np.char.add("v", random.zipf(1.5, rows).clip(max=15).astype(str)),
    ]
    columns = {f"x{n}": kinds[random.integers(len(kinds))]() for n in range(random.integers(3, 16))}
    return pl.DataFrame(columns).with_columns(y=kinds[seed % 7]())
