"""Baskets with ids, titles and other separators, and baskets in Python."""

import gzip
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fuzzyrules
from tests.paths import shared
from tests.results import assert_same, itemsets_of
from tests.sources.reading import CASES, item_counts, read, refusal

BASKETS = [["tea", "jam"], ["tea", "jam", "bun"], ["bun", "egg"], ["jam", "tea"]]
LINES = "".join(",".join(basket) + "\n" for basket in BASKETS)
NUMBERS = "1 2\n1 2 3\n3 4\n2 1\n"


def baskets_of(source, **settings):
    loaded = read(source, baskets=True, **settings)
    return [json.loads(cell or "[]") for (cell,) in loaded.rows], loaded.notes


@pytest.mark.parametrize(
    ("name", "settings", "rows", "items", "pair", "count"),
    [
        ("baskets-numbered.csv", {"basket_id": True}, 6, 4, "2 3", 3),
        ("baskets-numbered.csv", {}, 6, 6, "2 3", 4),
        ("baskets-numbered-header.csv", {"basket_id": True}, 4, 4, "jam tea", 3),
        ("baskets-numbered-header.csv", {}, 5, 9, "jam tea", 3),
        ("baskets-spmf.txt", {}, 4, 3, "jam tea", 2),
        ("baskets-spaces.txt", {"separator": "space"}, 4, 4, "jam tea", 3),
        ("baskets-quoted.csv", {}, 6, 4, "jam tea", 3),
        ("baskets-quoted.csv", {"separator": ","}, 6, 4, "jam tea", 3),
    ],
)
def test_the_counts_of_a_file(name, settings, rows, items, pair, count, store):
    result = fuzzyrules.mine(
        CASES / name, baskets=True, beta=1, weighting="none", store=store, **settings
    )
    counts = {
        " ".join(sorted(value for _, value in itemset)): found
        for itemset, (found, _) in itemsets_of(result).items()
    }
    assert (result.manifest["rows"], result.dimensions["cardinality"].item()) == (rows, items)
    assert counts[pair] == count
    is_named = "--basket-id leaves it out" in " ".join(result.manifest["notes"])
    assert is_named == ("numbered" in name and not settings)
    assert fuzzyrules.verify(store=store).problems == []


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{n},{items}"),
        ("TID,items\n", "T{n}00,{items}"),
        (",0,1,2\n", "{n},{items},,"),
        (",items\n", '{n},"{items}"'),
        ("", "{n}\t{items}"),
        ("order;items\n", "{n};{items}"),
    ],
)
def test_ids_in_other_forms(header, form, saved):
    lines = (form.format(n=n, items=",".join(basket)) for n, basket in enumerate(BASKETS))
    path = saved(header + "\n".join(lines))
    assert baskets_of(path, basket_id=True)[0] == BASKETS
    assert "--basket-id" in baskets_of(path, separator="tab" if "\t" in form else None)[1]


def test_ids_in_a_sheet_and_in_lists(workbook):
    rows = [[n, *basket] for n, basket in enumerate([*BASKETS, []], 1)]
    path = workbook(Data=[[None, *row] for row in [["id", "items"], *rows]])
    assert "--basket-id" in baskets_of(path)[1]
    for source in (path, rows):  # an id alone is a basket with no item
        assert baskets_of(source, basket_id=True)[0] == [*BASKETS, []]


def test_where_there_are_no_ids(saved):
    assert "does not look like one id" in baskets_of(saved(LINES), basket_id=True)[1]
    for source in ([{"tea"}], pl.DataFrame({"x": BASKETS})):
        assert "leave out" in refusal(source, baskets=True, basket_id=True)
    with pytest.raises(fuzzyrules.SettingsError, match="add --baskets"):
        read(saved(LINES), basket_id=True)


def test_new_baskets_of_another_format_need_no_ids(store):
    path = CASES / "baskets-numbered-header.csv"
    fuzzyrules.mine(path, baskets=True, basket_id=True, beta=3, weighting="none", store=store)
    assert fuzzyrules.apply([["tea"]], store=store).height == 1


