"""The Polars plan and the compiled join give the candidates of the definition, and so the same."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules.kernels.join import Join, Linked, has_candidates
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.tasks.apriori import candidates
from fuzzyrules.tasks.apriori.plan import prune, self_join
from tests import brute_force
from tests.paths import PAPER
from tests.results import assert_equals_answer, frame_of, per_level
from tests.tables import SETTINGS, tables


def itemsets_of(groups, size):
    every = combinations(range(len(groups)), size)
    return [items for items in every if len({groups[item] for item in items}) == size]


@st.composite
def levels(draw):
    """The items' dimensions, and some frequent itemsets of one size."""
    widths = draw(st.lists(st.integers(1, 3), min_size=2, max_size=6))
    groups = np.arange(len(widths), dtype=np.int32).repeat(widths)
    every = itemsets_of(groups, draw(st.integers(1, min(4, len(widths)))))
    share, random = (
        draw(st.sampled_from([0.4, 0.8, 0.95, 1])),
        draw(st.randoms(use_true_random=True)),
    )
    return groups, [items for items in every if random.random() < share] or every


@settings(max_examples=200)
@given(levels())
def test_both_joins_give_the_itemsets_whose_subsets_are_all_frequent(level):
    groups, frequent = level
    size = len(frequent[0])
    expected = [
        items
        for items in itemsets_of(groups, size + 1)
        if set(combinations(items, size)) <= set(frequent)
    ]
    table = pl.LazyFrame(frequent, item_columns(size), orient="row")
    planned = prune(self_join(table, size + 1, groups), table, size + 1).collect()
    matrix = np.array(frequent, np.uint8)
    compiled = Join(Linked.of(matrix), groups).candidates(most=10_000)
    assert planned.rows() == list(map(tuple, compiled.items.tolist())) == expected
    assert has_candidates(matrix, groups) == bool(expected)


@pytest.mark.slow
@pytest.mark.parametrize("compiled_from", [0, 12], ids=["always compiled", "by turns"])
@settings(max_examples=20)
@given(tables(), SETTINGS, st.sampled_from([1000, 64]))
def test_the_choice_of_join_changes_no_result(compiled_from, rows, chosen, shard_rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "COMPILED_FROM_PAIRS", compiled_from)
        result = fuzzyrules.mine(frame_of(rows), shard_rows=shard_rows, **chosen)
    assert_equals_answer(result, brute_force.mine(rows, **chosen))


def test_a_small_level_takes_its_candidates_from_the_plan(monkeypatch):
    monkeypatch.delattr(Join, "candidates")
    result = fuzzyrules.mine(PAPER, lambda_=3, beta=[2, 2, 1.5])
    assert per_level(result, "frequent") == [6, 6, 2]
