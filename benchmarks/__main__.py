"""python -m benchmarks --data FOLDER [NAME...]"""

import argparse
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    baskets,
    discover,
    explaining,
    itemsets,
    join,
    kernel,
    lookups,
    nights,
    reuse,
    rules,
    scale,
    scoreboard,
    shapes,
    startup,
    supermarket,
)
from benchmarks.tables import MissingTableError, Tables

BENCHMARKS: dict[str, Callable[[Tables, int], None]] = {
    **{name: partial(itemsets.benchmark, case) for name, case in itemsets.CASES.items()},
    "retail": baskets.retail,
    "zipf": baskets.zipf,
    "ten-million-baskets": baskets.ten_million,
    "rare-products": baskets.rare_products,
    "supermarket": supermarket.year,
    "floats": shapes.floats,
    "ids": shapes.ids,
    "wide": shapes.wide,
    "many-files": shapes.many_files,
    "lookups": lookups.complete_journey,
    "year-of-nights": shapes.year_of_nights,
    "real-nights": nights.flights,
    "real-nights-of-a-bakery": nights.bakery,
    "real-night-365": nights.last_night,
    "reading-rules": rules.reading_many,
    "rules": rules.beside_mlxtend,
    "single-consequents": rules.beside_pyfim,
    "discover": discover.beside_pysubgroup,
    "explaining": partial(explaining.beside_boosting, explaining.TARGETS),
    "explaining-other-tables": partial(explaining.beside_boosting, explaining.UNSEEN_TARGETS),
    "discover-at-scale": discover.at_scale,
    "scoreboard-of-files": scoreboard.saved_files,
    "scoreboard-of-r-tables": scoreboard.r_tables,
    "rerun": reuse.rerun,
    "nightly": reuse.nightly,
    "nightly-supermarket": reuse.nightly_supermarket,
    "graded": scale.graded,
    "join": join.benchmark,
    "kernel": kernel.benchmark,
    "direct": startup.direct,
    "prefect": startup.through_prefect,
    "hundred-million": scale.hundred_million,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--data", type=Path, default=Path("data"), help="where the tables are")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each contestant")
    parsed = parser.parse_args()
    if unknown := set(parsed.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {unknown.pop()!r}; choose from {', '.join(BENCHMARKS)}")
    failed = []
    for name in parsed.names or BENCHMARKS:
        print(name, flush=True)
        started = time.perf_counter()
        with tempfile.TemporaryDirectory(prefix="fuzzyrules-bench-") as scratch:
            try:
                BENCHMARKS[name](Tables(parsed.data.resolve(), Path(scratch)), parsed.repeats)
            except MissingTableError as error:
                print(f"  skipped: {error}")
            except (Exception, SystemExit):  # noqa: BLE001
                print(f"  FAILED: {traceback.format_exc()}")
                failed.append(name)
        print(f"  {name} took {time.perf_counter() - started:.0f} s in all", flush=True)
    if failed:
        raise SystemExit(f"These benchmarks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