def test_a_doubtful_separator_is_named(saved):
    assert "give --separator space" in baskets_of(CASES / "baskets-spaces.txt")[1]
    assert baskets_of(CASES / "baskets-quoted.csv", separator="none")[0][0] == ["tea,jam,bun"]
    baskets, notes = baskets_of(saved('"Smith, Ann"\n"Smith, Bob"\n"Lee, Ann"\n'))
    assert baskets == [["Smith, Ann"], ["Smith, Bob"], ["Lee, Ann"]]
    assert "Each line was read as one item" in notes


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("lines", [LINES, NUMBERS])
@pytest.mark.parametrize(
    "form",
    [
        "```csv\n{}```\n",
        "@CONVERTED_FROM_TEXT \n{}``` \n",
        "\n```\n# one a line\n{}```",
        "# made on 1 May\n# by Ann, Bob\n{}",
        "Sales of the shop in May\n\n{}",
        "Our shop\nSales of the shop in May\n\n{}",
        "@CONVERTED_FROM_ARFF\n@RELATION_NAME=r\n{}@ATTRIBUTE=a=ENUMERATION=x=\n",
    ],
)
def test_what_is_surely_no_basket_is_skipped(form, lines, end, saved):
    path = saved(form.format(lines).replace("\n", end))
    baskets, notes = baskets_of(path)
    assert baskets == [line.replace(",", " ").split() for line in lines.splitlines()]
    assert "Skipped" in notes
    assert len(baskets_of(path, skip_rows=0)[0]) > len(baskets)


@pytest.mark.parametrize(
    "text",
    [
        "Sales of May\n" + LINES,
        "Sales\n\n" + LINES,
        "Baskets:\n" + LINES,
        "items\n" + NUMBERS.replace(" ", ","),
        LINES + "Source: our shop\n",
    ],
)
def test_what_may_be_a_basket_is_kept_and_noted(text, saved):
    baskets, notes = baskets_of(saved(text))
    assert (len(baskets), "read as a basket" in notes) == (5, True)


@pytest.mark.parametrize(
    "first", ["whole milk", "@NASA,@ESA", "#tea,#jam", "85123A,7", "rye,egg\n"]
)
def test_what_only_looks_odd_is_a_basket(first, saved):
    notes = "Skipped 1 blank row." if "\n" in first else ""
    assert baskets_of(saved(f"{first}\n{LINES}")) == ([first.strip().split(","), *BASKETS], notes)


def test_real_baskets_get_no_note():
    path = shared("baskets/retail.dat.gz")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    assert baskets_of(path) == (list(map(str.split, lines)), "")
    assert baskets_of(shared("as-saved/groceries.csv"))[1] == ""


MIXED = [["tea", "jam", "tea"], [], ["jam", None, " "], None, ["1", "tea "], ["tea", "jam"]]
IN_PYTHON = {
    "lists": MIXED,
    "tuples": tuple(tuple(basket or ()) for basket in MIXED),
    "sets": [set(basket or ()) for basket in MIXED],
    "typed": [*MIXED[:2], ["jam", pd.NA], np.nan, [1.0, "tea"], np.array(MIXED[5])],
    "polars": pl.Series("bought", MIXED),
    "pandas": pd.Series(MIXED, index=pd.Index(list("uvwxyz"), name="id")),
    "pandas on arrow": pd.Series(MIXED, dtype=pd.ArrowDtype(pa.list_(pa.string()))),
}


@pytest.mark.parametrize("kind", IN_PYTHON)
def test_baskets_in_python_give_what_their_file_gives(kind, saved):
    path = saved("tea,jam,tea\n\njam,, \n\n1,tea \ntea,jam\n")
    found, of_file = (
        fuzzyrules.mine(source, baskets=True, beta=1, weighting="none")
        for source in (IN_PYTHON[kind], path)
    )
    assert_same(found, of_file)
    assert found.manifest["rows"] == 4
    assert item_counts(IN_PYTHON[kind], baskets=True) == {
        ("item", "tea"): 3, ("item", "jam"): 3, ("item", "1"): 1,
    }  # fmt: skip


def test_lists_without_the_setting():
    assert "give baskets=True" in refusal(BASKETS)
    for series in (pl.Series("bought", BASKETS), pd.Series(BASKETS, name="bought")):
        assert item_counts(series)["bought", "tea"] == 3
    assert "only if it holds lists" in refusal(pl.Series(["tea"]))


def test_lists_that_hold_no_baskets():
    assert "Basket 2 of the list is of type str" in refusal([["tea"], "tea,jam"], baskets=True)
    assert "of type dict" in refusal([{"a": 1}], baskets=True)
    for nothing in ([], [[]]):
        with pytest.raises(fuzzyrules.InputError, match="has no rows"):
            fuzzyrules.mine(nothing, baskets=True)
