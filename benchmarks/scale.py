"""How time and memory grow with the rows, and what degrees cost."""

from benchmarks import ours
from benchmarks.itemsets import CASES
from benchmarks.tables import Tables
from benchmarks.timing import race, verdict

TALL = CASES["tall"]
MOST_REPEATS = 3
CUTS = {"age": [30, 55], "hours-per-week": [35, 45], "capital-gain": [0, 7298]}
CUTS |= {"capital-loss": [0, 1900], "fnlwgt": [120_000, 240_000]}


def hundred_million(tables: Tables, repeats: int) -> None:
    contestants = {}
    for rows in (TALL.resampled_rows, 10 * TALL.resampled_rows):
        table, folder = tables.resampled(rows), tables.scratch / "cold"
        contestants[f"{rows:,} rows"] = ours.cold(table, tables.head(table), folder, TALL.settings)
    small, large = race(contestants, min(repeats, MOST_REPEATS)).values()
    verdict("times as long", large.seconds / small.seconds, most=12)
    verdict("GB at the peak", large.peak_bytes / 1e9, most=4)


def graded(tables: Tables, repeats: int) -> None:
    table, contestants = tables.parquet("adult"), {}
    ways = {
        "cuts": {name: {"cuts": cuts} for name, cuts in CUTS.items()},
        "labels": {name: {"fuzzy": 3} for name in CUTS},
    }
    for way, columns in ways.items():
        settings = CASES["adult"].settings | {"beta": "0.5%", "columns": columns}
        contestants[way] = ours.cold(table, tables.head(table), tables.scratch / way, settings)
    costs = {}
    for way, timing in race(contestants, repeats).items():
        levels = ours.manifest(tables.scratch / way)["levels"]
        candidates = sum(level["candidates"] for level in levels)
        costs[way] = timing.seconds / candidates
        print(f"  with {way}: {candidates:,} candidates, {costs[way] * 1e6:.2f} µs each")
    verdict("times the cost of a crisp candidate", costs["labels"] / costs["cuts"], most=10)
