"""Many small files share shards, and give what they would give apart."""

import random

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.tasks.load import packs
from tests.results import assert_same, frame_of, per_level, recomputed
from tests.tables import random_rows

SETTINGS = {"lambda_": 3, "beta": 0.01}
ROWS = 30


def day(number, rows=ROWS):
    return frame_of(random_rows(number, rows, [2, 3, 3]))


def shard_count(store):
    return len(list(store.glob("stages/rows/*")))


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "days").mkdir()
    for number in range(20):
        day(number).write_csv(folder / f"{number:03}.csv")
    return folder


def whole(folder):
    return pl.concat(pl.read_csv(path, infer_schema=False) for path in sorted(folder.iterdir()))


def test_they_make_one_shard_and_the_next_run_reuses_it(folder, store):
    result = fuzzyrules.mine(folder, store=store, **SETTINGS)
    assert_same(result, fuzzyrules.mine(whole(folder), **SETTINGS))
    assert shard_count(store) == 1
    assert [part["rows"] for part in result.manifest["inputs"]] == [ROWS] * 20
    assert fuzzyrules.show(stage="load", store=store).rows.equals(whole(folder))
    assert recomputed(fuzzyrules.mine(folder, store=store, **SETTINGS)) == {}


def test_a_night_parses_its_own_file_alone_and_shards_stay_few(folder, store, monkeypatch):
    monkeypatch.setattr(packs, "PACK_FROM_SHARDS", 4)
    fuzzyrules.mine(folder, store=store, **SETTINGS)
    for number in range(20, 28):
        day(number).write_csv(folder / f"{number:03}.csv")
        result = fuzzyrules.mine(folder, store=store, keep_runs=1, **SETTINGS)
        assert result.manifest["rows_read"] == ROWS
        assert per_level(result, "shards_counted") == [1, 1, 1]
        assert shard_count(store) < 4
    assert_same(result, fuzzyrules.mine(whole(folder), **SETTINGS))


@pytest.mark.slow
def test_files_may_change_move_repeat_and_go(folder, store, monkeypatch):
    monkeypatch.setattr(packs, "MOST_PACKED_ROWS", 8 * ROWS)
    monkeypatch.setattr(packs, "PACK_FROM_SHARDS", 3)
    draw = random.Random(0)
    fuzzyrules.mine(folder, store=store, **SETTINGS)
    for step in range(14):
        path, name = draw.choice(sorted(folder.iterdir())), f"{draw.randrange(20):03}-{step}.csv"
        new_rows = [0, 0, 0, 7, ROWS, 5 * ROWS, 0][step % 7]
        match step % 7:
            case 0:
                path.unlink()
            case 1:
                path.rename(folder / name)
            case 2:
                (folder / name).write_bytes(path.read_bytes())
            case 3:
                day(100 + step, new_rows).write_csv(path)
            case _:
                day(100 + step, 5 * ROWS).head(new_rows).write_csv(folder / name)
        result = fuzzyrules.mine(folder, store=store, keep_runs=2, **SETTINGS)
        assert result.manifest["rows_read"] == new_rows
        assert fuzzyrules.show(stage="load", store=store).rows.equals(whole(folder))
    assert_same(result, fuzzyrules.mine(whole(folder), **SETTINGS))
    assert fuzzyrules.verify(store=store, all=True).problems == []


def test_a_row_is_named_by_its_own_file(folder, store):
    odd = day(7).with_columns(c0=pl.when(pl.int_range(ROWS) != 4).then("c0").otherwise(pl.lit("x")))
    odd.write_csv(folder / "007.csv")
    place = (str(folder / "007.csv"), 5)
    contract = {"columns": {"c0": {"allowed": ["v0", "v1"]}}, "on_invalid": "quarantine"}
    assert fuzzyrules.mine(folder, **SETTINGS, **contract).failures["file", "row"].rows() == [place]
    result = fuzzyrules.mine(
        folder, **SETTINGS, store=store, consequent="c1", antecedent="c0=x", min_confidence=0.1
    )
    assert fuzzyrules.apply(folder, result)["file", "row"].rows() == [place]
    assert fuzzyrules.why("c0=x", store=store, rows=5).rows["file", "row"].rows() == [place]


def test_files_of_different_types_keep_them(tmp_path, store):
    (folder := tmp_path / "days").mkdir()
    for number in range(18):
        price = ["1,5", "2,5"] if number < 9 else [1.234, 3.5]
        kind = pl.Series([f"k{number}"] * 2).cast(pl.Enum([f"k{number}"]) if number > 15 else str)
        pl.DataFrame({"price": price, "kind": kind}).write_parquet(folder / f"{number:02}.parquet")
    chosen = {"columns": {"price": {"cuts": [2]}}, "lambda_": 20, "max_level": 1, "beta": 0.01}
    for files in (18, 17):
        counts = fuzzyrules.mine(folder, store=store, **chosen).itemsets["count"]
        assert counts.to_list() == [2] * files + [files, files]
        (folder / f"{files - 8}.parquet").unlink(missing_ok=True)


def test_a_damaged_pack_is_read_again(folder, store):
    first = fuzzyrules.mine(folder, store=store, **SETTINGS)
    for mine in (
        lambda: fuzzyrules.mine(folder, store=store, **SETTINGS),
        lambda: fuzzyrules.rerun(store=store),
    ):
        next(store.glob("stages/rows/*/rows.parquet")).write_bytes(b"torn")
        assert_same(again := mine(), first)
        assert again.manifest["rows_read"] == 20 * ROWS
