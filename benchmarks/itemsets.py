"""Frequent itemsets from file to file, beside the peers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks import ours, peers, processes
from benchmarks.peers import Problem
from benchmarks.tables import CENSUS, Tables
from benchmarks.timing import Contestant, Timing, Work, race, verdict

Peer = Callable[[Problem, Path], None]

PYFIM: dict[str, Peer] = {
    "PyFIM fpgrowth": partial(peers.pyfim, "fpgrowth"),
    "PyFIM eclat": partial(peers.pyfim, "eclat"),
}
OTHER_PEERS: dict[str, dict[str, Peer]] = {
    "all": {
        "rusket fpgrowth": partial(peers.rusket, "fpgrowth"),
        "rusket eclat": partial(peers.rusket, "eclat"),
        "mlxtend fpgrowth": peers.mlxtend,
    },
    "closed": {},  # rusket's LCM gives 74,061 itemsets on mushroom, where PyFIM gives 51,639
    "maximal": {},
}
US = "fuzzyrules"


@dataclass(frozen=True)
class Case:
    table: str
    lambda_: int
    beta: str
    levels: int
    times_faster: float
    resampled_rows: int = 0
    itemsets: str = "all"
    most_gigabytes: float = float("inf")

    def path(self, tables: Tables) -> Path:
        rows = self.resampled_rows
        return tables.resampled(rows) if rows else tables.parquet(self.table)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "lambda_": self.lambda_,
            "beta": self.beta,
            "max_level": self.levels,
            "weighting": "none",
            "rules": False,
            "itemsets": self.itemsets,
        }

    @property
    def flags(self) -> str:
        limits = f"--lambda {self.lambda_} --beta {self.beta} --max-level {self.levels}"
        return f"{limits} --weighting none --no-rules --itemsets {self.itemsets}"

    def problem(self, table: Path) -> Problem:
        sizes = pl.scan_parquet(table).select(pl.all().n_unique()).collect(engine="streaming")
        columns = [column.name for column in sizes if column.item() <= self.lambda_]
        return Problem(table, tuple(columns), self.beta, self.levels, itemsets=self.itemsets)


CASES = {
    "adult": Case("adult", 16, "0.1%", 16, 1),
    "mushroom": Case("mushroom", 12, "5%", 12, 1),
    "connect4": Case("connect4", 5, "30%", 5, 1),
    "census": Case(CENSUS, 10, "5%", 5, 1),
    "tall": Case(CENSUS, 10, "5%", 5, 4, resampled_rows=10_000_000),
    "closed-mushroom": Case("mushroom", 12, "82", 23, 0.5, itemsets="closed"),
    "closed-connect4": Case("connect4", 5, "70%", 43, 1, itemsets="closed"),
    "maximal-chess": Case("chess", 5, "35%", 37, 0.5, itemsets="maximal", most_gigabytes=2),
}


def benchmark(case: Case, tables: Tables, repeats: int) -> None:
    table, folder = case.path(tables), tables.scratch / US
    head = tables.head(table)
    rivals = as_contestants(PYFIM | OTHER_PEERS[case.itemsets], case.problem(table), head, tables)
    cold = ours.cold(table, head, folder, case.settings)
    we, name, fastest = beside_peers(cold, rivals, tables, repeats, case.times_faster)
    verdict("GB at the peak", we.peak_bytes / 1e9, most=case.most_gigabytes)
    if case.resampled_rows:
        verdict("share of its memory", we.peak_bytes / fastest.peak_bytes, most=0.5)
    whole = processes.cold(table, folder, case.flags, is_compiled=True)
    beside_whole_process(whole, name, rivals[name].work, tables, repeats)


def as_contestants(
    miners: Mapping[str, Peer], problem: Problem, head: Path, tables: Tables
) -> dict[str, Contestant]:
    small = replace(problem, table=head, levels=ours.WARM_UP_LEVELS)
    return {
        name: Contestant(
            partial(peer, problem, tables.scratch / name),
            partial(peer, small, tables.scratch / "warm"),
            is_peer=True,
        )
        for name, peer in miners.items()
    }


def beside_peers(
    us: Contestant, rivals: dict[str, Contestant], tables: Tables, repeats: int, times_faster: float
) -> tuple[Timing, str, Timing]:
    """Return our timing, and the fastest peer's name and timing.

    Each contestant leaves its answer in the scratch folder, under its name.
    """
    timings = race({US: us, **rivals}, repeats)
    we = timings.pop(US)
    finished = {name: timing for name, timing in timings.items() if not timing.failure}
    check_agreement(tables.scratch / US, list(finished), tables.scratch)
    name, fastest = min(finished.items(), key=lambda pair: pair[1].seconds)
    verdict(f"times faster than {name}", fastest.seconds / we.seconds, least=times_faster)
    return we, name, fastest


def beside_whole_process(
    whole: Contestant, name: str, work: Work, tables: Tables, repeats: int
) -> None:
    """Time our command beside a process that runs the fastest peer, imports and all."""
    contestants = {
        f"{US}, process": whole,
        f"{name}, process": processes.peer(work, tables.scratch),
    }
    we, they = race(contestants, repeats).values()
    verdict("times faster as a process", they.seconds / we.seconds)


def check_agreement(run: Path, names: list[str], folder: Path) -> None:
    mined, rows = _comparable(run / "out/itemsets.parquet"), ours.manifest(run)["rows"]
    for name in names:
        theirs = _comparable(folder / name)
        # PyFIM omits an itemset that is in every row.
        expected = mined.filter(pl.col("count") < rows) if name.startswith("PyFIM") else mined
        if not theirs.equals(expected):
            raise SystemExit(f"{name} disagrees: {theirs.height} itemsets to our {mined.height}.")
    print(f"  all that finished agree on {mined.height:,} itemsets and their counts")


def digest(table: pl.LazyFrame, column: str) -> pl.Expr:
    """An itemset as the sum of its items' hashes, which no order of items changes."""
    item = pl.element().cast(pl.String)
    if isinstance(getattr(table.collect_schema()[column], "inner", None), pl.Struct):
        item = pl.format("{}={}", *map(pl.element().struct.field, ("dimension", "value")))
    return pl.col(column).list.eval(item.hash() // 64).list.sum()


def _comparable(path: Path) -> pl.DataFrame:
    itemsets = pl.scan_parquet(path)
    counted = itemsets.select(digest(itemsets, "items"), pl.col("count").cast(pl.Int64))
    return counted.sort(pl.all()).collect()
