"""A seeded source that gains a file of flights each day."""

import numpy as np
import polars as pl
import pytest

import fuzzyrules

ROWS = 600
CARRIERS = ["AA", "B6", "DL", "UA"]
SETTINGS = {"lambda_": 4, "beta": "1%", "min_confidence": 0.3, "max_level": 3}
PLANTED = {
    "antecedent": [{"dimension": "carrier", "value": "UA"}],
    "consequent": [{"dimension": "status", "value": "on time"}],
}


def flights(day, rows=ROWS, punctuality=0.9, seed=0):
    """`punctuality` is the chance that UA is on time. Every other chance is the same each day."""
    generator = np.random.default_rng([seed, day])
    carrier = generator.integers(4, size=rows)
    at_hub = generator.random(rows) < 0.6
    origin = np.where(at_hub, carrier % 3, generator.integers(3, size=rows))
    on_time = generator.random(rows) < np.array([0.5, 0.6, 0.7, punctuality])[carrier]
    return pl.DataFrame(
        {
            "flight": [f"{day}-{number}" for number in range(rows)],
            "carrier": np.array(CARRIERS)[carrier],
            "origin": np.array(["EWR", "JFK", "LGA"])[origin],
            "status": np.where(on_time, "on time", "late"),
            "cabin": np.where(generator.random(rows) < 0.93, "economy", "mixed"),
            "haul": np.where(generator.random(rows) < 0.3 + 0.2 * origin, "short", "long"),
        }
    )


class Month:
    def __init__(self, folder, **settings):
        self.days, self.store, self.out = folder / "days", folder / "store", folder / "out"
        self.settings, self.today = SETTINGS | {"store": self.store, "out": self.out} | settings, 0
        self.days.mkdir()

    def add(self, table=None, **changes):
        self.today += 1
        path = self.days / f"{self.today:02}.csv"
        (flights(self.today, **changes) if table is None else table).write_csv(path)
        return path

    def mine(self, **changes):
        return fuzzyrules.mine(self.days, **self.settings | changes)

    def night(self, table=None, **changes):
        self.add(table, **changes)
        return self.mine()

    def published(self):
        return {path.name: path.read_bytes() for path in self.out.iterdir()}


def failed(manifest):
    return {check["name"]: check["detail"] for check in manifest["checks"] if not check["passed"]}


def held(month, **changes):
    """Mine, and return the failed checks of the run that must be held."""
    before = month.published()
    with pytest.raises(fuzzyrules.HeldError) as raised:
        month.mine(**changes)
    assert month.published() == before
    return failed(raised.value.manifest)


def with_typo(table):
    first = pl.int_range(pl.len()) == 0
    return table.with_columns(carrier=pl.when(first).then(pl.lit("UAA")).otherwise("carrier"))
