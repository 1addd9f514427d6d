"""Every release opens what the earlier ones wrote.

A folder holds a store of one format, with three runs: the paper's example, `source/people.toml`,
which published `published`, and a re-run of that with a higher β_2.

From format 2 on, `shaped` holds another store, with a run of each TOML file in its `source`: packed
files, groups, date parts, a window, weights, sparse baskets, a query and distinct rules. Its last
run is held, as a day of `orders.toml` came twice.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.store.layout import FORMAT_VERSION
from tests.results import assert_same, per_level

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    return shutil.copytree(HERE / str(request.param), tmp_path / "copy")


def run_ids(store):
    return fuzzyrules.runs(store=store).sort("started")["run_id"].to_list()


def test_every_run_and_stage_opens_and_verifies(folder):
    store = folder / "store"
    assert len(run_ids(store)) == 3
    for run in run_ids(store):
        assert fuzzyrules.verify(run, store=store, all=True).problems == []
        for stage in fuzzyrules.show(run, store=store)["stages"]:
            assert fuzzyrules.show(run, stage=stage["name"], store=store).row_count
        fuzzyrules.write_report(folder / f"{run}.html", run, store=store)


def test_the_papers_run_gives_the_papers_answers(folder):
    store = folder / "store"
    paper = run_ids(store)[0]
    result = fuzzyrules.open_run(paper, store=store)
    assert (per_level(result, "frequent"), result.rules.height) == ([6, 6, 2], 21)
    assert fuzzyrules.why("A=A1,C=C1,E=E1", paper, store=store).cause == "subset"
    assert per_level(fuzzyrules.rerun(paper, store=store, beta=1), "frequent") == [10, 23, 16]


def test_a_rerun_needs_no_source_and_equals_a_cold_run(folder):
    store, source = folder / "store", folder / "source/people.toml"
    _, people, raised = run_ids(store)
    assert_same(fuzzyrules.open_run(people, store=store), fuzzyrules.mine(source))
    assert fuzzyrules.diff(people, raised, store=store).lost
    again = fuzzyrules.rerun(people, store=store, beta=0.1)
    assert again.manifest["rows_read"] == 0
    assert_same(again, fuzzyrules.mine(source, beta=0.1))
    fuzzyrules.gc(keep_last=1, store=store)
    assert fuzzyrules.verify(store=store, all=True).problems == []


def test_the_output_keeps_its_columns_and_is_known_as_ours(folder):
    out = folder / "published"
    before = {path.name: pl.read_parquet(path) for path in out.glob("*.parquet")}
    assert len(before) == 4
    fuzzyrules.mine(folder / "source/people.toml", store=folder / "store", out=out)
    for name, table in before.items():
        kept = [column for column in table.columns if column != "file"]
        assert pl.read_parquet(out / name).select(kept).equals(table.select(kept))


@pytest.mark.slow
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_shaped_and_held_runs_open_verify_and_rerun(version, tmp_path):
    folder = shutil.copytree(HERE / str(version) / "shaped", tmp_path / "copy")
    store = folder / "store"
    *complete, held = run_ids(store)
    for run, name in zip(complete, ("counted", "baskets", "query", "orders"), strict=True):
        assert fuzzyrules.verify(run, store=store, all=True).problems == []
        source = folder / f"source/{name}.toml"
        assert_same(fuzzyrules.open_run(run, store=store), fuzzyrules.mine(source))
        assert_same(fuzzyrules.rerun(run, store=store, beta=1), fuzzyrules.mine(source, beta=1))
    assert fuzzyrules.show(held, store=store)["status"] == "held"
    fuzzyrules.publish(held, store=store, out=tmp_path / "out")
    assert fuzzyrules.verify(store=store, all=True).problems == []
