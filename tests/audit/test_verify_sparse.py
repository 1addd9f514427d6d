"""A sparse level 2 lists only the pairs that occur, so verify checks it by sums over the rows."""

import random

import polars as pl
import pytest

import fuzzyrules
from tests.audit.faults import miswrite
from tests.baskets import random_baskets

SETTINGS = {"items": "item", "weighting": "none", "beta": 8, "max_level": 2, "exclude": "order"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        {"row_weight": "n"},
        {"row_weight": "n", "where": "price > 2", "shard_rows": 250},
        {"row_weight": "n", "columns": {"price": {"cuts": [4]}}, "missing_as_item": True},
        {"row_weight": "n", "group_by": "order", "columns": {"price": {"cuts": [4]}}},
    ],
    ids=["weights", "skipped rows", "cuts", "groups"],
)
def test_a_weighted_run_passes_until_a_pair_is_lost(store, shape):
    draw, baskets = random.Random(1), random_baskets(1, 600)
    table = pl.DataFrame(
        {
            "item": baskets,
            "n": [draw.randrange(6) for _ in baskets],
            "price": [draw.choice([None, *range(12)]) for _ in baskets],
            "order": [draw.randrange(5000) for _ in baskets],
        }
    )
    result = fuzzyrules.mine(table, store=store, **SETTINGS, **shape)
    (path,) = store.glob("stages/level-2/*/candidates.parquet")
    pairs = pl.read_parquet(path)
    assert pairs.height < result.manifest["levels"][1]["candidates"]
    assert fuzzyrules.verify(store=store, all=True).problems == []

    rest = pairs.filter(pl.int_range(pl.len()) != pl.col("count").arg_min())
    miswrite(store, "level-2", path.name, lambda _: rest, stored=rest.height)
    (problem,) = fuzzyrules.verify(store=store, all=True).problems
    lost = pairs.row(pairs["count"].arg_min(), named=True)
    assert "it lacks candidates" in problem
    assert ";" not in problem  # it names that pair and no other
    assert lost["item_1"] in problem
