"""Types and layouts that Weka, pandas, Polars, Spark and DuckDB write in their own ways."""

import bz2
import gzip
import json
import subprocess
import sys
from collections import Counter
from datetime import datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fuzzyrules
from fuzzyrules.sources import pandas_types
from tests.sources.reading import CASES, item_counts, read, refusal
from tests.sources.test_types import parquet_of

ARFF = "@relation r\n@attribute a {x,y}\n@attribute b string\n@data\n"


def test_arff_takes_blanks_and_commas_alike():
    assert read(CASES / "blanks.arff").rows == [["no", "q"], ["yes", "p"]]
    assert read(CASES / "separators.arff").rows == [["x", "p"], ["y", "q"]]


@pytest.mark.parametrize(
    ("line", "row"),
    [
        *((line, ["y", "q"]) for line in ["y q,", ",y,,q", "y\tq", "{0 y 1 q}", "{0,y, 1,q,}"]),
        ("y 'q, r'", ["y", "q, r"]),
        ("y,New York", ["y", "New York"]),
        ("{1 New York}", ["x", "New York"]),
        ("y,", ["y", ""]),
    ],
)
def test_a_row_of_arff(line, row, saved):
    assert read(saved(f"{ARFF}x,p\n{line}\n", "t.arff")).rows == [["x", "p"], row]


@pytest.mark.parametrize(("line", "told"), [("'y q", "quote is not closed"), ("y {2}", "weight")])
def test_blanks_hide_no_fault_of_arff(line, told, saved):
    assert told in refusal(saved(ARFF + line, "t.arff"))


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_a_table_inside_one_json_object_is_noted(orient, saved):
    frame = pd.DataFrame(json.loads((CASES / "columns.json").read_text()))
    for path in (CASES / "columns.json", saved(frame.to_json(orient=orient), "t.json")):
        assert "to_json(orient='records', lines=True)" in read(path).notes
    advised = read(saved(frame.to_json(orient="records", lines=True), "t.json"))
    assert (advised.rows, advised.notes) == ([["x", "p"], ["y", "p"], ["x", "q"]], "")


def test_one_json_object_that_is_a_row_or_too_long(saved):
    assert read(saved('{"a": "x", "b": ["p", "q"]}', "t.json")).notes == ""
    assert "orient='records'" in refusal(saved(json.dumps({"a": ["x"] * 300_000}), "t.json"))


NESTED = {
    "object": ({"geo": {"c": "US"}}, '{"geo":{"c":"US"}}'),
    "list in an object": ({"xy": [[1, 2]], "none": None}, '{"xy":[["1","2"]]}'),
    "object in a list": ([{"tags": [{"k": 'a"b'}]}], r'{"tags":[{"k":"a\"b"}]}'),
    "lists": ([[[["a"]]]], '[[["a"]]]'),
}


@pytest.mark.parametrize("kind", ["jsonl", "parquet", "polars", "pandas"])
def test_what_is_nested_is_quoted_once(kind, saved, store):
    row = {name: value for name, (value, _) in NESTED.items()}
    source = {
        "jsonl": lambda: saved(json.dumps(row), "t.jsonl"),
        "parquet": lambda: parquet_of(pa.Table.from_pylist([row]), saved("", "t.parquet")),
        "polars": lambda: pl.DataFrame([row]),
        "pandas": lambda: pd.DataFrame([row]),
    }[kind]()
    assert item_counts(source, store=store) == {(n, item): 1 for n, (_, item) in NESTED.items()}
    assert fuzzyrules.verify(store=store).problems == []


def test_nested_json_lines_and_maps():
    assert item_counts(CASES / "nested.jsonl")["p", '{"geo":{"c":"US"}}'] == 2
    kind = pa.map_(pa.int8(), pa.map_(pa.string(), pa.list_(pa.float32())))
    maps = pa.array([[(0, [])], [(1, [("a", [0.1])])], None], kind)[1:]
    assert read(pa.table({"m": maps})).rows == [['{"1":{"a":["0.1"]}}'], [""]]


