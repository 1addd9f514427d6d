"""Small tables of the shapes that people bring, with the values that counting by hand gives."""

import re
import shlex
from datetime import datetime

import pandas as pd
import pandera.polars as pandera
import polars as pl
import pytest

import fuzzyrules
from tests.paths import shared
from tests.results import itemsets_of, rules_of
from tests.sources.reading import CASES


def mine(source, **settings):
    source = CASES / source if isinstance(source, str) else source
    return fuzzyrules.mine(source, **{"weighting": "none", "beta": 1} | settings)


def counts(result):
    return {
        " ".join(value for _, value in items): n for items, (n, _) in itemsets_of(result).items()
    }


def test_order_lines():
    result = mine("order-lines.csv", group_by="order", items="product", beta=2, lambda_=1)
    assert result.manifest["rows"] == 6
    assert counts(result) == {"tea": 4, "jam": 3, "bun": 3, "egg": 3, "jam tea": 3, "bun tea": 2}


def test_a_bakerys_order_lines():
    result = mine(shared("as-saved/bakery.csv"), group_by="Transaction", items="Item", beta="1%")
    assert (result.manifest["rows"], result.itemsets.height) == (9531, 64)


def test_a_late_line_joins_its_order_and_is_located_at_the_first(tmp_path, store):
    (days := tmp_path / "days").mkdir()
    (days / "1.csv").write_text("order,product\n1,tea\n2,jam\n")
    given = {"group_by": "order", "items": "product", "store": store}
    mine(days, **given)
    (days / "2.csv").write_text("order,product\n3,tea\n2,tea\n")
    assert counts(mine(days, **given)) == {"tea": 3, "jam": 1, "jam tea": 1}
    rows = fuzzyrules.why("product=jam, product=tea", store=store, rows=True).rows
    assert rows.select("file", "row").rows() == [(str(days / "1.csv"), 2)]


def test_counted_rows():
    result = mine("counts.csv", row_weight="Freq")
    count, *_, confidence, _, lift = rules_of(result)[(("class", "first"),), (("lived", "yes"),)]
    assert (result.manifest["rows"], count, confidence) == (200, 90, 0.9)
    assert lift == pytest.approx(18 / 11)


@pytest.mark.parametrize("name", ["one-hot.csv", "quantities.csv"])
def test_one_hot(name):
    result = mine(name, one_hot=True, beta="5%")
    assert result.itemsets.height == 9
    assert [(rule, figures[0]) for rule, figures in rules_of(result).items()] == [
        (((("tea", "true"),), (("jam", "true"),)), 38)
    ]
    new = pl.DataFrame({"tea": [True, True, False], "jam": [True, False, True]})
    assert fuzzyrules.apply(new, result)["broken"].to_list() == [False, True]


def test_one_hot_floats():
    assert mine("one-hot-floats.csv", one_hot=True, beta=2).itemsets.height == 6


def test_one_hot_leaves_ids_text_and_columns_with_settings_alone():
    table = pl.DataFrame(
        {"id": [1, 2], "a": ["Y", "no"], "b": ["0", "x"], "c": [0, 3], "d": [0, 3], "zip": [0, 1]}
    )
    result = mine(table, one_hot=True, columns={"c": {"cuts": [1]}, "d": {"rename": "e"}})
    assert result.manifest["detected"]["one_hot"] == ["a", "e", "zip"]


def test_a_stray_text_in_a_one_hot_column_is_named():
    table = pl.DataFrame({"a": ["0", "1"] * 5, "b": ["0"] * 9 + ["l"]})
    assert (
        "--one-hot skipped 'b' for text such as 'l'"
        in mine(table, one_hot=True).manifest["notes"][0]
    )


def test_python_lists():
    counted = counts(mine("python-lists.csv", columns={"items": {"split": ","}}, exclude="order"))
    assert ({name for name in counted if " " not in name}, counted["jam tea"]) == (
        {"tea", "jam", "bun", "egg"}, 3,
    )  # fmt: skip
    table = pl.DataFrame({"a": ["""['x, y', "it's"]""", "[1, 2]", "[]", "[x], z"]})
    counted = counts(mine(table, columns={"a": {"split": ","}}, max_level=1))
    assert counted.keys() == {"x, y", "it's", "1", "2", "[x]", "z"}


def test_a_multiple_choice():
    result = mine("multi-select.csv", columns={"Which tools do you use?": {"split": ","}})
    assert result.dimensions["cardinality"][1] == 5


