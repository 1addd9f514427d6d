import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import SettingsError
from tests.paths import CHECKOUT, PAPER
from tests.results import as_tuple

BASKETS = CHECKOUT / "tests" / "cases" / "bag-in-every-basket.txt"
GIVEN = {"weighting": "none", "beta": 1, "max_level": 3}


def counts(result):
    return {as_tuple(items): count for items, count in result.itemsets["items", "count"].rows()}


def without(result, *items):
    return {key: count for key, count in counts(result).items() if not set(items) & set(key)}


def test_a_product_is_left_out_of_baskets(store):
    every = fuzzyrules.mine(BASKETS, baskets=True, store=store, **GIVEN)
    result = fuzzyrules.rerun(every, exclude="bag")
    (column,) = result.manifest["dimensions"]
    assert (result.manifest["rows"], column["cardinality"]) == (20, 4)
    assert counts(result) == without(every, (column["dimension"], "bag"))
    assert sum(level["counted"] for level in result.manifest["levels"]) == 0
    assert fuzzyrules.verify(result, all=True)
    assert "is excluded" in fuzzyrules.why("bag", result).answer
    assert fuzzyrules.discover(BASKETS, exclude="bag").manifest["excluded_items"]


def test_an_excluded_item_is_not_called_unseen(caplog):
    fuzzyrules.evaluate(PAPER, fuzzyrules.mine(PAPER, exclude="B=B1", **GIVEN))
    assert "never saw" not in caplog.text


TABLE = pl.DataFrame(
    {
        "a": ["x", "y, z", None] * 4,
        "b": ["p", "q"] * 6,
        "a,b": ["r", "r", "s", "s"] * 3,
        "n": range(12),
    }
)


@pytest.mark.parametrize(
    ("typed", "gone"),
    [
        ("a=x", [("a", "x")]),
        ("A=y, z", [("a", "y, z")]),
        ("a=x,b=q", [("a", "x"), ("b", "q")]),
        ("b, a=x", [("a", "x"), ("b", "p"), ("b", "q")]),
        ("a,b", [("a,b", "r"), ("a,b", "s")]),
        ("b=p,b=q", [("b", "p"), ("b", "q")]),
        ("b=p,q", [("b", "p"), ("b", "q")]),
        ("n > 5", [("n", "(5, inf)")]),
        ("a=(missing)", [("a", "(missing)")]),
    ],
)
def test_just_the_named_items_go(store, typed, gone):
    given = GIVEN | {"columns": {"n": {"cuts": [5]}}, "missing_as_item": True}
    every = fuzzyrules.mine(TABLE, store=store, **given)
    result = fuzzyrules.mine(TABLE, store=store, exclude=typed, **given)
    assert counts(result) == without(every, *gone) != counts(every)
    assert fuzzyrules.verify(result, all=True)


def test_include_and_exclude_take_a_comma_list():
    def mined(**given):
        return (
            fuzzyrules.mine(PAPER, lambda_=3, **given)
            .dimensions.filter("qualified")["dimension"]
            .to_list()
        )

    assert mined(include="A, c") == mined(exclude="B,D,E") == ["A", "C"]


def test_a_text_that_names_nothing_is_refused_or_noted():
    with pytest.raises(SettingsError, match="did you mean 'bag'"):
        fuzzyrules.mine(BASKETS, baskets=True, exclude="bagg")
    with pytest.raises(SettingsError, match="the column 'Z', which the table lacks"):
        fuzzyrules.mine(PAPER, exclude="Z=1")
    notes = fuzzyrules.mine(PAPER, exclude="A=A9").manifest["notes"]
    assert any("'A9', which the column 'A' lacks" in note for note in notes)