def test_int96_time_stamps_far_from_today(tmp_path, store):
    stamps = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2024, 1, 31, 0, 0, 0, 5)]
    items = ["9999-12-31", "0001-01-01", "2024-01-31 00:00:00.000005"]
    for number, cells in enumerate([stamps, [[stamp] for stamp in stamps]]):
        path = tmp_path / f"{number}.parquet"
        table = pa.table({"t": cells})
        pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
        assert item_counts(path, store=store) == {("t", item): 1 for item in items}
        assert fuzzyrules.verify(store=store).problems == []


def test_int96_keeps_its_nanoseconds(tmp_path):
    table = pa.table({"t": pa.array([1], pa.timestamp("ns"))})
    pq.write_table(table, path := tmp_path / "t.parquet", use_deprecated_int96_timestamps=True)
    assert read(path).rows == [["1970-01-01 00:00:00.000000001"]]


def test_bytes_are_never_trimmed(tmp_path):
    cells = [b"\0", b"\1", b"\0\1", b" ", b"a", b"a ", "e\u0301".encode(), "é".encode()]
    items = ["0x00", "0x01", "0x0001", "0x20", "a", "0x6120", "0x65cc81", "é"]
    for source in (parquet_of({"b": cells}, tmp_path / "t.parquet"), pd.DataFrame({"b": cells})):
        assert item_counts(source) == {("b", item): 1 for item in items}


INTERVALS = {
    "1 year": "12 months",
    "365 days": "8760:00:00",
    "1 month": "1 month",
    "30 days": "720:00:00",
    "1 year 2 months 1 day 90 minutes": "14 months 25:30:00",
    "0 days": "00:00:00",
}
INTERVAL_QUERY = " UNION ALL ".join(f"SELECT '{typed}'::interval AS i" for typed in INTERVALS)


def test_duckdbs_intervals(tmp_path):
    duckdb.sql(INTERVAL_QUERY).write_parquet(str(path := tmp_path / "t.parquet"))
    for source in (path, duckdb.sql(INTERVAL_QUERY).to_arrow_table()):
        assert item_counts(source) == {("i", item): 1 for item in INTERVALS.values()}


def test_postgresqls_intervals(database):
    counted = item_counts(database.url(), query=INTERVAL_QUERY)
    assert counted == {("i", item): 1 for item in INTERVALS.values()}
    query = "SELECT ARRAY['-1 year -1 month +1 day', '1 month -1 hour', '-1 day']::interval[]"
    (cell,) = read(database.url(), query=query).rows[0]
    assert json.loads(cell) == ["-13 months 24:00:00", "1 month -01:00:00", "-24:00:00"]


FRAME = pd.DataFrame(
    {
        "period": pd.PeriodIndex(["2024-01", None, "2024-02"], freq="M"),
        "interval": pd.arrays.IntervalArray.from_tuples([(0.5, 1), (1, 2), None], closed="left"),
        "whole": pd.interval_range(0, 3),
        "cut": pd.cut([1, 5, 99], [0, 2, 9]),
        "quarter": pd.Categorical(pd.PeriodIndex(["2024Q1"] * 3, freq="Q")),
    },
    index=pd.RangeIndex(9, 3, -2, name="id"),
)
FRAME_TABLE = [
    ["period", "interval", "whole", "cut", "quarter", "id"],
    ["2024-01", "[0.5, 1.0)", "(0, 1]", "(0, 2]", "2024Q1", "9"],
    ["", "[1.0, 2.0)", "(1, 2]", "(2, 9]", "2024Q1", "7"],
    ["2024-02", "", "(2, 3]", "", "2024Q1", "5"],
]


def test_pandas_own_types_and_index_through_files(tmp_path, store):
    FRAME.to_feather(feather := tmp_path / "t.feather", chunksize=2)
    assert read(FRAME).table == read(feather).table == FRAME_TABLE
    assert item_counts(feather) == item_counts(FRAME)
    plain = FRAME.drop(columns=["cut", "quarter"])  # pandas cannot write those as Parquet
    plain.to_parquet(parquet := tmp_path / "t.parquet", row_group_size=2)
    assert item_counts(parquet, store=store) == item_counts(plain)
    assert fuzzyrules.verify(store=store).problems == []
    assert pd.read_parquet(parquet).equals(plain)  # pandas' types are still registered
    assert read(pa.table(plain)).table == [row[:3] for row in FRAME_TABLE]


