"""The nightly checks on real nights: how many ordinary ones they hold, and how many bad ones."""

import random
import shutil
from collections import Counter
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

import fuzzyrules
from benchmarks.replay import (
    FAULTS_OF_ANY_SOURCE,
    Fault,
    Job,
    failed_checks,
    flights_by_day,
    mostly_empty,
    rewritten,
    scaled,
    swapped,
    with_columns,
)
from benchmarks.tables import Tables
from benchmarks.timing import Contestant, race, verdict

END_OF_JANUARY, BLIZZARD, END_OF_YEAR = date(2013, 1, 31), date(2013, 2, 8), date(2013, 12, 31)
NIGHTS_WITH_FAULTS = 10
FIVE_COLUMNS = """
include = ["carrier", "origin", "distance", "dep_delay", "arr_delay"]
missing = ["NA"]
lambda = 20
weighting = "none"
beta = "1%"
max_level = 3
columns.distance.cuts = [500, 1200]
columns.dep_delay.cuts = [0, 15]
columns.arr_delay.cuts = [0, 15]
"""
SELECTED_ROWS = f"""{FIVE_COLUMNS}
where = "origin IN ('JFK', 'LGA')"
window = {{ column = "time_hour", days = 28 }}
"""
FLIGHT_FAULTS: dict[str, Fault] = {
    "a column of markers": with_columns(arr_delay=pl.lit("NA")),
    "a column mostly empty": mostly_empty("dep_delay"),
    "a constant column": with_columns(dep_delay=pl.lit("0")),
    "delays in seconds": scaled("dep_delay", 60),
    "distances in kilometres": scaled("distance", 1.609),
    "carrier and origin swapped": swapped("carrier", "origin"),
    "the two delays swapped": swapped("dep_delay", "arr_delay"),
    "an airport gone": rewritten(lambda rows: rows.filter(pl.col("origin") != "LGA")),
    "a column in lower case": with_columns(origin=pl.col("origin").str.to_lowercase()),
    "one value renamed": with_columns(carrier=pl.col("carrier").replace("UA", "United")),
    **FAULTS_OF_ANY_SOURCE,
}
_IN_THE_FUTURE = pl.when(pl.int_range(pl.len()) < 5).then(pl.lit("2014-06-01T10:00:00Z"))
SELECTION_FAULTS: dict[str, Fault] = {
    "five rows in the future": with_columns(time_hour=_IN_THE_FUTURE.otherwise("time_hour")),
    "all rows skipped": with_columns(origin=pl.col("origin").str.to_lowercase()),
}
BAKERY_FAULTS: dict[str, Fault] = {
    "no coffee": rewritten(lambda rows: rows.filter(pl.col("Item") != "Coffee")),
    "only bread": with_columns(Item=pl.lit("Bread")),
    "items mostly empty": mostly_empty("Item"),
    "items in upper case": with_columns(Item=pl.col("Item").str.to_uppercase()),
    **FAULTS_OF_ANY_SOURCE,
}
STEADY_RULE = {
    "antecedent": [{"dimension": "carrier", "value": "EV"}],
    "consequent": [{"dimension": "origin", "value": "EWR"}],
}


def steady_rule_falls(job: Job) -> None:
    """Move two thirds of ExpressJet's 120 daily flights from Newark to LaGuardia."""
    holds = (pl.col("carrier") == "EV") & (pl.col("origin") == "EWR")
    is_moved = holds & (holds.cum_sum() % 3 > 0)
    with_columns(origin=pl.when(is_moved).then(pl.lit("LGA")).otherwise("origin"))(job)


def leads(manifest: Any) -> bool:
    return any(STEADY_RULE.items() <= change.items() for change in manifest["notable"][:1])


def flights(tables: Tables, repeats: int) -> None:
    days = flights_by_day()
    jobs = {
        "five columns": (FIVE_COLUMNS, FLIGHT_FAULTS, 0.05),
        "init's file": (None, FLIGHT_FAULTS, 0.1),
        "five columns, with where and a window": (SELECTED_ROWS, SELECTION_FAULTS, 0.05),
    }
    for number, (name, (settings, faults, most_notable)) in enumerate(jobs.items()):
        print(f"  {name}")
        job = Job(tables.scratch / str(number), days)
        job.first_load(END_OF_JANUARY, settings)
        replay(job, END_OF_YEAR, faults, plants_a_fall=faults is FLIGHT_FAULTS)
        verdict(
            "share of nights with a notable change",
            len(job.notable) / job.nights,
            most=most_notable,
        )
        print(f"  the blizzard: held {BLIZZARD in job.held}, notable {BLIZZARD in job.notable}")


