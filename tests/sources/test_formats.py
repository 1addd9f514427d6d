"""What is particular to workbooks, JSON, ARFF, baskets and lists."""

import datetime
import gzip
import json

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fuzzyrules
from tests.results import itemsets_of
from tests.sources.reading import read, refusal

TABLE = [["city", "age"], ["Oslo", "31"], ["Bern", "45"]]
ARFF = "@relation r\n@attribute n real\n@attribute 'k k' {no, yes}\n@data\n"


def test_choosing_a_sheet(workbook):
    path = workbook(Cover=[["Our customers"]], Data=TABLE, More=[["a"], ["x"]], Empty=[])
    assert (found := read(path)).table == TABLE
    assert "'Data' and not 'Cover', 'More', 'Empty'; --sheet" in found.notes
    assert read(path, sheet="more").table == read(path, sheet=3).table == [["a"], ["x"]]
    assert "did you mean 'Data'" in refusal(path, sheet="Date")
    assert "holds no table" in refusal(path, sheet="Empty")


def test_only_the_sheet_that_is_read_must_be_within_the_limits(workbook):
    book = openpyxl.load_workbook(path := workbook(Stray=TABLE, Data=TABLE, More=TABLE))
    book["Stray"]["XFD1048576"] = "x"
    book.save(path)
    assert read(path, sheet="Data").table == TABLE
    assert "(in 'Stray'), which is past the limit; choose another --sheet" in refusal(path)
    book.move_sheet("Stray", 1)
    book.save(path)
    assert read(path).table == TABLE
    assert "'Stray'" in refusal(path, sheet=2)


def test_a_table_in_the_middle_of_a_sheet(workbook):
    rows = [["Customers"], [], *([None, *row] for row in TABLE), [], [None, "Source: our shop"]]
    loaded = read(path := workbook(Data=rows))
    assert (loaded.table, loaded.skipped) == (TABLE, {"title": 1, "footer": 1, "blank": 2})
    assert read(path, skip_rows=3, header=False).rows == TABLE[1:]


def test_a_sheets_cells(workbook):
    cells = [1.0, "01", 0.1 + 0.7, datetime.datetime(2024, 1, 31, 9, 30), datetime.time(9), "#N/A"]
    loaded = read(workbook(Data=[list("abcdef"), cells]))
    assert loaded.rows == [["1", "01", "0.8", "2024-01-31 09:30:00", "09:00:00", ""]]


def test_json_keys_and_types_that_show_late(saved, small_blocks):
    late = '{"a": "2024-01-31T00:00:00", "b": 12345678901234567891}\n{"a": [1.0, null, "x"]}'
    loaded = read(saved('{"a": 1}\n' * 2000 + late, "t.jsonl"))
    assert (loaded.columns, loaded.list_columns) == (["a", "b"], ["a"])
    assert loaded.rows[-3:] == [
        ['["1"]', ""],
        ['["2024-01-31T00:00:00"]', "12345678901234567891"],
        ['["1","x"]', ""],
    ]


def test_rows_wrapped_in_one_json_object_are_noted(saved):
    assert "read as one row" in read(saved('{"data": [{"a": 1}, {"a": 2}]}', "t.json")).notes


def test_arff_sparse_rows_comments_and_nulls(saved):
    loaded = read(saved(ARFF + "1.0,yes % why\n% more\n?,'?'\n{1 yes}\n{}\n", "t.arff"))
    assert loaded.table == [["n", "k k"], ["1", "yes"], ["", "?"], ["0", "yes"], ["0", "no"]]


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("t.jsonl", '{"a": 1}\n\n{"a": 2,}\n', "line 3: this is not valid JSON"),
        ("t.jsonl", '{"a": 1}\nnull\n', "line 2: this is no JSON object"),
        ("t.jsonl", '{"a": 1, "a": 2}\n', "repeats a key"),
        ("t.jsonl", '{"a":' + "[" * 99_999, "nested too deeply"),
        ("t.json", '[{"a": 1},\n{"a": 2}', "line 2: this is not valid JSON"),
        ("t.json", '[{"a": 1}]\n[{"a": 2}]', "this is not valid JSON"),
        ("t.arff", ARFF + "1,no\n2\n", "line 6: the row has 1 field where the header has 2"),
        ("t.arff", ARFF + "1,no,{2}\n", "line 5: the row has a weight"),
        ("t.csv.gz", gzip.compress(b"a,b\n" + b"x,y\n" * 99)[:-9], "is cut short"),
        ("t.parquet", "a,b\nx,y\n", "no Parquet file"),
    ],
    ids=range(10),
)
def test_a_refusal_names_the_file_and_the_cause(name, content, told, saved):
    assert (said := refusal(path := saved(content, name))).startswith(str(path))
    assert told in said


BASKETS = [["tea", "crème, light", "tea"], ["jam"], ["jam", "tea "]]
LINES = 'tea,"crème, light",tea\njam\njam,tea \n'
BASKET_SOURCES = {
    "commas": lambda saved, workbook: saved(LINES),
    "padded": lambda saved, workbook: saved(LINES.replace("\n", ",,\r\n\r\n").encode("utf-16")),
    "semicolons": lambda saved, workbook: saved("\n".join(map(";".join, BASKETS))),
    "packed": lambda saved, workbook: saved(gzip.compress(LINES.encode())),
    "sheet": lambda saved, workbook: workbook(Data=BASKETS),
    "json": lambda saved, workbook: saved("\n".join(json.dumps({"x": b}) for b in BASKETS)),
    "polars": lambda saved, workbook: pl.DataFrame({"x": BASKETS}),
    "pandas": lambda saved, workbook: pd.DataFrame({"x": list(map(set, BASKETS))}),
    "arrow": lambda saved, workbook: pa.table({"x": [["other"], *BASKETS]})[1:],
}


@pytest.mark.parametrize("kind", BASKET_SOURCES)
def test_baskets_from_any_source(kind, saved, workbook):
    source = BASKET_SOURCES[kind](saved, workbook)
    result = fuzzyrules.mine(source, baskets=True, beta=1, weighting="none", rules=False)
    found = {
        tuple(sorted(value for _, value in items)): count
        for items, (count, _) in itemsets_of(result).items()
    }
    assert found == {
        ("tea",): 2, ("jam",): 2, ("crème, light",): 1, ("jam", "tea"): 1,
        ("crème, light", "tea"): 1,
    }  # fmt: skip
    assert (result.manifest["rows"], result.dimensions["dimension"].to_list()) == (3, ["item"])


def test_baskets_of_numbers_may_have_spaces(saved):
    assert read(saved("1 2 3 \n4\n"), baskets=True).rows == [['["1","2","3"]'], ['["4"]']]


def test_baskets_are_stored_as_lists(saved, store):
    fuzzyrules.mine(saved("tea,jam\n , \ntea\n"), baskets=True, store=store)
    (rows,) = store.rglob("rows.parquet")
    assert pl.read_parquet(rows)["item"].to_list() == [["tea", "jam"], ["tea"]]


def test_a_header_above_baskets_is_noted(saved):
    path = saved("Item 1,Item 2,Item 3\ntea,jam,\n")
    assert "--skip-rows skips it" in read(path, baskets=True).notes
    assert read(path, baskets=True, skip_rows=1).rows == [['["tea","jam"]']]


def test_an_empty_list_is_a_missing_cell():
    loaded = read(pl.DataFrame({"x": [[1.0, None, 2.5], [], None, [None]]}))
    assert loaded.rows == [['["1","2.5"]'], [""], [""], [""]]
    assert "--baskets needs" in refusal(pl.DataFrame({"x": ["a"]}), baskets=True)
