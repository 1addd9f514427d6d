"""A real supermarket's year of order lines, as they come, beside the peers."""

from pathlib import Path
from typing import Any

import polars as pl

from benchmarks import baskets, ours, processes
from benchmarks.itemsets import US, beside_peers, beside_whole_process
from benchmarks.tables import Tables, journey_folder
from benchmarks.timing import Contestant, race, verdict

TIMES_FASTER = {100: 0.5, 20: 1, 14: 1.5}
FLAGS = "--group-by basket_id --items product_id --include product_id --weighting none --no-rules"


def lines() -> Path:
    return journey_folder() / "transactions.parquet"


def settings(beta: int) -> dict[str, Any]:
    shape = {"group_by": "basket_id", "items": "product_id", "include": ["product_id"]}
    return shape | {"beta": beta, "weighting": "none", "rules": False}


def as_contestants(path: Path, beta: int, head: Path, tables: Tables) -> dict[str, Contestant]:
    rivals = baskets.as_contestants(path, str(beta), head, tables)
    if beta < max(TIMES_FASTER):  # with so many frequent products it takes minutes
        del rivals["rusket eclat"]
    return rivals


def year(tables: Tables, repeats: int) -> None:
    path, folder = lines(), tables.scratch / US
    head = tables.head(path)
    _ten_times(path, head, tables, repeats)
    for beta, times_faster in TIMES_FASTER.items():
        print(f"  at β {beta}")
        rivals = as_contestants(path, beta, head, tables)
        cold = ours.cold(path, head, folder, settings(beta))
        we, name, _ = beside_peers(cold, rivals, tables, repeats, times_faster)
        verdict("GB at the peak", we.peak_bytes / 1e9, most=2)
        whole = processes.cold(path, folder, f"{FLAGS} --beta {beta}", is_compiled=True)
        beside_whole_process(whole, name, rivals[name].work, tables, repeats)


def _ten_times(path: Path, head: Path, tables: Tables, repeats: int) -> None:
    """Ten copies of each basket, under new ids, have the same itemsets at ten times the β."""
    once, tenfold = tables.scratch / "once", tables.scratch / "tenfold"
    copies = (pl.scan_parquet(path).with_columns(pl.col("basket_id") * 10 + i) for i in range(10))
    pl.concat(copies).sink_parquet(copied := tables.scratch / "tenfold.parquet")
    contestants = {
        "the year at β 100": ours.cold(path, head, once, settings(100)),
        "ten times the lines and β": ours.cold(copied, head, tenfold, settings(1000)),
    }
    small, large = race(contestants, repeats).values()
    expected = ours.itemsets(once).select("items", pl.col("count") * 10)
    if not ours.itemsets(tenfold).select("items", "count").equals(expected):
        raise SystemExit("Ten times the lines do not give ten times the counts.")
    verdict("times as long", large.seconds / small.seconds, most=12)
