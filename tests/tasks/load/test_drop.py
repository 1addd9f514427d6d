"""--drop keeps a column out of the store."""

import sqlite3

import polars as pl
import pyarrow.parquet as pq
import pytest

import fuzzyrules
from tests.results import assert_same

SECRET = "anne@example.org"
TABLE = pl.DataFrame(
    {"a": ["x", "x", "y", None], "Email": [SECRET, "b", "c", "d"], "b": ["p", "p", "q", None]}
)


def saved(kind, folder):
    path = folder / f"table.{kind}"
    if kind == "db":
        with sqlite3.connect(path) as database:
            database.execute("CREATE TABLE t (a, Email, b)")
            database.executemany("INSERT INTO t VALUES (?, ?, ?)", TABLE.rows())
    elif kind != "frame":
        getattr(TABLE, f"write_{kind}")(path)
    return TABLE if kind == "frame" else path


def holds_the_secret(store):
    tables = (pl.read_parquet(path).write_json() for path in store.rglob("rows.parquet"))
    raw = (path.read_bytes().decode("latin-1") for path in store.rglob("*.*") if path.is_file())
    return any(SECRET in text for text in [*tables, *raw])


@pytest.mark.parametrize("kind", ["csv", "parquet", "ndjson", "ipc", "db", "frame"])
def test_the_result_is_that_without_the_column_and_the_store_never_has_it(kind, tmp_path):
    source = saved(kind, tmp_path)
    fuzzyrules.mine(source, exclude="email", store=tmp_path / "excluded")
    assert holds_the_secret(tmp_path / "excluded")
    result = fuzzyrules.mine(source, drop="email", exclude="email", store=tmp_path / "dropped")
    assert not holds_the_secret(tmp_path / "dropped")
    assert_same(result, fuzzyrules.mine(TABLE.drop("Email")))
    assert_same(fuzzyrules.rerun(store=tmp_path / "dropped"), result)
    assert fuzzyrules.apply(TABLE.drop("Email"), result).height


def test_the_column_of_a_parquet_file_is_not_even_read(tmp_path):
    path = saved("parquet", tmp_path)
    chunk = pq.read_metadata(path).row_group(0).column(1)
    with path.open("r+b") as file:
        file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
        file.write(b"\xff" * 16)
    with pytest.raises(fuzzyrules.InputError, match="damaged"):
        fuzzyrules.mine(path)
    assert fuzzyrules.mine(path, drop="Email").manifest["rows"] == 4


@pytest.mark.parametrize("files", [1, 2])
def test_a_misspelled_name_is_refused_before_anything_is_stored(files, tmp_path, store):
    for number in range(files):
        TABLE.write_csv(tmp_path / f"{number}.csv")
    with pytest.raises(fuzzyrules.SettingsError, match=r"--drop names the column 'Emial'.*'Email'"):
        fuzzyrules.mine(tmp_path / "*.csv", drop="Emial", store=store)
    assert not holds_the_secret(store)


def test_only_some_files_need_have_it(tmp_path, store):
    TABLE.head(3).drop("Email").write_csv(tmp_path / "1.csv")
    TABLE.write_csv(tmp_path / "2.csv")
    for _ in range(2):
        assert fuzzyrules.mine(tmp_path / "*.csv", drop="Email", store=store).manifest["rows"] == 7


def test_dropping_every_column_is_refused():
    with pytest.raises(fuzzyrules.SettingsError, match="every column"):
        fuzzyrules.mine(TABLE, drop=TABLE.columns)


def test_dropping_another_column_in_a_rerun_keeps_the_first_out(tmp_path, store):
    fuzzyrules.mine(saved("csv", tmp_path), drop="Email", store=store)
    assert fuzzyrules.rerun(store=store, drop="b").dimensions["dimension"].to_list() == ["a"]
    assert not holds_the_secret(store)


@pytest.mark.parametrize(
    "use", [{"include": "b"}, {"consequent": "b=p"}, {"columns": {"b": {"nullable": False}}}]
)
def test_a_setting_that_needs_the_column_is_told_why_it_is_gone(use):
    with pytest.raises(fuzzyrules.SettingsError, match="'b', which --drop takes out"):
        fuzzyrules.mine(TABLE, drop="b", **use)
