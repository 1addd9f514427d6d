"""Baskets and other sparse tables, which are counted row by row."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules.kernels import baskets
from fuzzyrules.tasks.apriori import counting, pairs, shard_items
from fuzzyrules.tasks.table import reader
from tests import brute_force
from tests.audit.faults import miswrite
from tests.baskets import BASKETS, by_definition, counts_of, random_baskets, write
from tests.results import assert_equals_answer, assert_same, frame_of, per_level
from tests.tables import SETTINGS, SPECIAL_COLUMNS, tables


def stored_pairs(store):
    (path,) = store.glob("stages/level-2/*/candidates.parquet")
    return pl.read_parquet(path)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.data(),
    SETTINGS,
    st.sampled_from([1000, 50]),
    st.sampled_from([0, 10**9]),
    st.sampled_from([0, 10**9]),
)
def test_any_table_counted_as_if_sparse(data, chosen, shard_rows, bitmap_cost, pooled_from):
    names = data.draw(st.lists(st.sampled_from(list(SPECIAL_COLUMNS)), max_size=2, unique=True))
    columns = {name: SPECIAL_COLUMNS[name] for name in names}
    rows, chosen = data.draw(tables(columns, most_columns=3)), chosen | {"columns": columns}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "SPARSE_FROM_VALUES", 2)
        patch.setattr(pairs, "SPARSE_FROM_ITEMS", 0)
        patch.setattr(pairs, "SPARSE_UP_TO_SHARE", 1)
        patch.setattr(pairs, "POOLED_FROM_PAIRS", pooled_from)
        for module in (pairs, shard_items):
            patch.setattr(module, "bitmap_steps", lambda *_: bitmap_cost)
        result = fuzzyrules.mine(frame_of(rows), shard_rows=shard_rows, **chosen)
    assert_equals_answer(result, brute_force.mine(rows, **chosen))


@pytest.mark.parametrize("shard_rows", [100_000, 7_000])
def test_many_baskets_in_many_pieces(tmp_path, monkeypatch, shard_rows):
    monkeypatch.setattr(baskets, "_PAIRS_AT_ONCE", 100)
    monkeypatch.setattr(shard_items, "bitmap_steps", lambda *_: 10**12)
    lists = random_baskets(1, 20_000)
    source = write(tmp_path / "b.txt", lists)
    result = fuzzyrules.mine(source, **BASKETS, beta=8, rules=False, shard_rows=shard_rows)
    assert len(per_level(result)) >= 5
    assert counts_of(result) == by_definition(lists, 8)


@pytest.mark.slow
def test_rare_products_cost_only_their_cells(tmp_path, store):
    lists = [["tea", "jam", *(f"{row}-{n}" for n in range(3))] for row in range(60_000)]
    result = fuzzyrules.mine(write(tmp_path / "b.txt", lists), **BASKETS, beta="1%", store=store)
    assert counts_of(result) == dict.fromkeys([("jam",), ("tea",), ("jam", "tea")], 60_000)
    (path,) = store.glob("stages/encode/*/bitmaps.parquet")
    assert pl.read_parquet(path)["rows"].bin.size().sum() == 4 * 5 * 60_000


def test_a_level_of_very_many_items_can_be_shown(store):
    table = pl.select(item=pl.concat_list(pl.int_range(70_000).cast(pl.String), pl.lit("tea")))
    fuzzyrules.mine(table, **BASKETS, beta=2, store=store)
    shown = fuzzyrules.show(stage="level-1", store=store)
    assert shown.row_count == shown.rows.height == 70_001
    assert shown.rows.row(0)[:2] == ([{"dimension": "item", "value": "tea"}], 70_000)


def test_the_levels_after_the_first_share_their_item_type(tmp_path, store):
    fuzzyrules.mine(
        write(tmp_path / "b.txt", random_baskets(3, 2000)), **BASKETS, beta=3, store=store
    )
    levels = [
        pl.read_parquet(path) for path in store.glob("stages/level-[234]/*/candidates.parquet")
    ]
    assert len(levels) == 3
    assert pl.concat(levels, how="diagonal").height == sum(level.height for level in levels)


def test_markers_and_letter_case_apply_to_each_member():
    table = pl.DataFrame({"tags": [["A", "a", "?"], ["?"], [], None, ["b", " a", None]]})
    chosen = {"missing": "?", "fold_case": True, "missing_as_item": True, "weighting": "none"}
    result = fuzzyrules.mine(table, beta=1, **chosen)
    assert counts_of(result) == {("(missing)",): 3, ("a",): 2, ("b",): 1, ("a", "b"): 1}
    assert result.dimensions["missing"].to_list() == [3]


@pytest.mark.parametrize(("pooled_from", "floor"), [(10**12, 1), (0, 4)])
def test_verify_finds_a_pair_at_the_floor_that_was_left_out(
    tmp_path, store, monkeypatch, pooled_from, floor
):
    monkeypatch.setattr(pairs, "POOLED_FROM_PAIRS", pooled_from)
    source = write(tmp_path / "b.txt", random_baskets(7, 3000))
    fuzzyrules.mine(source, **BASKETS, beta=8, store=store)
    table = stored_pairs(store)
    assert table["count"].min() == floor
    rest = table.filter(np.arange(table.height) != table["count"].arg_min())
    miswrite(store, "level-2", "candidates.parquet", lambda _: rest, stored=rest.height)
    (problem,) = fuzzyrules.verify(store=store).problems
    assert "it lacks candidates" in problem


class TestPairsInNoRow:
    LISTS = random_baskets(2, 600)

    @pytest.fixture
    def source(self, tmp_path):
        return write(tmp_path / "b.txt", self.LISTS)

    def test_they_are_candidates_but_are_not_stored_or_held_to_the_limit(self, source, store):
        result = fuzzyrules.mine(source, **BASKETS, beta=2, max_level=2, store=store)
        items, frequent = per_level(result, "candidates")[0], per_level(result)[0]
        assert per_level(result, "candidates")[1] == frequent * (frequent - 1) // 2
        found, singles = by_definition(self.LISTS, 1), by_definition(self.LISTS, 2)
        occurring = sum(len(one) == 2 and all((i,) in singles for i in one) for one in found)
        assert stored_pairs(store).height == occurring < per_level(result, "candidates")[1] / 4
        chosen = BASKETS | {"beta": 2, "max_level": 2}
        assert_same(fuzzyrules.mine(source, **chosen, max_candidates=items + occurring), result)
        for kept in (store, None):
            with pytest.raises(fuzzyrules.LimitError, match="Level 2 would add"):
                fuzzyrules.mine(source, **chosen, max_candidates=items + occurring - 1, store=kept)

    def test_the_audit_answers_as_if_they_were_stored(self, source, tmp_path, monkeypatch):
        def answers(store):
            chosen = {"beta": 2, "significance": 0.5, "antecedent": ["item=p0", "item=p9"]}
            result = fuzzyrules.mine(source, **BASKETS, **chosen, store=store)
            whole = fuzzyrules.show(stage="level-2", store=store)
            head = fuzzyrules.show(stage="level-2", store=store, limit=whole.row_count // 2)
            absent = ",".join(f"item={item['value']}" for item in whole.rows["items"][-1])
            why = fuzzyrules.why(absent, store=store)
            assert fuzzyrules.verify(store=store).problems == []
            return (
                (whole.row_count, head.row_count, whole.rows.rows(), head.rows.rows()),
                (whole.betas.rows(), why.cause, why.steps, result.manifest["rules_tested"]),
            )

        sparse = answers(tmp_path / "sparse")
        monkeypatch.setattr(pairs, "SPARSE_FROM_ITEMS", 10**9)
        assert sparse == answers(tmp_path / "dense")
        assert stored_pairs(tmp_path / "sparse").height < stored_pairs(tmp_path / "dense").height


@pytest.mark.parametrize("shard_rows", [10_000, 500])
def test_a_rerun_counts_only_the_pairs_of_items_that_turn_frequent(tmp_path, store, shard_rows):
    lists = random_baskets(3, 2000)
    source = write(tmp_path / "b.txt", lists)
    first = fuzzyrules.mine(source, **BASKETS, beta=6, store=store, shard_rows=shard_rows)
    higher, lower = (fuzzyrules.rerun(first.run_id, store=store, beta=beta) for beta in (40, 3))
    assert not any(per_level(higher, "counted"))
    new_pairs = per_level(lower, "candidates")[1] - per_level(first, "candidates")[1]
    assert per_level(lower, "counted")[:2] == [0, new_pairs]
    assert (counts_of(higher), counts_of(lower)) == (
        by_definition(lists, 40),
        by_definition(lists, 3),
    )


def test_nights_count_only_what_is_new(tmp_path, store, monkeypatch):
    monkeypatch.setattr(counting, "COUNTS_PER_FILE", 5_000)
    (folder := tmp_path / "days").mkdir()
    day, days = random_baskets(4, 800), {}

    def night(beta, **added):
        for name, lists in added.items():
            days[name] = write(folder / f"{name}.txt", lists) and lists
        result = fuzzyrules.mine(folder, **BASKETS, beta=beta, store=store, keep_runs=1)
        everything = [basket for lists in days.values() for basket in lists]
        assert counts_of(result) == by_definition(everything, beta)
        return per_level(result, "shards_counted")

    night(9, a=day, b=day[::-1], c=day[1:] + day[:1])
    assert set(night(12, d=day[2:] + day[:2])) == {1}
    assert set(night(15, copy=day)) == {0}
    del days["b"]
    (folder / "b.txt").unlink()
    assert set(night(12)) == {0}
    assert night(12, e=random_baskets(5, 800))[:2] == [1, 4]
    assert fuzzyrules.verify(store=store).problems == []


class TestPairsFarBelowBeta:
    LISTS = random_baskets(7, 3000)

    @pytest.fixture(autouse=True)
    def pool_any_pairs(self, monkeypatch):
        monkeypatch.setattr(pairs, "POOLED_FROM_PAIRS", 0)

    @pytest.fixture
    def source(self, tmp_path):
        return write(tmp_path / "b.txt", self.LISTS)

    @pytest.mark.parametrize("shard_rows", [10_000, 700])
    def test_they_are_counted_again_only_for_a_lower_beta(self, source, store, shard_rows):
        fuzzyrules.mine(source, **BASKETS, beta=[3, 9], store=store, shard_rows=shard_rows)
        near = by_definition(self.LISTS, 2)
        singles = by_definition(self.LISTS, 3)
        kept = [one for one in near if len(one) == 2 and all((i,) in singles for i in one)]
        assert stored_pairs(store).height == len(kept)
        for beta, is_counted in ((12, False), (3, False), (2, True)):
            result = fuzzyrules.rerun(store=store, beta=beta)
            assert counts_of(result) == by_definition(self.LISTS, beta)
            assert bool(per_level(result, "counted")[1]) == is_counted

    def test_a_lower_beta_2_finds_pairs_below_the_floor(self, source, store):
        fuzzyrules.mine(source, **BASKETS, beta=16, store=store)
        assert stored_pairs(store)["count"].min() == 8
        result = fuzzyrules.rerun(store=store, beta=[16, 3])
        singles = by_definition(self.LISTS, 16)
        counts = by_definition(self.LISTS, 3).items()
        assert counts_of(result) == {s: n for s, n in counts if all((i,) in singles for i in s)}

    def test_a_pair_that_was_not_kept_turns_frequent_on_a_later_night(self, tmp_path, store):
        (folder := tmp_path / "days").mkdir()
        days = [[*self.LISTS, ["p200", "p201"], *[["p200"], ["p201"]] * 8], [["p200", "p201"]] * 7]
        for night, lists in enumerate(days):
            write(folder / f"{night}.txt", lists)
            result = fuzzyrules.mine(folder, **BASKETS, beta=8, store=store)
        assert ("p200", "p201") in counts_of(result)
        assert counts_of(result) == by_definition(days[0] + days[1], 8)
        assert fuzzyrules.verify(store=store).problems == []

    def test_the_audit_answers_as_if_they_were_stored(self, source, tmp_path, monkeypatch):
        def answers(store):
            result = fuzzyrules.mine(source, **BASKETS, beta=8, significance=0.5, store=store)
            whole = fuzzyrules.show(stage="level-2", store=store)
            head = fuzzyrules.show(stage="level-2", store=store, limit=whole.row_count // 2)
            rare = whole.rows.filter(count=1)["items"][0]
            why = fuzzyrules.why(",".join(f"item={item['value']}" for item in rare), store=store)
            assert fuzzyrules.verify(store=store).problems == []
            same = (whole.rows.rows(), head.rows.rows(), why.steps, result.rules.rows())
            return same, set(whole.betas.rows())

        pooled, fewer_betas = answers(tmp_path / "pooled")
        monkeypatch.setattr(pairs, "POOLED_FROM_PAIRS", 10**12)
        whole, betas = answers(tmp_path / "whole")
        assert pooled == whole
        assert {rung[0] for rung in betas - fewer_betas} == {"0.8", "2"}

    @pytest.mark.parametrize("pooled_from", [0, 10**12])
    def test_a_refusal_names_a_beta_near_the_lowest_that_fits(
        self, source, monkeypatch, pooled_from
    ):
        monkeypatch.setattr(pairs, "POOLED_FROM_PAIRS", pooled_from)
        limit = len({item for basket in self.LISTS for item in basket}) + 1500
        chosen = BASKETS | {"max_level": 2, "rules": False, "max_candidates": limit}
        with pytest.raises(fuzzyrules.LimitError) as refusal:
            fuzzyrules.mine(source, **chosen, beta=2)
        beta = int(re.search(r"--beta-at 1=(\d+)", str(refusal.value))[1])
        fuzzyrules.mine(source, **chosen, beta=[beta, 2])
        with pytest.raises(fuzzyrules.LimitError):
            fuzzyrules.mine(source, **chosen, beta=[beta * 0.8, 2])
