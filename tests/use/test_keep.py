"""keep= and --keep carry the cells of each line's row into the output."""

import datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import fuzzyrules
from tests.use.test_best import LOW, PETS, READERS

NEW = pl.DataFrame(
    {
        "id": pl.Series([30, 10, 20], dtype=pl.UInt8),
        "pet": ["dog", "eel", "cat"],
        "says": ["purr", None, "mew"],
        "row": [" a ", "=b", None],
        "born": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
        "toys": [["ball"], [], ["mouse", "wool"]],
    }
)


@pytest.fixture(scope="module")
def result():
    return fuzzyrules.mine(PETS.with_columns(id=0), drop="id", consequent="says", **LOW)


@pytest.mark.parametrize("best", [None, 2])
def test_each_line_has_the_cells_of_its_row_with_their_types(result, best):
    rows = pl.concat([NEW] * 50).with_columns(pl.int_range(150, dtype=pl.UInt8).alias("id"))
    options = {"best": best, "drop": "says", "shard_rows": 64, "where": "id <> 2"}
    plain = fuzzyrules.apply(rows, result, **options)
    table = fuzzyrules.apply(rows, result, keep=["ID", "row", "says", "born", "toys"], **options)
    kept = rows.drop("pet").select("id", pl.col("row").alias("kept_row"), "says", "born", "toys")
    assert plain.height > 100
    assert table.equals(plain.hstack(kept[plain["row"] - 1]))
    assert table.schema["id"] == pl.UInt8


def test_a_named_index_is_kept_unless_it_is_dropped(result):
    frame = pd.DataFrame({"id": [30, 10], "shop": ["x", "y"], "pet": ["dog", "cat"]})
    plain = fuzzyrules.apply(frame, result, best=1)
    assert plain.columns[-1] == "file"
    indexed = frame.set_index(["shop", "id"])
    table = fuzzyrules.apply(indexed, result, best=1)
    assert table.equals(plain.with_columns(shop=pl.Series(["x", "y"]), id=pl.Series([30, 10])))
    assert fuzzyrules.apply(indexed, result, best=1, drop=["shop", "id"]).equals(plain)


def test_files_that_differ_in_the_column_make_one_output(command):
    PETS.write_csv("pets.csv")
    assert command("run", "pets.csv", "--beta", 1, "--consequent", "says", "--direct")[0] == 0
    Path("new").mkdir()
    pl.DataFrame({"pet": ["cat"], "age": [1]}).write_parquet("new/1.parquet")
    pl.DataFrame({"pet": ["cat"], "age": [1], "id": [7]}).write_parquet("new/2.parquet")
    pl.DataFrame({"pet": ["cat"], "age": [1], "id": ["08"]}).write_parquet("new/3.parquet")
    assert command("apply", "new", "--best", 1, "--keep", "id", "--out", "out.parquet")[0] == 0
    assert pl.read_parquet("out.parquet")["id"].to_list() == [None, "7", "08"]
    code, _, error = command("apply", "new", "--keep", "idd", "--out", "out.csv")
    assert code == 2 and "--keep names the column 'idd'" in error


@pytest.mark.parametrize("name", ["best.csv", "best.xlsx"])
def test_a_sheet_gets_dates_and_lists_as_text(result, tmp_path, name):
    fuzzyrules.apply(NEW, result, best=1, keep=["born", "toys"], out=tmp_path / name)
    assert READERS[name](tmp_path / name).select("born", "toys").row(0) == (
        "2020-01-01",
        '["ball"]',
    )


def test_a_group_has_the_cell_of_its_first_row():
    lines = pl.DataFrame({"order": [1, 2, 1, 2, 3], "item": list("abbaa"), "till": list("vwxyz")})
    result = fuzzyrules.mine(lines, group_by="order", items="item", exclude="till", **LOW)
    table = fuzzyrules.apply(lines, result, best=1, keep=["order", "till"], shard_rows=2)
    assert table.select("order", "till").rows() == [(1, "v"), (2, "w"), (3, "z")]
