"""The manual's how-to on lookups, beside the same job on the table joined beforehand."""

import re
import shutil
from pathlib import Path

import polars as pl

from benchmarks import ours, processes
from benchmarks.tables import Tables, journey_folder
from benchmarks.timing import race, verdict


def write_jobs(folder: Path) -> tuple[Path, Path]:
    """Write the how-to's files, and a job without lookups on what Polars joins of them."""
    shutil.copytree(journey_folder(), folder / "journey")
    table = pl.read_parquet(folder / "journey/transactions.parquet")
    for name, key in {"products": "product_id", "demographics": "household_id"}.items():
        other = pl.read_parquet(folder / f"journey/{name}.parquet")
        table = table.join(other, key, how="left", maintain_order="left")
    table.write_parquet(folder / "joined.parquet")
    page = (processes.CHECKOUT / "docs/how-to/join-tables.md").read_text()
    (job,) = re.findall(r'```toml\n(source = "journey/.*?)```', page, re.DOTALL)
    (folder / "journey.toml").write_text(job)
    without_lookups = job.partition("[lookups")[0].replace("journey/transactions", "joined")
    (folder / "joined.toml").write_text(without_lookups)
    return folder / "journey.toml", folder / "joined.toml"


def complete_journey(tables: Tables, repeats: int) -> None:
    jobs = write_jobs(tables.scratch)
    runs = {job.name: processes.cold(job, job.with_suffix(".run")) for job in jobs}
    with_lookups, joined = race(runs, repeats).values()
    first, second = (ours.itemsets(job.with_suffix(".run")) for job in jobs)
    if not first.equals(second):
        raise SystemExit("The itemsets differ from those of the table joined beforehand.")
    verdict("times as long", with_lookups.seconds / joined.seconds, most=1.5)
    verdict("GB at the peak", with_lookups.peak_bytes / 1e9, most=3)
