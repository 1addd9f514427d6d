"""Join and prune as a Polars plan, beside the compiled join, on levels of rising size."""

from statistics import median
from timeit import repeat

import fuzzyrules
from benchmarks.itemsets import CASES
from benchmarks.tables import Tables
from fuzzyrules.kernels.arrays import Items
from fuzzyrules.kernels.join import Join, Linked
from fuzzyrules.tasks.apriori.candidates import COMPILED_FROM_PAIRS, joined_pairs
from fuzzyrules.tasks.apriori.plan import prune, self_join
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.stored import StoredRun

MUSHROOM = CASES["mushroom"]
LEVELS = 8


def benchmark(tables: Tables, repeats: int) -> None:
    store = tables.scratch / "store"
    fuzzyrules.mine(MUSHROOM.path(tables), store=store, **MUSHROOM.settings | {"max_level": LEVELS})
    search = StoredRun.open(store).search
    for frequent in search.frequent:
        _compare(frequent.items, search.vocabulary, repeats)
    print(f"  => the compiled join takes over from {COMPILED_FROM_PAIRS:,} pairs")


def _compare(items: Items, vocabulary: Vocabulary, repeats: int) -> None:
    level, groups = items.shape[1] + 1, vocabulary.groups
    subsets = Linked.of(items)  # in a run, the join of the level before has found them

    def planned() -> Items:
        frequent = vocabulary.as_columns(items).lazy()
        plan = prune(self_join(frequent, level, groups), frequent, level)
        return vocabulary.as_matrix(plan.collect(engine="in-memory"))

    def compiled() -> Items:
        linked = Join(subsets, groups).candidates(most=1 << 30)
        assert linked
        return linked.items

    if planned().tobytes() != compiled().tobytes():
        raise SystemExit(f"The two joins disagree at level {level}.")
    plan, kernel = (median(repeat(way, number=1, repeat=repeats)) for way in (planned, compiled))
    print(
        f"  level {level}, {joined_pairs(items):>10,} pairs: "
        f"plan {plan * 1e3:.1f} ms, compiled {kernel * 1e3:.1f} ms"
    )