def test_ids_row_numbers_and_codes_get_no_labels():
    assert mine("row-numbers.csv", fuzzy=3).manifest["labels"] == {}
    table = pl.select(
        n=pl.int_range(30), area=pl.int_range(30).cast(str).str.zfill(4), size=pl.int_range(30) * 2
    )
    assert list(mine(table, fuzzy=3).manifest["labels"]) == ["size"]
    assert mine("id-lists.csv", fuzzy=3).manifest["labels"] == {}


def test_money():
    counted = counts(
        mine("money.csv", columns={"price": {"cuts": [3500]}, "share": {"cuts": [20]}})
    )
    assert counted["(-inf, 3500]"] == counted["a (-inf, 3500]"] == counted["a"] == 10
    assert counted["(-inf, 20]"] == 5


@pytest.mark.parametrize(
    "cells",
    [
        ["-$5.50", "$1,200.00"], ["($5.50)", "$1,200.00"], ["-5,50 €", "1.200,00 €"],
        ["-5.5 kg", "1200kg"], ["-5.5%", "1200 %"], ["USD -5.5", "USD 1200"],
    ],
)  # fmt: skip
def test_a_number_may_have_one_unit_throughout(cells):
    cuts = {"a": {"cuts": [-6, -5.5, 1199, 1200]}}
    assert counts(mine(pl.DataFrame({"a": cells}), columns=cuts)).keys() == {
        "(-6, -5.5]",
        "(1199, 1200]",
    }
    with pytest.raises(fuzzyrules.ContractError, match="'7 g'"):
        mine(pl.DataFrame({"a": [*cells, "7 g"]}), columns=cuts)


def test_new_rows_must_have_the_runs_unit():
    result = mine("money.csv", columns={"price": {"cuts": [3500]}})
    with pytest.raises(fuzzyrules.ContractError, match="'€5'"):
        fuzzyrules.apply(pl.DataFrame({"price": ["€5"]}), result)


def test_merged_values():
    merge = {"agree": ["Agree", "Strongly agree"]}
    before = itemsets_of(mine("likert.csv"))
    allowed = [value for ((name, value), *more) in before if name == "q1" and not more]
    result = mine("likert.csv", columns={"q1": {"merge": merge, "allowed": allowed}})
    parts = sum(before[(("q1", value),)][0] for value in merge["agree"])
    assert itemsets_of(result)[(("q1", "agree"),)][0] == parts
    assert result.dimensions["cardinality"][0] == len(allowed) - 1


@pytest.mark.parametrize("column", ["when", "time"])
def test_hours(column):
    result = mine("times.csv", columns={column: {"parts": ["hour"]}}, missing="0", lambda_=2)
    pairs = {
        (drink[1], int(hour[1]))
        for drink, hour in (pair for pair in itemsets_of(result) if len(pair) == 2)
    }
    assert {hour for _, hour in pairs} == set(range(24))
    assert all((drink == "coffee") == (hour < 12) for drink, hour in pairs)


@pytest.mark.parametrize(
    ("cell", "format"),
    [
        ("2024-03-30T21:05:00+09:00", None), ("2024/3/30 21:05", None), ("30.03.2024 21:05", None),
        ("3/30/24 9:05 PM", None), ("30-Mar-2024 21:05:00.5", None), ("20240330 21:05", None),
        ("Saturday, March 30th, 2024, 9:05 p.m.", None), ("30 March 2024 21:05 UTC", None),
        ("2024|090|21.05", "%Y|%j|%H.%M"), ("30/03/2024 21:05+0900", "%d/%m/%Y %H:%M%z"),
        (datetime(2024, 3, 30, 21, 5), None), ("zoned", None),
    ],
)  # fmt: skip
def test_common_spellings_give_every_part(cell, format):
    table = pl.DataFrame({"t": [cell]})
    if cell == "zoned":
        table = pl.select(t=pl.datetime(2024, 3, 30, 21, 5, time_zone="Asia/Tokyo"))
    parts = ["hour", "daypart", "weekday", "weekend", "month", "quarter", "year"]
    contract = {"parts": parts} | ({"format": format} if format else {})
    counted = counts(mine(table, columns={"t": contract}, exclude="t", max_level=1))
    assert counted.keys() == {"21", "evening", "Saturday", "true", "March", "Q1", "2024"}


def test_a_doubtful_order_of_day_and_month_is_asked_for_unless_the_run_knew_it():
    table = pl.DataFrame({"t": ["01/03/2024"] * 2, "a": "x"})
    with pytest.raises(fuzzyrules.InputError, match='format = "day first"'):
        mine(table, columns={"t": {"parts": "month"}})
    assert "March" in counts(mine(table, columns={"t": {"parts": "month", "format": "day first"}}))
    clear = pl.DataFrame({"t": ["01/30/2024"], "a": "x"})
    result = mine(clear, columns={"t": {"parts": "month"}}, exclude="t")
    assert fuzzyrules.evaluate(table, result)["new_count"].to_list() == [2, 2]


