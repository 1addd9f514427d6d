"""All frequent itemsets of a text file of baskets, beside the peers."""

import gzip
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks import basket_peers, generated, ours, processes
from benchmarks.itemsets import US, beside_peers, beside_whole_process
from benchmarks.tables import WARM_UP_ROWS, Tables
from benchmarks.timing import Contestant, Timing, race, verdict

PEERS = {
    "PyFIM fpgrowth": partial(basket_peers.pyfim, "fpgrowth"),
    "PyFIM eclat": partial(basket_peers.pyfim, "eclat"),
    "rusket fpgrowth": partial(basket_peers.rusket, "fpgrowth"),
    "rusket eclat": partial(basket_peers.rusket, "eclat"),
}
MOST_REPEATS = 3
WARM_UP_BETA = "100"


def retail(tables: Tables, repeats: int) -> None:
    path = tables.find("retail.dat.gz")
    for percent in ("1", "0.1", "0.03"):
        _beside_peers(path, percent, tables, repeats, times_faster=1)


def zipf(tables: Tables, repeats: int) -> None:
    path = generated.write_zipf_baskets(tables.scratch / "zipf.dat", 1_000_000)
    for percent in ("1", "0.05"):
        timing = _beside_peers(path, percent, tables, repeats, times_faster=3)
        verdict("GB at the peak", timing.peak_bytes / 1e9, most=1.5)


def ten_million(tables: Tables, repeats: int) -> None:
    paths = {
        baskets: generated.write_zipf_baskets(tables.scratch / f"{baskets}.dat", baskets)
        for baskets in (1_000_000, 10_000_000)
    }
    for percent in ("1", "0.05"):
        contestants = {
            f"{baskets:,} at {percent}%": _cold(path, percent, tables)
            for baskets, path in paths.items()
        }
        small, large = race(contestants, min(repeats, MOST_REPEATS)).values()
        verdict("times as long", large.seconds / small.seconds, most=12)
        verdict("GB at the peak", large.peak_bytes / 1e9, most=3)


def rare_products(tables: Tables, repeats: int) -> None:
    """Twice the baskets and twice the products have twice the cells, but four times the bitmaps."""
    contestants = {}
    for baskets, products in ((60_000, 190_000), (120_000, 380_000)):
        path = generated.write_rare_baskets(tables.scratch / f"{baskets}.dat", baskets, products)
        contestants[f"{baskets:,} × {products:,}"] = _cold(path, "1", tables)
    small, large = race(contestants, repeats).values()
    verdict("times as long", large.seconds / small.seconds, most=2.5)
    _beside_peers(tables.scratch / "60000.dat", "1", tables, repeats, times_faster=0)


def as_contestants(path: Path, beta: str, head: Path, tables: Tables) -> dict[str, Contestant]:
    return {
        name: Contestant(
            partial(peer, path, beta, tables.scratch / name),
            partial(peer, head, WARM_UP_BETA, tables.scratch / "warm"),
            is_peer=True,
        )
        for name, peer in PEERS.items()
    }


def _settings(percent: str) -> dict[str, Any]:
    return {"baskets": True, "weighting": "none", "rules": False, "beta": f"{percent}%"}


def _head(path: Path, tables: Tables) -> Path:
    head = tables.scratch / f"head-of-{path.stem}.txt"
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as lines:
        head.write_bytes(b"".join(islice(lines, WARM_UP_ROWS)))
    return head


def _cold(path: Path, percent: str, tables: Tables) -> Contestant:
    return ours.cold(path, _head(path, tables), tables.scratch / US, _settings(percent))


def _beside_peers(
    path: Path, percent: str, tables: Tables, repeats: int, times_faster: float
) -> Timing:
    print(f"  at {percent}%")
    rivals = as_contestants(path, f"{percent}%", _head(path, tables), tables)
    we, name, _ = beside_peers(_cold(path, percent, tables), rivals, tables, repeats, times_faster)
    flags = f"--baskets --weighting none --no-rules --beta {percent}%"
    whole = processes.cold(path, tables.scratch / US, flags, is_compiled=True)
    beside_whole_process(whole, name, rivals[name].work, tables, repeats)
    return we
