"""What the store saves: a re-run with another β, and one more night."""

from functools import partial
from pathlib import Path

from benchmarks import ours
from benchmarks.itemsets import CASES
from benchmarks.tables import Tables
from benchmarks.timing import race, verdict

TALL = CASES["tall"]
DAYS = 30


def rerun(tables: Tables, repeats: int) -> None:
    table = TALL.path(tables)
    head, cold, again = tables.head(table), tables.scratch / "cold", tables.scratch / "again"
    raise_beta = partial(ours.rerun, again, {"beta_at": {3: "6%"}})
    contestants = {
        "cold": ours.cold(table, head, cold, TALL.settings),
        "β_3 raised from 5% to 6%": ours.after(cold, raise_beta, head, again, TALL.settings),
    }
    first, second = race(contestants, repeats).values()
    _tell_work(again)
    verdict("share of the cold run", second.seconds / first.seconds, most=1 / 20)


def nightly(tables: Tables, repeats: int) -> None:
    days, past = tables.scratch / "days", tables.scratch / "past"
    cold, tonight = tables.scratch / "cold", tables.scratch / "tonight"
    days.mkdir()
    for day, rows in enumerate(tables.draws([TALL.resampled_rows // DAYS] * (DAYS + 1))):
        if day == DAYS:
            ours.mine(days, past, TALL.settings)
        rows.write_parquet(days / f"day-{day:02}.parquet")
    head, one_more = tables.head(days / "day-00.parquet"), partial(ours.mine, days, tonight)
    contestants = {
        f"{DAYS + 1} files, cold": ours.cold(days, head, cold, TALL.settings),
        "the last file new": ours.after(
            past, partial(one_more, TALL.settings), head, tonight, TALL.settings
        ),
    }
    first, second = race(contestants, repeats).values()
    if not ours.itemsets(cold).equals(ours.itemsets(tonight)):
        raise SystemExit("The nightly run disagrees with the cold one.")
    _tell_work(tonight)
    verdict("share of the cold run", second.seconds / first.seconds, most=1 / 5)


def _tell_work(folder: Path) -> None:
    run = ours.manifest(folder)
    counted = sum(level["counted"] for level in run["levels"])
    print(f"  it read {run['rows_read']:,} rows and counted {counted:,} candidates")