@pytest.mark.parametrize("saved", [False, True])
def test_a_time_stamp_with_a_fixed_offset_keeps_its_own_clock(tmp_path, saved):
    table = pd.DataFrame({"t": pd.to_datetime(["2024-03-30T21:00:00-05:00"])})
    table.to_parquet(tmp_path / "t.parquet")
    source, contract = tmp_path / "t.parquet" if saved else table, {"parts": ["hour", "weekday"]}
    assert "21 Saturday" in counts(mine(source, columns={"t": contract}))


def test_names_that_polars_takes_for_patterns_work_in_every_role(store):
    table = pl.DataFrame(
        {"*": [1, 1, 2], "^a$": ["x;y", "y", "x"], "^b.*$": ["2024-03-01"] * 3, "^n$": [1, 2, 3]}
    )
    contracts = {"^a$": {"split": ";", "merge": {"z": "x"}}, "^b.*$": {"parts": "weekday"}}
    window = {"column": "^b.*$", "days": 1}
    for shape, rows in (({"group_by": "*"}, 2), ({"row_weight": "^n$"}, 6), ({"one_hot": True}, 3)):
        result = mine(table, columns=contracts, window=window, store=store, **shape)
        assert result.manifest["rows"] == rows
        assert "z Friday" in counts(result)
        assert fuzzyrules.verify(store=store, all=True).problems == []


def test_dates_that_need_both_orders_are_refused():
    table = pl.DataFrame({"t": ["13/02/2024", "02/14/2024", "02/15/2024"]})
    with pytest.raises(fuzzyrules.InputError, match="both orders"):
        mine(table, columns={"t": {"parts": "month"}}, on_invalid="quarantine", max_invalid=1)


def test_a_renamed_column_takes_further_settings_under_its_new_name(store):
    table = pl.DataFrame({"age": [20, 40, 60], "b": "x"})
    mine(table, columns={"age": {"rename": "A", "fuzzy": 2}}, store=store)
    result = fuzzyrules.rerun(store=store, columns={"A": {"cuts": [50]}})
    assert counts(result)["(-inf, 50]"] == 2
    assert fuzzyrules.evaluate(table, result)["new_count"].equals(result.rules["count"])


def test_empty_text_undoes_a_shape(command):
    command("run", CASES / "counts.csv", "--row-weight", "Freq", "--where", "Freq > 10", "--direct")
    assert command("rerun", "--row-weight", "", "--where", "", "--direct")[0] == 0
    assert fuzzyrules.show()["rows"] == 4


@pytest.mark.parametrize(
    ("columns", "settings", "told"),
    [
        (
            {"order": [None, *sorted(list(range(10)) * 2)], "item": list("abc") * 7},
            {},
            "IS NOT NULL",
        ),
        ({"a": ["x", "y"]}, {"columns": {"a": {"merge": {"z": ["x", "Y"]}}}}, "is 'Y'"),
        ({"a": [f"${n},250" for n in range(1, 20)]}, {"fuzzy": 3}, "a = { fuzzy = 3 }"),
        ({"a": [n / 2 for n in range(20)]}, {"significance": 0.05}, "--fuzzy 3"),
        ({"a": [f"1.{n % 9 + 1}.{n + 10}" for n in range(15)]}, {}, None),
        ({"order_id": range(12), "customer_id": [1, 2, 3] * 4, "item": list("abcd") * 3}, {}, None),
    ],
)
def test_what_is_noted_and_what_is_not(columns, settings, told):
    notes = fuzzyrules.inspect(pl.DataFrame(columns), **settings).notes
    assert told in " ".join(notes) if told else notes == []


def test_a_skipped_row_meets_no_contract():
    table = pl.DataFrame({"a": ["x", "x", "y"], "n": ["1", "2", "many"]})
    assert mine(table, where="a = 'x'", columns={"n": {"min": 0}}).manifest["rows"] == 2


