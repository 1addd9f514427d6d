"""Tables of awkward shapes beside plain ones, as whole processes, from CSV and from Parquet."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import generated, ours, processes
from benchmarks.generated import write
from benchmarks.tables import Tables
from benchmarks.timing import Contestant, Timing, race, verdict

FORMATS = ("parquet", "csv")
DAY_ROWS = 900
NIGHTLY = "--beta 0.5% --max-level 3 --keep-runs 30"
CUTS = "--columns x0={cuts=[-1,1]} --columns x1={cuts=[0]} --columns x2={cuts=[-0.5,0.5]}"


def _pair(repeats: int, plain: Path, awkward: Path, flags: str = "") -> list[Timing]:
    """Time a cold run on each source. Its folder is named after it."""
    runs = {path.name: processes.cold(path, _folder(path), flags) for path in (plain, awkward)}
    return list(race(runs, repeats).values())


def _folder(source: Path) -> Path:
    return source.with_name(f"run-of-{source.name}")


def _require_same_itemsets(one: Path, other: Path) -> None:
    if not ours.itemsets(one).equals(ours.itemsets(other)):
        raise SystemExit(f"The itemsets of {one.name} and {other.name} differ.")


def floats(tables: Tables, repeats: int) -> None:
    table, names = generated.floats(1_000_000, 10), pl.Series(["low", "medium", "high"])
    cut = pl.DataFrame({x.name: names.gather(np.digitize(x, [-0.43, 0.43])) for x in table})
    for kind in FORMATS:
        paths = (
            write(cut, tables.scratch / f"cut.{kind}"),
            write(table, tables.scratch / f"floats.{kind}"),
        )
        plain, awkward = _pair(repeats, *paths, "--fuzzy 3")
        for name, labelling in ours.manifest(_folder(paths[1]))["labels"].items():
            low, middle, high = np.quantile(table[name], [0.25, 0.5, 0.75], method="inverted_cdf")
            if labelling["labels"]["medium"] != [low, middle, middle, high]:
                raise SystemExit(f"The break points of {name} are not its quartiles.")
        verdict("times as long", awkward.seconds / plain.seconds, most=2.5)
        verdict("GB at the peak", awkward.peak_bytes / 1e9, most=1)


def ids(tables: Tables, repeats: int) -> None:
    table = generated.events(4_000_000)
    for kind in FORMATS:
        small = write(table.drop("id", "at", "note"), tables.scratch / f"small.{kind}")
        events = write(table, tables.scratch / f"events.{kind}")
        plain, awkward = _pair(repeats, small, events)
        _require_same_itemsets(_folder(small), _folder(events))
        sizes = [column["cardinality"] for column in ours.manifest(_folder(events))["dimensions"]]
        if sizes != [column.n_unique() for column in table]:
            raise SystemExit("The cardinalities are wrong.")
        verdict("times as long", awkward.seconds / plain.seconds, most=2)
        verdict("times the memory", awkward.peak_bytes / plain.peak_bytes, most=2)
    path = generated.write_events(tables.scratch / "forty-million.parquet", 40_000_000)
    (large,) = race({path.name: processes.cold(path, _folder(path), is_compiled=True)}, 1).values()
    verdict("GB at the peak", large.peak_bytes / 1e9, most=3)


def wide(tables: Tables, repeats: int) -> None:
    narrow = write(generated.small_columns(1_000_000, 20), tables.scratch / "20-columns.csv")
    broad = write(generated.small_columns(10_000, 2_000), tables.scratch / "2000-columns.csv")
    plain, awkward = _pair(repeats, narrow, broad, "--max-level 1")
    verdict("times as long", awkward.seconds / plain.seconds, most=2)


def many_files(tables: Tables, repeats: int) -> None:
    table = generated.small_columns(200_000, 10)
    for kind in FORMATS:
        one, many = write(table, tables.scratch / f"one.{kind}"), tables.scratch / f"1000-{kind}"
        for number, rows in enumerate(table.iter_slices(200)):
            write(rows, many / f"{number:04}.{kind}")
        plain, awkward = _pair(repeats, one, many)
        _require_same_itemsets(_folder(one), _folder(many))
        verdict("times as long", awkward.seconds / plain.seconds, most=2.5)
        verdict("times the store", _store_bytes(many) / _store_bytes(one), most=3)


def _store_bytes(source: Path) -> int:
    return sum(path.stat().st_size for path in (_folder(source) / "store").rglob("*.*"))


def year_of_nights(tables: Tables, repeats: int) -> None:
    """Every night before the 30th and the 365th is really run, so the store is as it would be."""
    scratch, rows = tables.scratch, 365 * DAY_ROWS
    table = generated.small_columns(rows, 8).hstack(generated.floats(rows, 3))
    cuts = {"x0": [-1, 1], "x1": [0], "x2": [-0.5, 0.5]}
    settings = {"beta": "0.5%", "max_level": 3, "keep_runs": 30}
    settings["columns"] = {name: {"cuts": points} for name, points in cuts.items()}
    flags, live, contestants = f"{NIGHTLY} {CUTS}", scratch / "live", {}
    for night, day in enumerate(table.iter_slices(DAY_ROWS), 1):
        live.mkdir(exist_ok=True)
        write(day, live / f"days/{night:03}.csv")
        if night in (30, 365):
            saved = shutil.copytree(live, scratch / f"before-{night}")
            contestants[f"night {night}"] = Contestant(
                processes.run(live / "days", live, flags), before=partial(_restore, saved, live)
            )
        ours.mine(live / "days", live, settings)
    whole = write(table, scratch / "year.csv")
    contestants["one file, cold"] = processes.cold(whole, _folder(whole), flags)
    early, late, cold = race(contestants, repeats).values()
    _require_same_itemsets(live, _folder(whole))
    print(f"  night 365 read {ours.manifest(live)['rows_read']:,} rows")
    verdict("share of the cold run", late.seconds / cold.seconds, most=1)
    verdict("times night 30", late.seconds / early.seconds, most=2)


def _restore(saved: Path, live: Path) -> None:
    shutil.rmtree(live)
    shutil.copytree(saved, live)
