"""The paper's example as a whole process, beside what its libraries alone cost."""

import shutil
from functools import partial
from pathlib import Path

from benchmarks import processes
from benchmarks.tables import Tables
from benchmarks.timing import Contestant, race, verdict

PAPER = Path(__file__).parents[1] / "data/paper.toml"
EMPTY_FLOW = """
from prefect import flow, task

@task
def nothing(): ...

@flow
def ten_tasks():
    for _ in range(10):
        nothing()

ten_tasks()
"""


def direct(tables: Tables, repeats: int) -> None:
    _beside("importing Polars and Pandera", "import polars, pandera.polars", tables, repeats, 1.5)


def through_prefect(tables: Tables, repeats: int) -> None:
    _beside("an empty flow of ten tasks", EMPTY_FLOW, tables, repeats, 1.3)


def _beside(name: str, program: str, tables: Tables, repeats: int, most: float) -> None:
    store, python = tables.scratch / "store", partial(processes.python, tables.scratch)
    flags = ["--store", str(store), *([] if program == EMPTY_FLOW else ["--direct"])]
    floor = partial(python, "-c", program)
    mine = partial(python, "-m", "fuzzyrules", "run", str(PAPER), *flags)
    floor(), mine()  # Python's byte code and Prefect's database are made once
    contestants = {
        "fuzzyrules": Contestant(mine, before=partial(shutil.rmtree, store)),
        name: Contestant(floor),
    }
    ours, theirs = race(contestants, repeats).values()
    verdict("times as long", ours.seconds / theirs.seconds, most=most)
