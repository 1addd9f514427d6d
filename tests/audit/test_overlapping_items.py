"""Intervals, sets and ramps in the commands that take a typed item, or read a stored run."""

import random
from math import inf

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.schemas.columns import ValueSet
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.text.phrases import Phrases, Term
from fuzzyrules.tasks.text.words import item_in_words

LOW, HIGH = "low (fully to 1, not from 29)", "high (fully from 35, not to 25)"
COLUMNS = {
    "age": {"intervals": [[40, inf], [30, 45]]},
    "odor": {
        "sets": [["foul", "y", "spicy"], ["almond"], {"not": ["none"]}, {"not": ["y", "foul"]}]
    },
    "tenure": {"labels": {LOW: [-inf, -inf, 1, 29], HIGH: [25, 35, inf, inf]}},
}
TABLE = pl.DataFrame(
    {
        "age": [20, 35, 42, 42, 50, None],
        "odor": ["none", "foul", "y", "almond", "spicy", None],
        "tenure": [1, 15, 40, 1, 1, 40],
        "y": [*"abbaba"],
    }
)
SETTINGS = {"columns": COLUMNS, "beta": 0.5, "weighting": "none", "min_confidence": 0}
AWKWARD = [
    "a", "b", "not a", "a, b", "{a, b}", "not {a}", '"a"', 'a"', "{", "}", "a and b", "=> y=1",
    "in {a", "b}", "is not", "(5, inf)", "(missing)", "7", "x=a", "é", "a\nb", "a  b", "not",
]  # fmt: skip


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fuzzyrules.mine(TABLE, store=tmp_path_factory.mktemp("store"), **SETTINGS)


@pytest.mark.parametrize(
    ("typed", "printed", "count"),
    [
        ("age>40", "age > 40", 3),
        ("30 < age <= 45", "30 < age ≤ 45", 3),
        ("ODOR in {Spicy,y, foul}", "odor in {foul, spicy, y}", 3),
        ("odor in {almond}", "odor=almond", 1),
        ("odor not in {none}", "odor is not none", 4),
        ("odor not in {y, foul}", "odor not in {foul, y}", 3),
        ("tenure is low", f"tenure is {LOW}", 3.5),
    ],
)
def test_an_item_is_typed_as_printed_or_more_loosely(run, typed, printed, count):
    for text in (typed, printed):
        assert fuzzyrules.trend(f"{text} => y=b", run)["antecedent_count"].to_list() == [count]
        assert run.table(antecedent=text)["antecedent"].str.contains(printed, literal=True).all()


def test_settings_take_sets_though_a_member_is_named_like_a_column():
    result = fuzzyrules.mine(
        TABLE, exclude=["odor in {spicy, y, foul}", "tenure is high"], max_level=2,
        antecedent=["odor is not none"], consequent=["tenure is low"], **SETTINGS,
    )  # fmt: skip
    assert [item["value"] for item in result.manifest["excluded_items"]] == [
        "{foul, spicy, y}",
        HIGH,
    ]
    assert result.table().select("antecedent", "consequent").rows() == [
        ("odor is not none", f"tenure is {LOW}")
    ]


def test_an_unknown_item_is_answered_with_the_known_ones(run):
    assert "'odor in {foul, spicy, y}'" in str(fuzzyrules.why("odor=foul => y=b", run))
    with pytest.raises(fuzzyrules.SettingsError, match=r"use one of .*'odor is not none'"):
        fuzzyrules.trend("odor=foul => y=b", run)
    labels = {LOW: [-inf, -inf, 1, 29], "low (fully to 5, not from 9)": [-inf, -inf, 5, 9]}
    with pytest.raises(fuzzyrules.SettingsError, match=r"could mean .* from 29.* from 9"):
        fuzzyrules.mine(TABLE, columns={"tenure": {"labels": labels}}, antecedent="tenure is low")


def test_a_trend_by_intervals_counts_a_row_in_each_that_holds_it(run):
    trend = fuzzyrules.trend("odor is not none => y=b", run, by="age")
    expected = [("(40, inf)", 3), ("(30, 45]", 3), ("(in no item)", 1), (None, 1)]
    assert trend["value", "rows"].rows() == expected


def test_a_new_value_is_only_in_the_negated_sets(run):
    new = pl.DataFrame({"odor": ["musty", "foul", None], "y": "b"})
    pairs = fuzzyrules.evaluate(new, run).filter(pl.col("antecedent").list.len() == 1)
    item = pl.col("antecedent").list.first().struct
    odors = pairs.filter(item["dimension"] == "odor").select(item["value"], "new_antecedent_count")
    assert dict(odors.drop_nulls().rows()) == {
        "not {none}": 2, "not {foul, y}": 1, "{foul, spicy, y}": 1, "almond": 0,
    }  # fmt: skip


@pytest.mark.parametrize("seed", range(12))
def test_sets_of_awkward_values_are_read_back_inside_a_rule(seed):
    rng = random.Random(seed)
    sets = {
        ValueSet(tuple(sorted(rng.sample(AWKWARD, rng.choice([1, 1, 2, 3])))), rng.random() < 0.4)
        for _ in range(12)
    } | {ValueSet(("a",), True), ValueSet(("not a",)), ValueSet(("a", "b")), ValueSet(("{a, b}",))}
    labelling = Labelling(None, sets=tuple(sorted(sets)))
    assert len(labelling.names) == len(sets)
    labels = dict.fromkeys("xz", labelling.to_json())
    items = [("y", "1"), *((column, name) for column in labels for name in labelling.names)]
    phrases = Phrases([*"xyz"], items, Settings().updated({"columns": labels}))
    for name in labelling.names:
        terms = [Term("x", name), Term("z", rng.choice(labelling.names))]
        first, second = (printable(item_in_words(*term, labels)) for term in terms)
        assert phrases.read(f"{first} and {second} ⇒ y=1", "") == [terms, [("y", "1")]]


def test_a_set_of_hundreds_of_values_is_read_in_any_order():
    values = [f"v{number}" for number in range(500)]
    settings = {"columns": {"x": {"sets": [values]}}, "beta": 1, "min_confidence": 0}
    result = fuzzyrules.mine(pl.DataFrame({"x": values, "y": "a"}), **settings)
    assert result.table(antecedent=f"x in {{{', '.join(values[::-1])}}}")["count"].to_list() == [
        500
    ]
