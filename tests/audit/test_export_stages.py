from pathlib import Path

import duckdb
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import LimitError, SettingsError
from tests.paths import DATA

TABLE = pl.DataFrame(
    {
        "order": [1, 1, 2, 2, 3, 4, 4, 5],
        "_Row": ["a", "A", "b", "?", "a", "b", "a", "a"],
        "tags": ["x;y", "x", "y", "", "x;z", "z", "x;y", "y"],
        "age": [20, 27, 31, 44, None, 29, 60, 33],
        "n": [3, 1, 0, 7, 2, 1, 5, 6],
    }
)
LABELS = {"young": ["-inf", "-inf", 25, 35], "old": [25, 35, "inf", "inf"]}
SHAPES = {
    "plain": {},
    "weights": {"row_weight": "n", "where": '"order" < 5'},
    "groups": {"group_by": "order"},
    "missing as an item": {"missing_as_item": True, "exclude": "age"},
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_rows_give_every_count(store, tmp_path, shape):
    columns = {"tags": {"split": ";"}, "age": {"labels": LABELS}}
    given = {"columns": columns, "missing": "?", "fold_case": True, "shard_rows": 3} | shape
    run = fuzzyrules.mine(TABLE, beta=0.1, max_level=2, store=store, **given)
    folder = fuzzyrules.export(tmp_path / "stages", run, stages=True)
    rows = pl.read_parquet(folder / "rows")
    assert rows["_weight"].sum() == run.manifest["rows"]
    assert "`__row`" in (folder / "README.md").read_text()

    def degree(item):
        dimension, _, value = item.partition("=")
        if dimension == "age":
            return rows[item]
        is_list = rows[dimension].dtype == pl.List
        held = rows[dimension].list.contains(value) if is_list else rows[dimension] == value
        return held.fill_null(False).cast(pl.Float64)

    query = f"SELECT item_1, item_2, count FROM '{folder}/level-2.parquet'"
    pairs = duckdb.sql(query).fetchall()
    assert sum(count > 0 for *_, count in pairs) > 10
    for first, second, count in pairs:
        least = pl.select(pl.min_horizontal(degree(first).alias("a"), degree(second).alias("b")))
        assert (least.to_series() * rows["_weight"]).sum() == pytest.approx(count)


def names(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("[!.]*") if path.is_file()}


def test_a_second_export_replaces_the_first_and_nothing_else(store, tmp_path):
    deep = fuzzyrules.mine(DATA / "paper.toml", store=store, shard_rows=5)
    folder = fuzzyrules.export(tmp_path / "stages", deep, stages=True)
    assert {"level-3.parquet", "rows/part-00002.parquet"} < names(folder)
    (folder / "notes.txt").write_text("mine")
    fuzzyrules.export(
        folder, fuzzyrules.mine(DATA / "paper.toml", store=store, max_level=2), stages=True
    )
    tables = ["profile", "dimensions", "items", "level-1", "level-2", "rules", "itemsets"]
    assert names(folder) == {"notes.txt", "README.md", "manifest.json"} | {
        f"{name}.parquet" for name in [*tables, "rows/part-00001"]
    }


@pytest.mark.parametrize("name", ["README.md", "rules.parquet", "rows/mine.parquet"])
@pytest.mark.parametrize("is_exported", [False, True])
def test_a_users_file_stops_the_export(paper, tmp_path, name, is_exported):
    folder = tmp_path / "stages"
    if is_exported:
        fuzzyrules.export(folder, store=paper, stages=True)
    (folder / "rows").mkdir(parents=True, exist_ok=True)
    (folder / name).write_text("mine")
    before = set(folder.rglob("*"))
    with pytest.raises(SettingsError, match=f"{name} was not written by"):
        fuzzyrules.export(folder, store=paper, stages=True)
    assert (folder / name).read_text() == "mine"
    assert set(folder.rglob("*")) == before


def test_places_and_flags_that_are_refused(store, tmp_path):
    (days := tmp_path / "days").mkdir()
    TABLE.write_csv(days / "monday.csv")
    run = fuzzyrules.mine(days, store=store, out=tmp_path / "out")
    for folder, cause in [
        (store / "x", "part of the store"),
        (days / "x", "part of the source"),
        (tmp_path / "out", "is an output folder"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            fuzzyrules.export(folder, run, stages=True)
    with pytest.raises(SettingsError, match="leave out --top"):
        fuzzyrules.export(tmp_path / "x", run, stages=True, top=3)


def test_a_failed_run_gives_the_stages_that_it_finished(store, tmp_path):
    with pytest.raises(LimitError):
        fuzzyrules.mine(DATA / "paper.toml", max_rules=5, store=store)
    failed = fuzzyrules.runs(store=store)["run_id"][0]
    folder = fuzzyrules.export(tmp_path / "stages", failed, store=store, stages=True)
    assert "level-3.parquet" in names(folder)
    assert not Path(folder, "rules.parquet").exists()
