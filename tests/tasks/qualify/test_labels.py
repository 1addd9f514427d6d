import tomllib
from math import inf

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules.tasks.qualify import labels
from fuzzyrules.tasks.text import words
from tests.paths import DATA
from tests.results import itemsets_of, per_level, rules_of

ALL = {"beta": "0.0001", "weighting": "none", "max_level": 1}


def counts(table, **settings):
    itemsets = itemsets_of(fuzzyrules.mine(pl.DataFrame(table), **ALL, **settings))
    return {value: count for ((_, value),), (count, _) in itemsets.items()}


def test_the_rule_that_lambda_alone_would_lose():
    result = fuzzyrules.mine(DATA / "adult.toml", store=None, out=None, report=False)
    rule = (("age", "young"), ("hours-per-week", "low")), (("income", "<=50K"),)
    adult = pl.read_csv(DATA / "adult.csv.gz")
    _, _, full, none = result.manifest["labels"]["hours-per-week"]["labels"]["low"]
    degree = pl.min_horizontal(
        ((35 - pl.col("age")) / 10).clip(0, 1),
        ((none - pl.col("hours-per-week")) / (none - full)).clip(0, 1),
    )
    expected = adult.filter(income="<=50K").select(degree.sum()).item()
    count, _, _, support, *_ = rules_of(result)[rule]
    assert (count, support) == pytest.approx((expected, expected / 3))


@given(st.lists(st.tuples(st.integers(-50, 50), st.sampled_from([1, 1, 2, 9, 5000])), min_size=1,
                unique_by=lambda pair: pair[0]), st.integers(2, 9))  # fmt: skip
def test_found_labels_are_distinct_and_sum_to_one(pairs, wanted):
    numbers, weights = map(np.array, zip(*sorted(pairs), strict=True))
    found = labels.from_quantiles(numbers / 7, weights, wanted)
    assert len(found) == min(wanted, len(numbers))
    probes = np.linspace(-9, 9, 1001)
    assert (sum(labels.degrees(probes, one).astype(int) for one in found.values()) == 10_000).all()
    assert all(labels.degrees(numbers / 7, one).max() == 10_000 for one in found.values())


def test_labels_peak_at_the_quartiles():
    result = fuzzyrules.mine(pl.DataFrame({"x": range(1, 101)}), columns={"x": {"fuzzy": 3}})
    assert result.manifest["labels"]["x"]["labels"] == {
        "low": ["-inf", "-inf", 25, 50], "medium": [25, 50, 50, 75], "high": [50, 75, "inf", "inf"],
    }  # fmt: skip


def test_a_heavy_tie_gets_one_label_and_the_rest_share_the_others():
    result = fuzzyrules.mine(pl.DataFrame({"x": [0] * 900 + list(range(1, 91))}), fuzzy=3)
    assert result.manifest["labels"]["x"]["labels"]["medium"] == [0, 30, 30, 60]


def test_a_constant_column_and_an_empty_one():
    fuzzy = {"x": {"fuzzy": 3}, "y": {"fuzzy": 3}}
    assert counts({"x": [5, 5, None], "y": [None] * 3}, columns=fuzzy) == {"constant": 2}


def test_cuts_are_closed_on_the_right_and_absence_can_be_a_label():
    table, cuts = {"x": [-1.0, 0, 0.5, 7298, 7299, None]}, {"x": {"cuts": [0, 7298]}}
    expected = {"(-inf, 0]": 2, "(0, 7298]": 2, "(7298, inf)": 1}
    assert counts(table, columns=cuts) == expected
    assert counts(table, columns=cuts, missing_as_item=True) == expected | {"(missing)": 1}


@pytest.mark.parametrize(
    "cells", [["1.5", "2.25", "1200.5"], ["1,5", "2,25", "1.200,5"], ["1.5", "2.25", "1,200.5"]]
)
def test_decimal_marks(cells):
    counted = counts({"x": cells}, columns={"x": {"cuts": [2, 1200]}})
    assert counted == {"(-inf, 2]": 1, "(2, 1200]": 1, "(1200, inf)": 1}


def test_a_comma_that_could_be_either_must_be_settled():
    table, cuts = {"x": ["1,234", "7"]}, {"x": {"cuts": [10]}}
    with pytest.raises(fuzzyrules.InputError, match=r"'1,234'.*--decimal"):
        counts(table, columns=cuts)
    assert counts(table, columns=cuts, decimal=",") == {"(-inf, 10]": 2}
    assert counts(table, columns=cuts, decimal=".") == {"(-inf, 10]": 1, "(10, inf)": 1}


def test_text_in_a_numeric_column_names_its_row():
    with pytest.raises(fuzzyrules.ContractError, match=r"'x' fails number.*row 3.*'many'"):
        counts({"x": ["1", "2", "many"]}, columns={"x": {"fuzzy": 2}})


def test_fuzzy_labels_what_lambda_would_drop_but_no_id():
    table = pl.DataFrame(
        {
            "serial": range(200),
            "shop_id": [at % 40 for at in range(200)],
            "age": [at % 50 for at in range(200)],
            "price": [at / 7 for at in range(200)],
            "stars": [at % 5 for at in range(200)],
        }
    )
    assert list(fuzzyrules.mine(table, fuzzy=3).manifest["labels"]) == ["age", "price"]
    (note,) = fuzzyrules.mine(table, beta=1, max_level=1).manifest["notes"]
    assert "'age', 'price'; --fuzzy 3" in note


def test_pinned_labels_give_the_same_result_and_stay_incremental(tmp_path, store):
    def add_day(day):
        rows = [{"my age": 20 + day * 15 + at % 30, "k": at % 2} for at in range(90)]
        pl.DataFrame(rows).write_csv(tmp_path / f"{day}.csv")

    common = {"beta": "0.1%", "store": store}
    add_day(0)
    found = fuzzyrules.mine(tmp_path / "*.csv", fuzzy=3, **common)
    pins = tomllib.loads("\n".join(words.labels_as_toml(found.manifest["labels"])))
    assert pins["columns"]["my age"]["labels"]["low"][0] == -inf
    assert fuzzyrules.mine(tmp_path / "*.csv", **pins, **common).rules.equals(found.rules)
    add_day(1)
    pinned = fuzzyrules.mine(tmp_path / "*.csv", **pins, **common)
    assert per_level(pinned, "shards_counted") == [1, 1]
    moved = fuzzyrules.mine(tmp_path / "*.csv", fuzzy=3, **common)
    assert any("labels of 'my age' have moved" in note for note in moved.manifest["notes"])
