import polars as pl

import fuzzyrules
from tests.results import assert_same, rules_of

PEOPLE = {
    "languages": ["R;SQL", " SQL ; R;R", "R", "Go;?", None, ";"],
    "role": ["analyst", "analyst", "analyst", "engineer", "engineer", "analyst"],
}
SETTINGS = {"beta": "0.5", "missing": "?", "min_confidence": 0.6}


def split():
    return fuzzyrules.mine(pl.DataFrame(PEOPLE), columns={"languages": {"split": ";"}}, **SETTINGS)


def test_a_hybrid_rule():
    result = split()
    rule = (("languages", "R"), ("role", "analyst")), (("languages", "SQL"),)
    assert rules_of(result)[rule][:4] == (2, 3, 2, 2 / 3)
    assert result.dimensions.select("cardinality", "missing").row(0) == (3, 2)


def test_a_parquet_list_is_the_same_as_a_split(tmp_path):
    lists = pl.DataFrame(PEOPLE).with_columns(pl.col("languages").str.split(";"))
    lists.write_parquet(tmp_path / "people.parquet")
    assert_same(fuzzyrules.mine(tmp_path / "people.parquet", **SETTINGS), split())


def test_baskets_are_not_subject_to_lambda(tmp_path):
    (tmp_path / "baskets.csv").write_text("a,b,c,d\na,b,c,d,a\ne\n")
    result = fuzzyrules.mine(tmp_path / "baskets.csv", baskets=True, lambda_=2, beta=0.4)
    assert result.itemsets.height == 2**4 - 1
    assert set(result.itemsets["support"]) == {2 / 5}
