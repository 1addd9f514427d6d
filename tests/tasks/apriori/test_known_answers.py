"""The paper's method: figures from its table and from a separate exact count, on data/ alone."""

import json
import subprocess
from fractions import Fraction

import polars as pl
import pytest

import fuzzyrules
from tests.paths import COMMAND, DATA, PAPER
from tests.results import itemsets_of, per_level, rules_of


def named(itemset):
    return ",".join(value for _, value in itemset)


def supports(result):
    return {named(itemset): support for itemset, (_, support) in itemsets_of(result).items()}


def confidences(result):
    return {f"{named(a)}⇒{named(b)}": figures[4] for (a, b), figures in rules_of(result).items()}


def paper(beta=(2, 2, 1.5), **settings):
    return fuzzyrules.mine(PAPER, lambda_=3, beta=beta, **settings)


def test_the_papers_example():
    result = paper(min_confidence=0.8)
    assert result.dimensions.select("dimension", "cardinality", "qualified").rows() == [
        ("TID", 10, False), ("A", 2, True), ("B", 3, True), ("C", 2, True), ("D", 2, True),
        ("E", 2, True), ("F", 4, False),
    ]  # fmt: skip
    assert supports(result) == {
        "A1": 2.5, "A2": 2.5, "C1": 2, "C2": 3, "D1": 3.5, "E1": 3.5,
        "A1,E1": 2.5, "A2,C2": 2, "A2,D1": 2, "C2,D1": 2.5, "C2,E1": 2, "D1,E1": 2,
        "A2,C2,D1": 1.5, "C2,D1,E1": 1.5,
    }  # fmt: skip
    assert confidences(result) == {"A1⇒E1": 1, "C2⇒D1": 5 / 6, "A2⇒C2": 0.8, "A2⇒D1": 0.8}


@pytest.mark.parametrize(("confidence", "rules"), [(0, 24), (0.5, 21), (0.6, 15), (0.8, 4)])
def test_the_papers_rule_counts(confidence, rules):
    assert paper(min_confidence=confidence).rules.height == rules


def test_an_itemset_with_an_infrequent_subset_is_no_candidate():
    everything, mined = supports(paper(beta=0.01)), supports(paper())
    for itemset in ("A1,C1,E1", "A1,D1,E1", "A2,D1,E2"):
        assert everything[itemset] == 1.5
        assert itemset not in mined


def test_the_errata():
    support_of = supports(paper(beta=0.01))
    assert (support_of["A2,C2"], support_of["A1,C2"], support_of["C2"]) == (2, 1, 3)
    assert (support_of["B1"], support_of["B2"], support_of["B3"]) == (2 / 3, 5 / 3, 1)
    assert support_of.get("A2,C1,E1") is None
    singles = sum(support for name, support in support_of.items() if "," not in name)
    assert singles == pytest.approx(70 / 3)
    assert support_of["A1,B3"] == support_of["A1,B2,C2"] == 1 / 3  # T4 alone, and T8 alone


def test_the_weighting_shows_at_beta_1():
    result = paper(beta=1)
    assert per_level(result) == [10, 23, 16]
    assert result.rules.height == 93
    assert (supports(result)["B3"], supports(result)["B2,E1"]) == (1, 5 / 3)
    confidence_of = confidences(paper(beta=1, min_confidence=0))
    assert (confidence_of["B2⇒E1"], confidence_of["E1⇒B2"]) == (1, float(Fraction(10, 21)))


@pytest.mark.parametrize(
    ("beta", "levels", "rules"),
    [
        ("0.5%", [32, 134, 209, 163, 75, 18, 2], 1310),
        ("1%,0.5%,0.25%", [20, 101, 227, 252, 145, 45, 8, 1], 1840),
    ],
)
def test_adult(beta, levels, rules):
    source = DATA / "adult.csv.gz"
    result = fuzzyrules.mine(source, lambda_=16, missing="?", beta=beta, min_confidence=0.8)
    assert (per_level(result), result.rules.height) == (levels, rules)


def test_a_threshold_is_the_decimal_that_was_typed():
    assert 0.28 * 25 > 7
    table = pl.DataFrame({"a": ["x"] * 7 + [None] * 18, "b": ["y"] * 7 + [None] * 18})
    assert set(supports(fuzzyrules.mine(table, beta="28%", weighting="none"))) == {"x", "y", "x,y"}
    assert not supports(fuzzyrules.mine(table, beta="28.0000000000000001%", weighting="none"))


def test_the_uncompiled_kernels_of_a_fresh_process_agree(tmp_path):
    command = [COMMAND, "run", DATA / "paper.toml", "--direct", "--json", "--beta", "1"]
    manifest = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    assert [level["frequent"] for level in manifest["levels"]] == [10, 23, 16]
    assert manifest["rules"] == 93
