"""Closed and maximal itemsets, where the levels join only the free ones."""

from itertools import combinations

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules.tasks.apriori import candidates
from tests import brute_force
from tests.audit.faults import miswrite, replace_result
from tests.baskets import BASKETS, by_definition, counts_of, random_baskets, write
from tests.paths import DATA, shared
from tests.results import frame_of, itemsets_of, per_level
from tests.tables import SPECIAL_COLUMNS, tables

FREE = {"weighting": "none", "rules": False}
WHICH = st.sampled_from(["closed", "maximal"])
# Few rows over few products, so that many itemsets are in just the same rows.
LISTS = st.lists(
    st.sets(st.sampled_from("abcdefgh"), min_size=1).map(sorted), min_size=1, max_size=9
)


def condensed(counts, which):
    def covers(larger, itemset):
        return set(itemset) < set(larger) and (
            which == "maximal" or counts[larger] == counts[itemset]
        )

    return {one: counts[one] for one in counts if not any(covers(other, one) for other in counts)}


def is_free(itemset, counts):
    subsets = combinations(itemset, len(itemset) - 1)
    return len(itemset) == 1 or all(counts[subset] > counts[itemset] for subset in subsets)


@pytest.mark.slow
@settings(max_examples=40)
@given(LISTS, WHICH, st.integers(1, 3), st.sampled_from([0, 10**9]))
def test_baskets_give_the_defined_itemsets_from_the_free_ones(lists, which, beta, compiled_from):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "COMPILED_FROM_PAIRS", compiled_from)
        table = pl.DataFrame({"item": lists})
        result = fuzzyrules.mine(table, **BASKETS | FREE, beta=beta, itemsets=which)
    counts = by_definition(lists, beta)
    assert counts_of(result) == condensed(counts, which)
    for level in result.manifest["levels"][1:]:
        free = [one for one in counts if len(one) == level["level"] and is_free(one, counts)]
        assert level["free"] == len(free)


@settings(max_examples=25)
@given(st.data(), WHICH, st.sampled_from([[1], [2], ["20%"], [1, 2]]), st.sampled_from([2, 30, 30]))
def test_any_table_gives_what_brute_force_does(data, which, beta, max_level):
    names = data.draw(st.lists(st.sampled_from(list(SPECIAL_COLUMNS)), max_size=1))
    columns = {name: SPECIAL_COLUMNS[name] for name in names}
    rows = data.draw(tables(columns, most_columns=3))
    chosen = {"lambda_": 5, "beta": beta, "max_level": max_level, "columns": columns}
    result = fuzzyrules.mine(frame_of(rows), **FREE, **chosen, itemsets=which, shard_rows=50)
    answer = brute_force.mine(rows, **chosen, weighting="none", min_confidence=1, max_consequent=1)
    counts = {itemset: float(count) for itemset, (count, _) in answer.itemsets.items()}
    assert {one: both[0] for one, both in itemsets_of(result).items()} == condensed(counts, which)


@pytest.mark.parametrize("which", ["closed", "maximal"])
def test_a_sparse_table_gives_the_file_that_filtering_does(tmp_path, store, which):
    source = write(tmp_path / "b.txt", random_baskets(6, 1500))
    free = fuzzyrules.mine(source, **BASKETS | FREE, beta=3, itemsets=which, store=store)
    assert fuzzyrules.verify(store=store).problems == []
    whole = fuzzyrules.rerun(store=store, rules=True, min_confidence=1, max_consequent=1)
    assert free.itemsets.equals(whole.itemsets)
    assert sum(per_level(free, "candidates")[2:]) < sum(per_level(whole, "candidates")[2:])


def test_a_closed_itemset_may_be_longer_than_any_level(store):
    products = [f"p{number:02}" for number in range(70)]
    table = pl.DataFrame({"item": [products, products, products[:1]]})
    result = fuzzyrules.mine(table, **BASKETS | FREE, beta=2, itemsets="closed", store=store)
    assert counts_of(result) == {("p00",): 3, tuple(products): 2}
    assert fuzzyrules.why(",".join(f"item={one}" for one in products), store=store).in_result
    assert fuzzyrules.verify(store=store, all=True).problems == []


