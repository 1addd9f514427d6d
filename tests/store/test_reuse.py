"""One test for each reason to reuse or recompute."""

import os
import shutil

import polars as pl
import pytest

import fuzzyrules
from tests.paths import PAPER
from tests.results import assert_same, per_level, recomputed

SETTINGS = {"lambda_": 3, "beta": [2, 2, 1.5]}


@pytest.fixture
def source(tmp_path):
    return shutil.copyfile(PAPER, tmp_path / "paper.csv")


@pytest.fixture
def mine(source, store):
    def mine(path=source, **changes):
        return fuzzyrules.mine(path, store=store, **SETTINGS | changes)

    mine()
    return mine


def did_no_work(result):
    return result.manifest["rows_read"] == 0 and not any(per_level(result, "counted"))


def test_an_identical_run_reuses_every_stage(mine):
    again = mine()
    assert recomputed(again) == {}
    assert did_no_work(again)


def test_a_lower_beta_counts_only_the_new_candidates_of_deeper_levels(mine):
    lowered = mine(beta=[2, 1.5, 1.5])
    assert recomputed(lowered) == {
        "level-2": "beta 2 → 1.5",
        "level-3": "the frequent itemsets of level 2 changed",
        "rules": "the frequent itemsets changed",
        "publish": "the frequent itemsets changed",
    }
    # {A1,C1}, {A1,D1} and {C1,E1} turn frequent, which adds {A1,C1,E1} and {A1,D1,E1}.
    assert per_level(lowered, "candidates") == [11, 13, 4]
    assert per_level(lowered, "counted") == [0, 0, 2]


@pytest.mark.parametrize("beta", [[2.5, 2, 1.5], [2, 2.5, 1.5], [2, 2, 2]])
def test_raising_a_beta_counts_nothing(mine, beta):
    raised = mine(beta=beta)
    assert did_no_work(raised)
    assert_same(raised, fuzzyrules.mine(PAPER, lambda_=3, beta=beta))


def test_returning_to_an_earlier_beta_reuses_everything(mine):
    mine(beta=1)
    assert recomputed(mine()) == {}


def test_a_beta_that_keeps_the_same_itemsets_reuses_all_that_follows(mine):
    assert recomputed(mine(beta=[2, 1.9, 1.5])) == {"level-2": "beta 2 → 1.9"}


def test_new_items_in_no_frequent_pair_leave_level_3_reused(mine):
    assert list(recomputed(mine(beta=[1, 2, 1.5]))) == ["level-1", "level-2", "rules", "publish"]


def test_confidence_remakes_only_the_rules(mine):
    assert recomputed(mine(min_confidence=0.8)) == {"rules": "min_confidence 0.5 → 0.8"}


def test_lambda_and_weighting_parse_nothing_and_recount_nothing_known(mine):
    wider = mine(lambda_=4)
    assert wider.manifest["rows_read"] == 0
    assert per_level(wider, "counted") == [4, 0, 0]
    assert did_no_work(narrower := mine(lambda_=2))
    assert "encode" not in recomputed(narrower)
    assert did_no_work(mine(weighting="none", beta=[6, 4, 3]))


def test_a_renamed_or_touched_source_is_reused(mine, source):
    os.utime(source, (1, 1))
    assert recomputed(mine()) == {}
    assert recomputed(mine(source.rename(source.with_name("other.csv")))) == {}


def test_other_bytes_under_the_same_name_size_and_time_are_noticed(mine, source):
    before = source.stat()
    source.write_bytes(source.read_bytes().replace(b"T1,A1", b"T1,A2"))
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    changed = mine()
    assert recomputed(changed)["load"] == "the source changed"
    assert changed.itemsets["count"][0] == 4


def test_the_same_table_in_memory_is_not_encoded_or_counted_again(mine):
    """Unlike the file it declares its types, so its rows are stored and described anew."""
    assert list(recomputed(mine(pl.read_csv(PAPER)))) == ["load", "validate", "qualify"]


def test_rerun_needs_no_source(mine, source, store):
    source.unlink()
    again = fuzzyrules.rerun(store=store, beta_at={2: 1.5}, lambda_=4)
    assert_same(again, fuzzyrules.mine(PAPER, lambda_=4, beta=[2, 1.5, 1.5]))


def test_rerun_ignores_a_changed_source(mine, source, store):
    source.write_text("A\n1\n")
    assert recomputed(fuzzyrules.rerun(store=store)) == {}


def test_rerun_leaves_the_output_of_the_stored_run_alone(mine, store, tmp_path):
    first = mine(out=tmp_path / "out")
    fuzzyrules.rerun(first.run_id[:6], store=store, min_confidence=1)
    assert pl.read_parquet(tmp_path / "out" / "rules.parquet").height == 21


def test_from_level_forces_a_recount(mine, store):
    forced = fuzzyrules.rerun(store=store, from_level=2)
    assert per_level(forced, "counted") == [0, 13, 2]
    assert list(recomputed(forced)) == ["level-2", "level-3"]


def test_a_dry_run_tells_what_a_run_then_does_and_writes_nothing(mine, source, store):
    def plan(**changes):
        steps = fuzzyrules.dry_run(source, store=store, **SETTINGS | changes)
        return {step["name"]: step["reason"] for step in steps if step["reused"] is False}

    files = sorted(store.rglob("*"))
    assert plan() == {}
    same_itemsets, lower = plan(beta=[2, 1.9, 1.5]), plan(beta=[2, 1.5, 1.5])
    assert sorted(store.rglob("*")) == files
    assert same_itemsets == recomputed(mine(beta=[2, 1.9, 1.5]))
    mine()
    assert list(lower) == ["level-2", "level-3"]
    assert lower.items() <= recomputed(mine(beta=[2, 1.5, 1.5])).items()


def test_a_dry_run_makes_no_store(store):
    assert fuzzyrules.dry_run(PAPER, store=store)[0]["reason"] == "first run"
    assert not store.exists()


def test_mine_keeps_nothing_without_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert fuzzyrules.mine(PAPER, **SETTINGS).rules.height == 21
    assert not list(tmp_path.iterdir())


def test_a_night_follows_on_from_the_night_before_and_not_from_an_experiment(store, tmp_path):
    first = fuzzyrules.mine(PAPER, store=store)
    fuzzyrules.rerun(store=store, beta=2)
    assert fuzzyrules.mine(PAPER, store=store).manifest["previous_run"] == first.run_id
    published = fuzzyrules.rerun(store=store, beta=2, out=tmp_path / "out")
    assert fuzzyrules.mine(PAPER, store=store).manifest["previous_run"] == published.run_id


def test_a_rerun_keeps_the_settings_of_the_columns_that_it_does_not_name(store):
    contracts = {"A": {"nullable": False}, "B": {"nullable": False}}
    fuzzyrules.mine(PAPER, store=store, columns=contracts)
    again = fuzzyrules.rerun(store=store, columns={"B": {}})
    assert again.manifest["settings"]["columns"] == {"A": {"nullable": False}, "B": {}}


def test_a_level_blames_new_labels_and_not_the_rows(store):
    table = pl.DataFrame({"age": range(20), "kind": ["a", "b"] * 10})
    fuzzyrules.mine(table, store=store, beta=1)
    cut = fuzzyrules.rerun(store=store, columns={"age": {"cuts": [10]}})
    assert recomputed(cut)["level-1"] == "the labels changed"
