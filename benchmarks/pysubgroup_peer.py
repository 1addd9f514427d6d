"""pysubgroup's top ten. This script has an environment of its own, as pysubgroup needs NumPy 1.

python pysubgroup_peer.py SEARCH TRAIN.csv COLUMN VALUE [ALL.csv OUT.npz]
"""

import sys
import time

import numpy as np
import pandas as pd
import pysubgroup as ps


def top_ten(search: str, path: str, column: str, value: str, rows: int | None = None) -> list:
    table = pd.read_csv(path, nrows=rows)
    task = ps.SubgroupDiscoveryTask(
        table,
        ps.BinaryTarget(column, value),
        ps.create_selectors(table, ignore=[column]),
        result_set_size=10,
        depth=3,
        qf=ps.WRAccQF(),
    )
    return [subgroup for _, subgroup in getattr(ps, search)().execute(task).to_descriptions()]


def measure(question: list[str], everything: str, out: str) -> None:
    """Time a search after a warm-up, and save which of all the rows each subgroup holds."""
    top_ten(*question, rows=200)
    started = time.perf_counter()
    subgroups = top_ten(*question)
    seconds = time.perf_counter() - started
    rows = pd.read_csv(everything)
    held = np.column_stack([subgroup.covers(rows) for subgroup in subgroups])
    np.savez(out, seconds=seconds, held=held)


if __name__ == "__main__":
    if sys.argv[5:]:
        measure(sys.argv[1:5], *sys.argv[5:])
    else:
        print(*top_ten(*sys.argv[1:]), sep="\n")