def test_overlapping_intervals_are_not_joined_into_one_closure():
    table = pl.DataFrame({"x": [1, 2, 2], "y": ["a"] * 3})
    columns = {"x": {"intervals": [[0, 5], [0, 6]]}}
    result = fuzzyrules.mine(table, **FREE, beta=1, itemsets="closed", columns=columns)
    assert result.itemsets["level"].to_list() == [2, 2]


@pytest.mark.parametrize(
    ("name", "beta", "which", "itemsets"),
    [("mushroom.csv.gz", 82, "closed", 51_639), ("mushroom.csv.gz", 82, "maximal", 6_768)],
)
def test_a_standard_job_has_the_itemsets_that_pyfim_finds(name, beta, which, itemsets):
    chosen = {"lambda_": 12, "max_level": 23, "beta": beta, "itemsets": which}
    result = fuzzyrules.mine(shared(f"tables/{name}"), **FREE, **chosen)
    # PyFIM omits an itemset that is in every row.
    assert (result.itemsets["count"] < result.manifest["rows"]).sum() == itemsets


@pytest.mark.parametrize("which", ["closed", "maximal"])
class TestAudit:
    @pytest.fixture
    def result(self, store, which):
        chosen = {"lambda_": 5, "max_level": 9, "beta": 2, "itemsets": which}
        return fuzzyrules.mine(DATA / "paper.csv", **FREE, **chosen, store=store)

    def test_why_answers_as_if_every_frequent_itemset_were_mined(self, store, result):
        whole = fuzzyrules.rerun(store=store, rules=True)
        every = fuzzyrules.rerun(store=store, itemsets="all", beta=1).itemsets
        assert "free" in result.manifest["levels"][1]
        for items in every["items"].sample(12, seed=1).append(result.itemsets["items"].tail(1)):
            question = ",".join(f"{item['dimension']}={item['value']}" for item in items)
            ours, theirs = (fuzzyrules.why(question, run) for run in (result, whole))
            assert (ours.answer, ours.figures, ours.mend) == (
                theirs.answer,
                theirs.figures,
                theirs.mend,
            )

    def test_verify_finds_an_itemset_that_is_left_out(self, store, result):
        assert fuzzyrules.verify(store=store, all=True).problems == []
        replace_result(store, "itemsets", result.itemsets.slice(1))
        (problem,) = fuzzyrules.verify(store=store).problems
        assert "it lacks the closures" in problem

    def test_verify_finds_an_itemset_that_is_only_frequent(self, store, result, tmp_path):
        every = fuzzyrules.mine(DATA / "paper.csv", **FREE, lambda_=5, beta=2).itemsets
        other = every.join(result.itemsets, on="items", how="anti").head(1)
        replace_result(store, "itemsets", pl.concat([other, result.itemsets]))
        (problem,) = fuzzyrules.verify(store=store).problems
        assert "do not allow" in problem

    def test_verify_finds_a_wrong_mark(self, store, result):
        miswrite(store, "level-2", "candidates.parquet", lambda t: t.with_columns(~pl.col("free")))
        assert any("wrongly marked" in one for one in fuzzyrules.verify(store=store).problems)


def test_the_screens_tell_that_only_free_itemsets_were_joined(store, command):
    flags = [
        "--itemsets",
        "closed",
        "--no-rules",
        "--weighting",
        "none",
        "--beta",
        "10",
        "--direct",
    ]
    assert "only the free" in command("run", DATA / "titanic.csv", *flags, "--store", store)[1]
    assert fuzzyrules.show(stage="level-3", store=store).betas["current"].to_list() == [True]
    assert "--beta-at" not in command("show", "--stage", "level-3", "--store", store)[1]
    screen = command("rerun", "--itemsets", "all", "--direct", "--store", store)[1]
    assert "Published itemsets" in screen
    assert "only the free" not in screen
