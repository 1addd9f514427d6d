"""Comparisons with other tools, on public tables that the project may not hold. They may skip."""

import pandas as pd
import pytest
from mlxtend.frequent_patterns import apriori

import fuzzyrules
from tests.baskets import BASKETS
from tests.paths import shared
from tests.results import itemsets_of, per_level


def test_mushroom():
    source = shared("tables/mushroom.csv.gz")
    result = fuzzyrules.mine(source, lambda_=6, beta=[400, 400, 300, 300, 500], min_confidence=0.9)
    assert (per_level(result), result.rules.height) == ([28, 193, 663, 1348, 816, 563], 15_863)


def test_wekas_weather():
    source = shared("tables/weather_nominal.csv")
    result = fuzzyrules.mine(source, lambda_=5, beta=2, weighting="none")
    assert [size for size in per_level(result) if size] == [12, 47, 39, 6]
    result = fuzzyrules.mine(source, lambda_=5, beta=1, weighting="none", min_confidence=1)
    assert result.rules.height == 336


@pytest.mark.parametrize(("percent", "itemsets"), [("1%", 159), ("0.1%", 7_589), ("0.03%", 38_152)])
def test_retail_has_the_itemsets_that_pyfim_finds(percent, itemsets):
    result = fuzzyrules.mine(shared("baskets/retail.dat.gz"), **BASKETS, beta=percent, rules=False)
    assert result.itemsets.height == itemsets


def test_groceries_equal_mlxtends_apriori():
    path = shared("as-saved/groceries.csv")
    baskets = [{item.strip() for item in line.split(",")} for line in path.read_text().splitlines()]
    table = pd.DataFrame({item: [item in one for one in baskets] for item in set().union(*baskets)})
    theirs = apriori(table, min_support=59 / len(baskets), use_colnames=True)
    ours = itemsets_of(fuzzyrules.mine(path, baskets=True, beta=59, weighting="none"))
    expected = dict(
        zip(theirs["itemsets"], (theirs["support"] * len(baskets)).round(), strict=True)
    )
    assert 59 in expected.values()
    assert {frozenset(v for _, v in one): count for one, (count, _) in ours.items()} == expected