def test_pandas_own_types_where_pandas_has_not_registered_them(tmp_path):
    FRAME.to_feather(path := tmp_path / "t.feather")
    script = (
        "import json, sys; from tests.sources.reading import read; "
        "print(json.dumps(read(sys.argv[1]).table))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, path], cwd=CASES.parents[1])
    assert json.loads(printed) == FRAME_TABLE


def test_pandas_own_types_without_pandas(tmp_path, monkeypatch):
    FRAME.to_feather(path := tmp_path / "t.feather")
    monkeypatch.setattr(pandas_types, "find_spec", lambda name: None)
    assert "pip install pandas" in refusal(path)


def test_a_range_index_that_does_not_fit_the_rows_is_left_out(tmp_path):
    path = parquet_of(pa.table(FRAME[["whole"]])[1:], tmp_path / "t.parquet")
    assert read(path).table == [["whole"], ["(1, 2]"], ["(2, 3]"]]


@pytest.mark.parametrize("writer", [None, "write_parquet", "write_ipc", "write_ipc_stream"])
def test_polars_wide_integers(writer, tmp_path):
    source = pl.DataFrame(
        [
            pl.Series("signed", [-(2**100), 3], pl.Int128),
            pl.Series("unsigned", [2**128 - 1, None], pl.UInt128),
            pl.Series("list", [[1, 2**127 - 1], [1]], pl.List(pl.Int128)),
            pl.Series("array", [[2**100], None], pl.Array(pl.UInt128, 1)),
            pl.Series("struct", [{"n": 1}, None], pl.Struct({"n": pl.Int128})),
        ]
    )
    if writer:
        getattr(source, writer)(source := tmp_path / "t [1].data")
    assert item_counts(source, columns={"signed": {"cuts": [Decimal(0)]}}) == {
        ("signed", "(-inf, 0]"): 1, ("signed", "(0, inf)"): 1, ("unsigned", str(2**128 - 1)): 1,
        ("list", "1"): 2, ("list", str(2**127 - 1)): 1, ("array", str(2**100)): 1,
        ("struct", '{"n":"1"}'): 1,
    }  # fmt: skip


def test_lists_of_size_zero(tmp_path):
    table = pa.table({"none": pa.array([[], []], pa.list_(pa.int8(), 0)), "k": ["a", "b"]})
    pl.from_arrow(table).write_parquet(by_polars := tmp_path / "polars.parquet")
    for source in (table, pl.from_arrow(table), by_polars, parquet_of(table, tmp_path / "t.pq")):
        assert read(source).table == [["none", "k"], ["", "a"], ["", "b"]]
        assert item_counts(source) == {("k", "a"): 1, ("k", "b"): 1}


@pytest.mark.parametrize("pattern", ["", "**/*.csv", "*/*/*", "**"])
def test_a_partition_may_have_any_name_and_uncommitted_files_are_left_out(pattern, saved, tmp_path):
    for folder in ("_src=app/site=shop.md", "_src=web/site=x.tmp", "_temporary/0", ".staging/k=v"):
        saved("a\nx\n", f"t/{folder}/part-00000.csv")
    saved("a\nx\n", "t/_src=app/site=shop.md/part-00001.csv._COPYING_")
    saved("no,data\n", "t/_src=app/site=shop.md/k=v.md")
    assert item_counts(tmp_path / "t" / pattern) == Counter(
        [
            ("_src", "app"),
            ("_src", "web"),
            ("site", "shop.md"),
            ("site", "x.tmp"),
            *[("a", "x")] * 2,
        ]
    )


@pytest.mark.parametrize("pattern", ["*/_raw/*.csv", "*/_r*/*.csv", "2024/_raw/*.csv"])
def test_a_folder_that_a_glob_spells_out_is_read(pattern, saved, tmp_path):
    saved("a\nx\n", "2024/_raw/1.csv")
    assert read(tmp_path / pattern).rows == [["x"]]


def test_a_task_of_spark_that_had_no_rows(saved, tmp_path):
    saved("", "part-00000-8f2c-c000.json")
    assert "is empty" in refusal(tmp_path)
    saved(gzip.compress(b""), "part-00001-8f2c-c000.json.gz")
    saved(bz2.compress(b""), "part-00002-8f2c-c000.json.bz2")
    saved('{"a": "x"}\n', "part-00003-8f2c-c000.json")
    assert item_counts(tmp_path) == {("a", "x"): 1}