def test_a_new_name_is_in_every_output_and_either_serves_in_settings(store):
    table = pl.DataFrame({"How old?": [1, 2, 99], "b": ["x", "x", "y"]})
    schema = pandera.DataFrameSchema({"How old?": pandera.Column(int, pandera.Check.lt(50))})
    given = {
        "columns": {"how old?": {"rename": "age"}},
        "on_invalid": "quarantine",
        "max_invalid": 1,
    }
    result = mine(
        table, schema=schema, consequent="How old?", include=["age", "b"], store=store, **given
    )
    assert {rule[1][0][0] for rule in rules_of(result)} == {"age"}
    assert result.failures.select("column", "value").rows() == [("age", "99")]
    assert fuzzyrules.verify(store=store, all=True).problems == []
    assert fuzzyrules.apply(table.head(1), result)["consequent"][0].startswith("age=")


TABLE = pl.DataFrame(
    {
        "k": ["1", None],
        "n": ["2", "1.5"],
        "t": ["2024-03-01", "soon"],
        "c": "09:30",
        "a": ["x", "7"],
    }
)


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"group_by": "k"}, "'k' fails nullable"), ({"group_by": "z"}, "--group-by names"),
        ({"row_weight": "n"}, "'n' fails whole"), ({"row_weight": "k"}, "'k' fails nullable"),
        ({"window": {"column": "t", "days": 1}}, "'t' fails date"), ({"window": "t"}, "days = 30"),
        ({"window": {"column": "c", "days": 1}}, "gives no day"),
        ({"columns": {"t": {"parts": "hour"}}}, "no time of day"),
        ({"columns": {"a": {"parts": "year"}}}, "no dates or times"),
        ({"columns": {"t": {"parts": "minute"}}}, "any of hour"),
        ({"columns": {"t": {"parts": "year", "format": "%Q"}}}, "format"),
        ({"columns": {"a": {"rename": "n"}}}, "is taken"),
        ({"columns": {"a": {"merge": {"p": "x", "q": "x"}}}}, "two have 'x'"),
        ({"one_hot": True, "missing_as_item": True}, "leave out --missing-as-item"),
        ({"group_by": "a", "items": "a"}, "name another"),
    ],
)  # fmt: skip
def test_what_cannot_be_done_is_refused(settings, told):
    with pytest.raises((fuzzyrules.InputError, fuzzyrules.SettingsError), match=told):
        mine(TABLE, **settings)


@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("order-lines.csv", [], "--group-by order --items product"),
        ("counts.csv", [], "--row-weight Freq"),
        ("one-hot.csv", [], "--one-hot"),
        ("one-hot-floats.csv", ["--missing", "0"], "--missing 0.0"),
        ("python-lists.csv", [], """--columns 'items = { split = "," }'"""),
        ("multi-select.csv", [], """--columns '"Which tools do you use?" = { split = "," }'"""),
        ("id-lists.csv", [], """--columns 'items = { split = " " }'"""),
        ("money.csv", ["--fuzzy", "3"], "--columns 'price = { fuzzy = 3 }'"),
        ("times.csv", [], """--columns 'time = { parts = ["hour"] }'"""),
        ("likert.csv", ["--beta", "0.6"], "60%"),
    ],
)
def test_a_run_names_the_setting_and_that_advice_works(command, name, flags, advice):
    code, _, notes = command("run", CASES / name, "--direct", *flags)
    assert code == 0
    assert advice in notes
    pasted = shlex.split(advice) if advice.startswith("-") else ["--beta", advice]
    code, _, notes = command(
        "run", CASES / name, "--direct", *([] if "--missing" in flags else flags), *pasted
    )
    assert code == 0
    assert f"; {advice}" not in notes


def test_a_clean_table_gets_no_note_of_a_shape():
    names = "tables/adult.csv.gz tables/mushroom.csv.gz as-saved/bank.csv as-saved/credit.g.arff"
    notes = [note for name in names.split() for note in fuzzyrules.inspect(shared(name)).notes]
    assert not re.search("--(group-by|row-weight|one-hot|columns)", " ".join(notes))


def test_a_one_hot_column_keeps_its_markers_to_itself():
    table = pl.DataFrame({"a": [9, 1, 1], "b": [9, 9, 0]})
    result = mine(table, one_hot=True, columns={"a": {"missing": ["9"]}})
    found = {tuple(name for name, _ in items): n for items, (n, _) in itemsets_of(result).items()}
    assert found == {("a",): 2, ("b",): 2, ("a", "b"): 1}


def test_a_marked_time_stamp_with_a_zone_has_no_parts():
    moments = pl.Series("t", [datetime(1970, 1, 1)] * 3 + [datetime(2024, 1, 2, 9)] * 4)
    table = moments.dt.replace_time_zone("UTC").to_frame()
    settings = {"missing": ["1970-01-01 00:00:00Z"], "columns": {"t": {"parts": ["year"]}}}
    assert counts(mine(table, include=["t.year"], **settings)) == {"2024": 4}
