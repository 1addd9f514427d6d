"""The files of KEEL, Orange, Stata, SPSS and SAS, and JSON arrays of baskets."""

import gzip
import json
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import fuzzyrules
from tests.results import itemsets_of
from tests.sources.reading import CASES, item_counts, read, refusal

KEEL = (
    "@relation loans\n@attribute Age integer[20,49]\n@attribute Owner{n,y}\n"
    "@attribute Rate real [0.5, 9.5]\n@input Age, Rate\n@output Owner\n@data\n"
)


def test_keel():
    table = read(CASES / "keel.dat")
    assert (len(table.rows), table.columns) == (30, ["height", "soil", "grows"])


@pytest.mark.parametrize("header", [KEEL, re.sub(r"@(in|out)put.*\n", "", KEEL)])
@pytest.mark.parametrize("end", ["\n", "\r\n", " % a comment\n"])
def test_keels_ranges_and_nulls(header, end, saved):
    lines = ["20, n, 0.50", "<null>,<null>, ?", "49, y, <null>"]
    rows = read(saved(header + end.join(lines), "t.dat")).rows
    assert rows == [["20", "n", "0.5"], ["", "", ""], ["49", "y", ""]]


def test_only_keel_takes_that_word_for_a_null(saved):
    assert read(saved("@relation r\n@attribute a string\n@data\n<null>\n")).rows == [["<null>"]]


def test_orange():
    table = read(CASES / "orange.tab")
    assert (len(table.rows), table.columns) == (20, ["plan", "left"])
    assert "3 rows, as Orange writes it" in table.notes
    assert read(CASES / "orange.tab", header_rows=1).rows[:2] == [["d", "d"], ["", "class"]]


ROWS = [["31", "d", "left early"], ["45", "e", "stayed"], ["?", "d", "stayed"]]


@pytest.mark.parametrize(
    "header",
    [
        [["c", "d", "d"], ["", "", "class"]],
        [["c", "d", "s"], ["m"]],
        [["c", "d", "d"], []],
        [["c", "d", "d"], ["", "", ""]],
        [["continuous", "d e", r"left\ early stayed"], ["meta unit=years", "ignore", "class"]],
        [["continuous", "discrete", "string"]],
        [[], ["", "", "class"]],
    ],
    ids=range(7),
)
@pytest.mark.parametrize("separator", ["\t", ",", None])
def test_oranges_types_and_flags_are_no_rows(header, separator, saved, workbook):
    rows = [["age", "grade", "end"], *header, *ROWS]
    path = saved("\n".join(map(separator.join, rows))) if separator else workbook(Data=rows)
    assert read(path).table == [["age", "grade", "end"], *ROWS]


@pytest.mark.parametrize(
    "lines",
    [
        "x,y d,s a,b",
        "x,y c,d  a,b e,f",
        "x,y d,s m,c a,b",
        "x,y d,s ,m d,s d,m",
        "x,y time,string time,string a,b",
        "x,y ,class a,b c,d",
    ],
)
def test_data_that_resembles_them_stays(lines, saved):
    rows = [line.split(",") for line in lines.split()]
    assert read(saved(lines.replace(" ", "\n"))).table == rows


def test_a_damaged_header_of_oranges_is_noted(saved):
    path = saved((CASES / "orange.tab").read_text().replace("class", "clas"))
    assert "looks like Orange's types but was read as data" in read(path).notes
    assert len(read(path, header_rows=3).rows) == 20


def test_oranges_prefixes_leave_the_names(saved):
    path = saved("mS#name,age,cD#left\nAnn,31,y\n")
    assert read(path).columns == ["name", "age", "left"]
    assert read(path, header_rows=1).columns == ["mS#name", "age", "cD#left"]
    assert read(saved("C#years,C#level,S#\n1,a,b\n")).columns == ["C#years", "C#level", "S#"]


@pytest.mark.parametrize("settings", [{"baskets": True}, {}])
def test_a_json_array_of_baskets(settings):
    result = fuzzyrules.mine(CASES / "baskets.json", beta=1, weighting="none", **settings)
    counts = {frozenset(items): count for items, (count, _) in itemsets_of(result).items()}
    assert result.manifest["rows"] == 60
    assert counts[frozenset({("item", "tea"), ("item", "jam")})] == 20


BASKETS = [[], ["tea", 7, None], None, ["jam", "tea"], [7.0]]


@pytest.mark.parametrize("start", range(3))
@pytest.mark.parametrize(
    "spell",
    [json.dumps, lambda b: json.dumps(b, indent=2), lambda b: "\n".join(map(json.dumps, b))],
    ids=["array", "indented", "lines"],
)
def test_json_baskets_are_read_as_lists_are(spell, start, saved):
    baskets = BASKETS[start:] + BASKETS[:start]
    assert item_counts(saved(spell(baskets), "t.json"), baskets=True) == {
        ("item", "tea"): 2, ("item", "jam"): 1, ("item", "7"): 2,
    }  # fmt: skip


def test_json_arrays_that_may_be_rows_need_the_setting(saved):
    path = saved('[[1, "tea"], [2, "jam"]]', "t.json")
    assert "may be baskets or rows; give --baskets" in refusal(path)
    assert read(path, baskets=True, basket_id=True).rows == [['["tea"]'], ['["jam"]']]
    assert "element 2: this is no JSON array" in refusal(saved('[["a"], "b"]', "t.json"))


@pytest.mark.parametrize("version", [114, 118])
def test_the_advice_converts_a_stata_file(version, tmp_path):
    table = pd.DataFrame({"plan": pd.Categorical(["gold", "free"]), "age": [31, 45]})
    table.to_stata(path := tmp_path / "Ann's survey.dta", write_index=False, version=version)
    said = refusal(path)
    assert "is a Stata file" in said
    _, *arguments = shlex.split(said.split("`")[3])
    subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)
    assert read(f"{path}.csv").table == [["plan", "age"], ["gold", "31"], ["free", "45"]]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ((CASES / "labels.dta").read_bytes(), "a Stata file"),
        (gzip.compress((CASES / "labels.dta").read_bytes()), "unpack it and convert it"),
        (b"$FL2@(#) IBM SPSS STATISTICS", "an SPSS file"),
        (bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c"), "a SAS file"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "a SAS transport file"),
    ],
    ids=range(5),
)
def test_a_refusal_names_the_statistics_package(content, told, saved):
    assert told in refusal(saved(content, "survey.bin"))
