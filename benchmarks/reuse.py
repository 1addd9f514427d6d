"""What the store saves, beside peers that start again: another β, and one more night."""

from functools import partial
from pathlib import Path

import polars as pl

from benchmarks import ours, peers, supermarket
from benchmarks.itemsets import CASES, PYFIM, US, as_contestants, beside_peers
from benchmarks.tables import Tables
from benchmarks.timing import Contestant, Timing, race, verdict

TALL = CASES["tall"]
DAYS = 30
HIGHER_BETA = "6%"
SUPERMARKET_BETA = 20


def rerun(tables: Tables, repeats: int) -> None:
    """Raise β_3 from 5% to 6%, and lower it from 6% to 5%, with the other levels at 5%.

    Each starts from a store that has seen only the other β, so lowering has to count the new
    candidates of levels 4 and 5.
    """
    table, folder = TALL.path(tables), tables.scratch / US
    head, problem = tables.head(table), TALL.problem(table)
    low, high = tables.scratch / "low", tables.scratch / "high"
    (cold,) = race({"cold": ours.cold(table, head, low, TALL.settings)}, repeats).values()
    ours.mine(table, high, {**TALL.settings, "beta_at": {3: HIGHER_BETA}})
    filtering = {
        f"PyFIM {algorithm}": partial(peers.pyfim_raised, algorithm, 3, HIGHER_BETA)
        for algorithm in ("fpgrowth", "eclat")
    }
    for change, earlier, beta, miners, most in (
        ("raised", low, HIGHER_BETA, filtering, 1 / 20),
        ("lowered", high, TALL.beta, PYFIM, float("inf")),
    ):
        print(f"  β_3 {change} to {beta}")
        work = partial(ours.rerun, folder, {"beta_at": {3: beta}})
        again = ours.after(earlier, work, head, folder, TALL.settings)
        rivals = as_contestants(miners, problem, head, tables)
        _beside_peers_and_cold(again, rivals, cold, tables, repeats, most)


def nightly(tables: Tables, repeats: int) -> None:
    days = tables.scratch / "days"
    days.mkdir()
    for day, rows in enumerate(tables.draws([TALL.resampled_rows // DAYS] * (DAYS + 1))):
        rows.write_parquet(days / f"day-{day:02}.parquet")
    head = tables.head(days / "day-00.parquet")
    rivals = as_contestants(PYFIM, TALL.problem(days), head, tables)
    _last_day(days, head, TALL.settings, rivals, tables, repeats, most=1 / 5)


def nightly_supermarket(tables: Tables, repeats: int) -> None:
    """The new day is 31 December. The few lines after midnight are left out, as no whole day."""
    days, time = tables.scratch / "days", pl.col("transaction_timestamp").dt
    days.mkdir()
    lines = pl.read_parquet(supermarket.lines()).filter(time.year() == 2017)
    for (day,), rows in lines.group_by(time.date().alias("day")):
        rows.write_parquet(days / f"{day}.parquet")
    head = tables.head(supermarket.lines())
    rivals = supermarket.as_contestants(days, SUPERMARKET_BETA, head, tables)
    _last_day(days, head, supermarket.settings(SUPERMARKET_BETA), rivals, tables, repeats)


def _last_day(
    days: Path,
    head: Path,
    settings: ours.Settings,
    rivals: dict[str, Contestant],
    tables: Tables,
    repeats: int,
    most: float = float("inf"),
) -> None:
    past, whole, folder = tables.scratch / "past", tables.scratch / "cold", tables.scratch / US
    *earlier, last = sorted(days.iterdir())
    withheld = last.rename(tables.scratch / last.name)
    ours.mine(days, past, settings)
    withheld.rename(last)
    name = f"{len(earlier) + 1} files, cold"
    (cold,) = race({name: ours.cold(days, head, whole, settings)}, repeats).values()
    print("  with only the last file new")
    tonight = ours.after(past, partial(ours.mine, days, folder, settings), head, folder, settings)
    _beside_peers_and_cold(tonight, rivals, cold, tables, repeats, most)
    if not ours.itemsets(whole).equals(ours.itemsets(folder)):
        raise SystemExit("The nightly run disagrees with the cold one.")


def _beside_peers_and_cold(
    us: Contestant,
    rivals: dict[str, Contestant],
    cold: Timing,
    tables: Tables,
    repeats: int,
    most: float,
) -> None:
    we, _, _ = beside_peers(us, rivals, tables, repeats, times_faster=0)
    _tell_work(tables.scratch / US)
    verdict("share of the cold run", we.seconds / cold.seconds, most=most)


def _tell_work(folder: Path) -> None:
    run = ours.manifest(folder)
    counted = sum(level["counted"] for level in run["levels"])
    print(f"  it read {run['rows_read']:,} rows and counted {counted:,} candidates")
