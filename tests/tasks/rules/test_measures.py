from math import inf, sqrt

import pandas as pd
import polars as pl
import pytest
from mlxtend.frequent_patterns import apriori, association_rules
from scipy.stats.contingency import odds_ratio

import fuzzyrules
from fuzzyrules.tasks.rules.measures import measures
from tests.paths import DATA
from tests.tasks.rules.definitions import sides_of_row

IN_MLXTEND = {
    "row_confidence": "confidence",
    "zhang": "zhangs_metric",
    **{name: name for name in ("lift", "leverage", "conviction", "jaccard", "kulczynski")},
    "certainty": "certainty",
}


def measured(both, a, b, n):
    counts = pl.DataFrame({"count": both, "antecedent_count": a, "consequent_count": b})
    return counts.cast(pl.Float64).select(**measures(n)).row(0, named=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:mlxtend")
def test_measures_equal_those_of_mlxtend_whatever_the_weighting():
    table = pl.read_csv(DATA / "titanic.csv").with_columns(Ship=pl.lit("Titanic"))
    flags = pd.get_dummies(table.to_pandas(), prefix_sep="=")
    theirs = association_rules(apriori(flags, 1e-9, use_colnames=True), min_threshold=0)
    theirs = {(row["antecedents"], row["consequents"]): row for row in theirs.to_dict("records")}
    ours = fuzzyrules.mine(table, beta=0.01, min_confidence=0).rules
    assert ours.height == len(theirs)
    for row in ours.iter_rows(named=True):
        other = theirs[tuple(frozenset(map("=".join, side)) for side in sides_of_row(row))]
        expected = {name: other[theirs_name] for name, theirs_name in IN_MLXTEND.items()}
        assert {name: row[name] for name in expected} == pytest.approx(
            expected, rel=1e-12, abs=1e-12
        )


def test_cosine_and_odds_ratio():
    measures = measured(12, 20, 30, 100)
    assert measures["cosine"] == pytest.approx(12 / sqrt(20 * 30))
    assert measures["odds_ratio"] == odds_ratio([[12, 8], [18, 62]], kind="sample").statistic


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        (
            (6, 20, 30, 100),
            {"lift": 1, "leverage": 0, "conviction": 1, "zhang": 0, "odds_ratio": 1},
        ),
        ((20, 20, 30, 100), {"conviction": inf, "zhang": 0.875, "certainty": 1, "odds_ratio": inf}),
        ((20, 20, 100, 100), {"conviction": inf, "zhang": 0, "certainty": 0, "odds_ratio": 1}),
        ((30, 100, 30, 100), {"conviction": 1, "zhang": 0, "certainty": 0, "odds_ratio": 1}),
    ],
    ids=["independent", "confidence 1", "consequent in every row", "antecedent in every row"],
)
def test_values_at_the_edges(counts, expected):
    measures = measured(*counts)
    assert {name: measures[name] for name in expected} == expected
