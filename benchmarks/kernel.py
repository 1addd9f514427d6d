"""The counting kernel beside a bare AND-and-popcount loop, and on two threads."""

import os
import time
from collections.abc import Callable
from statistics import median

import numpy as np

import fuzzyrules
from benchmarks.itemsets import CASES
from benchmarks.tables import Tables
from fuzzyrules.kernels.arrays import Words
from fuzzyrules.kernels.blocks import BLOCK_WORDS, aligned
from fuzzyrules.kernels.compiled import Kernel, popcount
from fuzzyrules.tasks.apriori.shard_items import ShardItems
from fuzzyrules.tasks.stored import StoredRun

CENSUS = CASES["census"]
BARE_BITMAPS = 4  # they fit the first-level cache


@Kernel
def _bare(bitmaps: Words, turns: int) -> int:
    rows = 0
    for turn in range(turns):
        other = turn % BARE_BITMAPS
        for word in range(bitmaps.shape[1]):
            rows += popcount(bitmaps[0, word] & bitmaps[other, word])
    return rows


def benchmark(tables: Tables, repeats: int) -> None:
    """The candidates of the census's last level, on its bitmaps with no rows merged."""
    store = tables.scratch / "store"
    fuzzyrules.mine(CENSUS.path(tables), store=store, **CENSUS.settings)
    run = StoredRun.open(store)
    items, names = list(run.search.candidates())[-1].items, run.search.vocabulary.names
    bitmaps = ShardItems(run.store, run.entry("encode").key).bitmaps(names)
    words = len(items) * bitmaps.exponents.size
    cached = aligned((BARE_BITMAPS, BLOCK_WORDS), np.uint64)
    cached[:] = np.random.default_rng(0).integers(1 << 63, size=cached.shape)

    def count_on(threads: int) -> None:
        os.environ["FUZZYRULES_THREADS"] = str(threads)
        bitmaps.count(items, names, None)
        del os.environ["FUZZYRULES_THREADS"]

    contestants: dict[str, Callable[[], object]] = {
        "bare loop": lambda: _bare.sized(words)(cached, words // BLOCK_WORDS),
        "kernel, one thread": lambda: count_on(1),
        "kernel, two threads": lambda: count_on(2),
    }
    rounds = [[_seconds(work) for work in contestants.values()] for _ in range(1 + 2 * repeats)]
    bare, one, two = speeds = [words / median(runs[1:]) for runs in zip(*rounds, strict=True)]
    for name, speed in zip(contestants, speeds, strict=True):
        print(f"  {name:<30}{speed / 1e9:.1f} billion words a second")
    print(f"  => {one / bare:.2f} of the bare loop; a second thread gives {two / one:.2f}×")


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
