"""The column keys `intervals` and `sets`, whose items may overlap."""

import json
import random
from math import inf

import polars as pl
import pytest

import fuzzyrules
from tests import brute_force
from tests.results import assert_equals_answer, frame_of, itemsets_of

ALL = {"beta": "0.0001", "weighting": "none", "max_level": 1}
COLUMNS = {
    "age": {"intervals": [[40, inf], [-inf, 30], [30, 45]]},
    "odor": {"sets": [["foul", "fishy", "spicy"], ["almond"], {"not": ["none"]}, ["unseen"]]},
}
RAMP = {"old (fully from 50, not to 30)": [30, 50, inf, inf]}


def seeded_rows(count, seed=0):
    choice = random.Random(seed).choice
    odors = ["foul", "fishy", "spicy", "almond", "none", "musty", None]
    return [
        {
            "age": choice([*["20", "30", "31", "40", "45", "60"], None]),
            "odor": choice(odors),
            "y": choice("ab"),
        }
        for _ in range(count)
    ]


def counts(table, **settings):
    itemsets = itemsets_of(fuzzyrules.mine(pl.DataFrame(table), **ALL, **settings))
    return {value: count for ((_, value),), (count, _) in itemsets.items()}


@pytest.mark.parametrize("has_ramp", [False, True])
def test_counts_equal_brute_force_and_verify(store, has_ramp):
    rows = seeded_rows(150)
    columns = COLUMNS | {"age": COLUMNS["age"] | ({"labels": RAMP} if has_ramp else {})}
    settings = {"lambda_": 5, "beta": [1], "min_confidence": 0.3, "columns": columns}
    result = fuzzyrules.mine(frame_of(rows), store=store, missing_as_item=has_ramp, **settings)
    if has_ramp:
        rows = [{name: cell or brute_force.MISSING for name, cell in row.items()} for row in rows]
    assert_equals_answer(result, brute_force.mine(rows, **settings))
    assert fuzzyrules.verify(result, all=True).ok
    labels = json.loads(json.dumps(result.manifest["labels"], allow_nan=False))
    assert labels["age"]["intervals"] == [[40, "inf"], ["-inf", 30], [30, 45]]
    assert labels["odor"] == COLUMNS["odor"] | {"from_data": False}


def test_a_sparse_level_counts_overlapping_sets_of_many_values(store):
    rng = random.Random(1)
    table = pl.DataFrame({name: [rng.randrange(400) for _ in range(900)] for name in "ab"})
    sets = [list(range(300)), {"not": [7]}, [7, 8]]
    result = fuzzyrules.mine(
        table, store=store, columns={"a": {"sets": sets}}, lambda_=400, **ALL | {"max_level": 2}
    )
    sizes = [
        table.filter(pl.col("a") < 300),
        table.filter(pl.col("a") != 7),
        table.filter(pl.col("a").is_in([7, 8])),
    ]
    pairs = result.itemsets.filter(pl.col("items").list.len() == 2)
    expected = pl.concat(rows.group_by("b").len() for rows in sizes)["len"]
    assert pairs["count"].sort().to_list() == expected.sort().to_list()
    assert fuzzyrules.verify(result, all=True).ok


def test_sets_match_cleaned_values():
    column = {"sets": [["Yes", "maybe"], {"not": ["YES"]}], "merge": {"yes": ["y"]}}
    table = {"x": ["Y", "yes", "Maybe", "no", "?", None]}
    settings = {"columns": {"x": column}, "fold_case": True, "missing": ["?"]}
    assert counts(table, **settings) == {"{maybe, yes}": 3, "not {yes}": 2}
    typed = {"n": [1, 2, 3, None], "flag": [True, False, False, None]}
    columns = {"n": {"sets": [[1, 2]]}, "flag": {"sets": [{"not": [True]}]}}
    assert counts(typed, columns=columns) == {"{1, 2}": 2, "not {true}": 2}


def test_values_that_look_like_other_items_stay_apart(store):
    values = ["a", "b", "{a, b}", "a, b", "not {a}", "not a", None]
    sets = [["a", "b"], {"not": ["a"]}, *([value] for value in values[2:-1])]
    result = fuzzyrules.mine(
        pl.DataFrame({"x": values}), store=store, columns={"x": {"sets": sets}},
        missing_as_item=True, lambda_=8, **ALL,
    )  # fmt: skip
    assert sorted(result.itemsets["count"]) == [1, 1, 1, 1, 1, 2, 5]
    assert fuzzyrules.verify(result, all=True).ok


@pytest.mark.parametrize(
    ("column", "message"),
    [
        *(
            ({"intervals": intervals}, "rising pairs")
            for intervals in (
                [],
                [1, 2],
                [[2, 1]],
                [[1, 1]],
                [[1, 2, 3]],
                [[-inf, inf]],
                [["a", 1]],
            )
        ),
        *(
            ({"sets": sets}, "list of lists")
            for sets in (
                [],
                ["a", "b"],
                "a",
                [[]],
                [[""]],
                [{"no": ["a"]}],
                [{"not": []}],
                [[["a"]]],
            )
        ),
        ({"intervals": [[1, 2]], "cuts": [1]}, "both cuts and intervals"),
        ({"intervals": [[1, 2]], "labels": RAMP, "fuzzy": 2}, "both labels and fuzzy"),
        ({"sets": [["a"]], "split": ";"}, "both sets and split"),
        ({"intervals": [[1, 2]], "labels": {"(1, 2]": [0, 1, 2, 3]}}, "rename the label"),
    ],
)
def test_bad_settings_are_refused(column, message):
    with pytest.raises(fuzzyrules.SettingsError, match=message):
        counts({"x": [1, 2]}, columns={"x": column})


def test_a_column_of_lists_takes_no_sets():
    with pytest.raises(fuzzyrules.SettingsError, match="several values in a row"):
        counts({"x": [["a", "b"], ["a"]]}, columns={"x": {"sets": [["a"]]}})


def test_a_member_that_no_cell_has_is_noted():
    result = fuzzyrules.mine(frame_of(seeded_rows(50)), columns=COLUMNS)
    assert any("No value of 'odor' is 'unseen';" in note for note in result.manifest["notes"])
