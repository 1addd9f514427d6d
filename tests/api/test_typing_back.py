"""Whatever is printed as an item or a rule can be typed back."""

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import SettingsError
from fuzzyrules.schemas.names import item_name, printable
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.text.phrases import Phrases, Term
from fuzzyrules.tasks.text.words import item_in_words

PLAIN = {
    "a=b, c": ["x, y", "p => q", "this and that"],
    "income": [">50K", "<=50K"],
    'say "hi"': ['"x"', "x", "{y}"],
    "it is in": ["two\nlines", "⇒", "(0, 5]", "Yes", "YES"],
}
LABELLED = {
    "age": ["(-inf, -2.5]", "(-2.5, 30]", "(30, 1e+16]", "(1e+16, inf)", "(missing)"],
    "n > 3 and so": ["very low", "1 of 6"],
}
ITEMS = [(name, value) for name, values in (PLAIN | LABELLED).items() for value in values]


@pytest.mark.parametrize("selecting", [False, True])
def test_every_printed_form_of_awkward_items_reads_back(selecting):
    phrases = Phrases([*PLAIN, *LABELLED], ITEMS, Settings(), selecting=selecting)
    printed = {item: item_in_words(*item, LABELLED) for item in ITEMS}
    for item, text in printed.items():
        for form in (text, printable(text), f"{{{text}}}", item_name(*item)):
            assert phrases.read(form, "") == [[item]], form
    for step in (1, 4, 7):
        for first, second, third in zip(ITEMS, ITEMS[step:], ITEMS[2 * step :], strict=False):
            rule = printable(f"{printed[first]} and {printed[second]} ⇒ {printed[third]}")
            for form in (rule, rule.replace(" ", "\n    "), rule.replace("≤", "<=")):
                assert phrases.read(form, "") == [[first, second], [third]], form


def test_a_shortened_name_is_read_unless_it_fits_two_items():
    phrases = Phrases(["which pie?", "b"], [("which pie?", "apple"), ("b", "apple")], Settings())
    assert phrases.read("whi…ie?=ap…", "") == [[Term("which pie?", "apple")]]
    with pytest.raises(SettingsError, match="two readings"):
        phrases.read("…=apple", "")


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    table = {"age": [20, 40, 40, 50, 50, 50], "pay": [1, 1, 9, 9, 9, 9], "a=b": ["x, y"] * 6}
    columns = {"age": {"cuts": [30, 45]}, "pay": {"labels": {"high": [1, 9, 9, 9]}}}
    store = tmp_path_factory.mktemp("store")
    return fuzzyrules.mine(
        pl.DataFrame(table), columns=columns, beta=1, weighting="none", store=store
    )


@pytest.mark.parametrize(
    ("typed", "rows"),
    [
        ("age ≤ 30", 1),
        ("30 < age <= 45", 2),
        ("AGE>45.0", 3),
        ("age in (45, inf)", 3),
        ("pay is high and 30 < age ≤ 45", 1),
    ],
)
def test_every_function_takes_the_same_text(people, typed, rows):
    rule = f"{typed} ⇒ a=b=x, y"
    assert fuzzyrules.why(rule, people).figures["count"] == rows
    assert fuzzyrules.trend(rule, people)["count"].sum() == rows
    assert people.table(antecedent=typed, consequent=rule)["count"].max() == rows
    limited = fuzzyrules.rerun(people, antecedent=typed, consequent=rule)
    assert limited.table(antecedent=typed)["count"].max() == rows
    assert set(limited.table()["consequent"]) == {"a=b=x, y"}


def test_a_product_needs_no_column(store):
    lines = {"order": [1, 1, 2, 2, 3], "product": ["tea", "salt and pepper"] * 2 + ["salt"]}
    settings = {"group_by": "order", "items": "product", "beta": 1, "weighting": "none"}
    result = fuzzyrules.mine(
        pl.DataFrame(lines), consequent="salt and pepper", store=store, **settings
    )
    assert result.table(antecedent="tea")["count"].to_list() == [2]
    assert fuzzyrules.why("tea => salt and pepper", result).in_result
