"""Compiling on the first run, in the background, while the server starts and the source loads."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Itemsets, Packed, code_type
from fuzzyrules.kernels.baskets import Baskets
from fuzzyrules.kernels.bitmaps import Bitmaps
from fuzzyrules.kernels.compiled import always_compiled
from fuzzyrules.kernels.item_rows import rows_by_value
from fuzzyrules.kernels.items import translate, used_items
from fuzzyrules.kernels.join import Join, Linked
from fuzzyrules.kernels.lattice import lattice_of
from fuzzyrules.kernels.recoding import recode
from fuzzyrules.kernels.splits import ANTECEDENT, CONSEQUENT, count_rules, thresholds_of
from fuzzyrules.schemas.settings import Settings


def is_first_run() -> bool:
    """Guess whether Numba's cache is empty or stale, as importing Numba to ask takes long."""
    source = Path(__file__).with_name("counting.py")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    cache = Path(chosen) if chosen else source.parent
    indexes = cache.glob("*/counting.count_crisp-*.nbi")
    return not any(index.stat().st_mtime > source.stat().st_mtime for index in indexes)


@contextmanager
def compiling_ahead(settings: Settings) -> Iterator[None]:
    """Compile what a run with these settings is likely to need, while the block runs."""
    is_over = threading.Event()

    def compile_all() -> None:
        always_compiled.set(True)
        for step in _steps(settings):
            if not is_over.is_set():
                step()

    # A thread, since two processes that add to Numba's cache at once can spoil its index.
    thread = threading.Thread(target=compile_all, name="fuzzyrules-compile")
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def _steps(settings: Settings) -> Iterator[Callable[[], object]]:
    """Yield a tiny job for each kernel, in the order in which a run comes to them."""
    kind = code_type(1000 if settings.baskets else 100)  # a guess at the items
    codes, groups = np.arange(2, dtype=kind), np.arange(2, dtype=np.int32)
    singles, pairs = codes.reshape(2, 1), codes.reshape(1, 2)
    indices = np.frombuffer(bytes(8), np.uint32)
    yield lambda: recode.compiled(indices, codes, codes.copy(), np.zeros(2, np.int64))
    if settings.baskets:
        baskets = Baskets(rows_by_value(np.array([0, 2]), codes, groups, slice(None)).head(2), 1)
        yield lambda: baskets.pairs(groups, most=1)
        yield lambda: baskets.count(groups.reshape(1, 2))
    yield lambda: used_items(pairs, 2)
    packed: dict[str, Packed] = {"crisp": (np.ones(1, np.uint8), None)}
    yield lambda: Bitmaps.of(packed, 1).count(pairs, ["crisp", "absent"], None)
    if settings.fuzzy or any(column.fuzzy or column.labels for column in settings.columns.values()):
        packed["graded"] = None, np.ones(2, np.uint8)
        yield lambda: Bitmaps.of(packed, 1).count(pairs, list(packed), settings.tnorm)
    yield lambda: Join(Linked.of(singles), groups).candidates(most=1)
    yield lambda: Linked.of(pairs)
    yield lambda: translate(codes, codes)
    if settings.rules:
        levels = [Itemsets(items, np.full(len(items), TICKS)) for items in (singles, pairs)]
        lattice, sides = lattice_of(levels, 1), np.full(2, ANTECEDENT | CONSEQUENT, np.uint8)
        yield lambda: count_rules(lattice, np.ones(4, np.int64), thresholds_of(settings, sides), 2)
