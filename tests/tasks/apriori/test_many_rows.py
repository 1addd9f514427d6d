"""Paths that only large tables take, against counts made in plain NumPy."""

import gc
import tracemalloc
from collections import Counter
from functools import reduce
from itertools import combinations

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.kernels import bitmaps, graded
from fuzzyrules.kernels.merging import Distinct
from fuzzyrules.store import memo
from fuzzyrules.tasks.apriori import candidates, shard_items


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "values"), [(5, 3), (4, 16), (5, 15), (4, 33)])
def test_merging_and_narrowing_rows_changes_no_count(columns, values, monkeypatch):
    sides, where = set(), Distinct.where

    def watched(rows, slot, is_held):
        sides.add(is_held)
        return where(rows, slot, is_held)

    monkeypatch.setattr(shard_items, "MERGE_FROM_CANDIDATES", 20)
    monkeypatch.setattr(bitmaps, "NARROW_FROM_CANDIDATES", 3)
    monkeypatch.setattr(bitmaps, "SUBTRACT_FROM_BITS", 16 / values)
    monkeypatch.setattr(bitmaps, "SUBTRACT_FROM_WORDS", 0)
    monkeypatch.setattr(Distinct, "where", watched)
    random = np.random.default_rng(values)
    distinct = random.integers(values, size=(3_000, columns))
    cells = distinct[random.zipf(1.3, size=70_001) % len(distinct)]
    table = pl.DataFrame(cells, orient="row")

    expected = {}
    for level in (1, 2, 3):
        for chosen in combinations(range(columns), level):
            for found, rows in zip(
                *np.unique(cells[:, chosen], axis=0, return_counts=True), strict=True
            ):
                if rows >= 40:
                    items = zip(chosen, found, strict=True)
                    expected[tuple((f"column_{at}", str(value)) for at, value in items)] = rows
    result = fuzzyrules.mine(
        table,
        lambda_=values,
        beta=40,
        max_level=3,
        weighting="none",
        rules=False,
        shard_rows=40_000,
    )
    found = result.itemsets.select("items", "count").iter_rows()
    assert {tuple(tuple(item.values()) for item in items): n for items, n in found} == expected
    assert sides == {True, False}


@pytest.mark.parametrize("distinct", [700, 3_000, 9_000])
def test_a_column_of_many_values_is_stored_cell_for_cell(distinct, store):
    numbers = np.random.default_rng(distinct).integers(distinct, size=20_000)
    cells = [None if number % 50 == 0 else f"v{number}" for number in numbers]
    padded = [cell and " " * (at % 2) + cell for at, cell in enumerate(cells)]
    result = fuzzyrules.mine(pl.DataFrame({"many": padded, "one": "x"}), store=store)
    (stored,) = store.glob("stages/rows/*/rows.parquet")
    assert pl.read_parquet(stored)["many"].to_list() == padded
    assert fuzzyrules.show(stage="load", store=store).rows["many"].to_list() == cells
    assert result.dimensions["cardinality"][0] == len(set(cells) - {None})


@pytest.mark.parametrize("remembered", [True, False])
def test_a_rerun_joins_a_cached_level_of_more_families_than_items(remembered, store, monkeypatch):
    if not remembered:
        monkeypatch.setattr(memo, "BUDGET_BYTES", 0)
    monkeypatch.setattr(candidates, "COMPILED_FROM_PAIRS", 0)
    cells = np.random.default_rng(0).integers(3, size=(9_001, 10))
    settings = {"max_level": 4, "weighting": "none", "rules": False, "store": store}
    fuzzyrules.mine(pl.DataFrame(cells, orient="row"), beta=[1, 1, 1, 9_000], **settings)
    found = fuzzyrules.rerun(store=store, beta_at={4: 1}, from_level=4).itemsets.filter(level=4)
    expected = [
        np.bincount(cells[:, chosen] @ [27, 9, 3, 1]) for chosen in combinations(range(10), 4)
    ]
    assert sorted(found["count"]) == sorted(np.concatenate(expected))


def test_columns_that_determine_others_are_counted_to_the_last_level(monkeypatch):
    monkeypatch.setattr(candidates, "COMPILED_FROM_PAIRS", 0)
    a, b, c = np.random.default_rng(0).integers(4, size=(3, 500))
    cells = np.column_stack([a // 2, b, a, (a + b) % 2, c, b % 2, np.minimum(a, c)])
    table = pl.DataFrame(cells, orient="row")
    result = fuzzyrules.mine(table, lambda_=8, beta=1, weighting="none", rules=False)
    expected = Counter(
        tuple((f"column_{at}", str(row[at])) for at in chosen)
        for row in cells.tolist()
        for level in range(1, 8)
        for chosen in combinations(range(7), level)
    )
    found = result.itemsets.select("items", "count").iter_rows()
    assert {tuple(tuple(item.values()) for item in items): n for items, n in found} == expected


def test_a_run_frees_its_bitmaps(tmp_path):
    rows, columns, values = 200_000, 4, 50
    cells = np.random.default_rng(0).integers(values, size=(rows, columns))
    table = pl.DataFrame(cells, orient="row")

    def mine(name):
        fuzzyrules.mine(table, lambda_=values, beta="1%", max_level=1, store=tmp_path / name)
        gc.collect()

    mine("to import and compile")
    tracemalloc.start()
    try:
        mine("traced")
        still_held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    bitmap_bytes = rows * columns * values // 8
    assert still_held < bitmap_bytes / 4


@pytest.mark.parametrize("tnorm", ["min", "product", "lukasiewicz"])
def test_counting_degrees_on_the_rows_of_rare_items_changes_no_count(tnorm, monkeypatch):
    combine = {
        "min": np.minimum,
        "product": lambda a, b: (a * b + 5_000) // 10_000,
        "lukasiewicz": lambda a, b: np.maximum(a + b - 10_000, 0),
    }[tnorm]
    counted_rows, sum_degrees = set(), graded.sum_degrees

    def watched(items, slots, blocks, degrees, tnorm):
        counted_rows.add(degrees[:, 0].size)
        return sum_degrees(items, slots, blocks, degrees, tnorm)

    monkeypatch.setattr(graded, "NARROW_FROM_STEPS", 0)
    monkeypatch.setattr(graded, "STEPS_TO_GATHER", 0)
    monkeypatch.setattr(graded, "sum_degrees", watched)
    random, rows = np.random.default_rng(0), 100_001
    shares = np.array([0.8, 0.7, 0.001, 0.3, 1, 0.05, 0.1, 0.9, 0])
    degrees = (random.random((len(shares), rows)) < shares[:, None]) * 10_000
    degrees[1::2] = np.minimum(degrees[1::2], random.integers(1, 12_000, size=rows))
    packed = {
        str(item): (None, held.astype("<u2").view(np.uint8))
        if item % 2
        else (np.packbits(held > 0, bitorder="little"), None)
        for item, held in enumerate(degrees[:-1])  # the shard lacks the last item
    }
    items = np.array(list(combinations(range(len(shares)), 3)), np.uint8)
    names = list(map(str, range(len(shares))))
    counts = bitmaps.Bitmaps.of(packed, rows).count(items, names, tnorm)
    assert counts.tolist() == [reduce(combine, degrees[itemset]).sum() for itemset in items]
    assert min(counted_rows) < 1_000 < 60_000 < max(counted_rows)