def bakery(tables: Tables, repeats: int) -> None:
    """Order lines, with few on some days and none on holidays, and with many equal rows."""
    lines = pl.read_csv(tables.find("bakery.csv"), infer_schema=False)
    by_day = lines.group_by(pl.col("Date").str.to_date("%d-%m-%Y").alias("day"))
    job = Job(tables.scratch, dict(sorted((day, rows) for (day,), rows in by_day)))
    job.first_load(date(2016, 11, 30), None)
    replay(job, max(job.days), BAKERY_FAULTS, plants_a_fall=False)
    verdict("share of nights with a notable change", len(job.notable) / job.nights, most=0.1)


def replay(job: Job, until: date, faults: dict[str, Fault], *, plants_a_fall: bool) -> None:
    nights = [day for day in job.days if job.today < day <= until]
    trials = {**faults, **({"a fall": steady_rule_falls} if plants_a_fall else {})}
    chosen = {name: random.Random(name).sample(nights, NIGHTS_WITH_FAULTS) for name in trials}
    caught, by_checks = Counter[str](), {name: Counter[str]() for name in trials}
    for day in job.each_night(until):
        for name in (name for name in trials if day in chosen[name]):
            manifest = job.try_out(trials[name])
            caught[name] += manifest["status"] == "held" if name in faults else leads(manifest)
            by_checks[name].update(list(failed_checks(manifest)))
    for name in faults:
        checks = ", ".join(f"{check} {times}" for check, times in by_checks[name].most_common())
        verdict(f"{name} ({checks}), held of 10", caught[name], least=9)
    if plants_a_fall:
        verdict("a steady rule falls to a third, first of 10", caught["a fall"], least=10)
    for day, failed in job.held.items():
        print(f"  held {day}: {', '.join(failed)}. {next(iter(failed.values()))[:150]}")
    print(f"  notable: {', '.join(f'{day:%d %b}' for day in job.notable)}")
    verdict(f"share of {job.nights} ordinary nights held", len(job.held) / job.nights, most=0.02)


def last_night(tables: Tables, repeats: int) -> None:
    """Every night before the 365th is really run and kept, so the store is as it would be."""
    days = flights_by_day()
    for name, settings in (("five columns", FIVE_COLUMNS), ("init's file", None)):
        job = Job(tables.scratch / str(settings is None), days, keep_runs=None)
        job.first_load(END_OF_JANUARY, settings)
        for day in job.each_night(END_OF_YEAR):
            if day == END_OF_YEAR:
                before = shutil.copytree(job.folder / "state", job.folder / "before")
        pl.concat(days.values()).write_csv(job.folder / "year.csv")
        cold = job.folder / "cold.toml"
        cold.write_text(job.toml.read_text().replace('"days"', '"year.csv"'))
        warm_up = partial(_warm_up, job.toml)
        contestants = {
            "one file, cold": Contestant(
                partial(_mine, cold, job.folder / "cold"),
                warm_up,
                partial(shutil.rmtree, job.folder / "cold", ignore_errors=True),
            ),
            "night 365": Contestant(
                partial(_mine, job.toml, job.folder / "state"),
                warm_up,
                partial(_restore, before, job.folder / "state"),
            ),
        }
        whole, night = race(contestants, repeats).values()
        verdict(f"{name}: share of the cold run", night.seconds / whole.seconds, most=1)


def _mine(toml: Path, state: Path) -> None:
    places = {"store": state / "store", "out": state / "out"}
    fuzzyrules.mine(toml, report=False, **places)


def _warm_up(toml: Path) -> None:
    """Run two nights of a small job with the same settings."""
    shutil.rmtree(folder := toml.with_name("warm"), ignore_errors=True)
    (folder / "days").mkdir(parents=True)
    shutil.copy(toml, folder)
    for count, path in enumerate(sorted(toml.with_name("days").iterdir())[:20], 1):
        shutil.copy(path, folder / "days")
        if count > 18:
            _mine(folder / toml.name, folder)
    _mine(toml.with_name("cold.toml"), folder / "cold")


def _restore(saved: Path, live: Path) -> None:
    shutil.rmtree(live, ignore_errors=True)
    shutil.copytree(saved, live)
