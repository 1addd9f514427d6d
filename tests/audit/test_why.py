import random
from itertools import combinations
from math import inf

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules import SettingsError, why
from tests import brute_force
from tests.paths import DATA, PAPER
from tests.results import frame_of
from tests.tables import SETTINGS, SPECIAL_COLUMNS, tables

TITANIC = {
    "beta": "0.5%",
    "weighting": "none",
    "min_confidence": 0.8,
    "consequent": ["Survived"],
    "sort_by": "lift",
}


def test_a_rule_in_the_result_shows_its_arithmetic(paper):
    explanation = why("A=A2 => C=C2", store=paper)
    assert (explanation.in_result, explanation.cause, explanation.mend) == (True, None, None)
    assert (explanation.figures["support"], explanation.figures["confidence"]) == (2, 0.8)
    assert "(4 / 2) / (5 / 2) = 0.8 ≥ min_confidence = 0.5" in str(explanation)


@pytest.mark.parametrize("question", ["A=A1,C=C1,E=E1", "A=A1,D=D1,E=E1", "A=A2,D=D1,E=E2"])
def test_enough_support_does_not_save_an_itemset_whose_subset_fell(paper, question):
    explanation = why(question, store=paper)
    assert (explanation.in_result, explanation.cause) == (False, "subset")
    assert explanation.figures["support"] == 1.5
    assert "was no candidate, but would pass" in explanation.steps[-1]["detail"]


@pytest.mark.parametrize(
    ("question", "cause", "told"),
    [
        ("F=F1", "dimension", "n(F) = 4 > λ = 3"),
        ("A=A3", "value", "the values of A are 'A1', 'A2'"),
        ("A=A1, A=A2", "same_dimension", "at most one item of a dimension"),
        ("B=B2", "support", "count / n(B) = 5 / 3 = 1.6667 < β_1 = 2"),
        ("A=A1, C=C2", "support", "2 / 2 = 1 < β_2 = 2"),
        ("A=A1, C=C1, E=E1", "subset", "{A=A1, C=C1} fell at level 2"),
        ("E=E1 => C=C2, D=D1", "min_confidence", "(3 / 2) / (7 / 2) = 0.4286 < min_confidence"),
    ],
)
def test_each_cause_in_the_papers_example(paper, question, cause, told):
    explanation = why(question, store=paper)
    assert (explanation.in_result, explanation.cause) == (False, cause)
    assert told in str(explanation)


def test_a_confidence_that_the_weighting_lowers(store):
    fuzzyrules.mine(PAPER, lambda_=3, beta=1, store=store)
    assert why("B=B2 => E=E1", store=store).figures["confidence"] == 1
    explanation = why("E=E1 => B=B2", store=store)
    assert (explanation.cause, explanation.figures["confidence"]) == ("min_confidence", 10 / 21)
    assert "row_confidence = 5 / 7" in str(explanation)
    assert why("B=B3", store=store).in_result


@pytest.mark.parametrize(
    ("given", "question", "cause"),
    [
        ({}, "A=A1, C=C1, E=E1", "subset"),
        ({}, "E=E1, A=A1, C=C2 => B=B2", "subset"),
        ({"beta": "20%"}, "B=B2 => E=E1", "subset"),
        ({"max_level": 2}, "A=A2, C=C2, D=D1", "max_level"),
        ({"include": ["A", "C"]}, "A=A1 => E=E1", "dimension"),
        ({"beta": 0.75}, "F=F1", "dimension"),
        ({"rules": False}, "A=A1 => E=E1", "rules"),
        ({"max_consequent": 1}, "A=A2 => C=C2, D=D1", "max_consequent"),
        ({"min_lift": 1}, "C=C2 => E=E1", "min_lift"),
        ({"top": 1}, "C=C2 => D=D1", "top"),
        ({"drop_redundant": True}, "A=A2, D=D1 => C=C2", "drop_redundant"),
        ({"itemsets": "closed"}, "A=A1", "itemsets"),
        ({"itemsets": "maximal"}, "C=C2, D=D1", "itemsets"),
    ],
)
def test_the_suggested_rerun_brings_it_into_the_result(store, command, given, question, cause):
    fuzzyrules.mine(DATA / "paper.toml", store=store, **given)
    explanation = why(question, store=store)
    assert explanation.cause == cause
    assert command("rerun", "--direct", "--store", store, *explanation.mend)[0] == 0
    assert why(question, store=store).in_result


def test_a_redundant_rule_names_the_rule_that_makes_it_so(store):
    fuzzyrules.mine(DATA / "titanic.csv", drop_redundant=True, store=store, **TITANIC)
    for antecedent, simpler in {
        "Class=2nd, Sex=Female, Age=Child": "Age=Child and Class=2nd",
        "Class=1st, Sex=Female, Age=Adult": "Class=1st and Sex=Female",
        "Class=Crew, Sex=Female, Age=Adult": "Class=Crew and Sex=Female",
        "Class=2nd, Sex=Female, Age=Adult": "Class=2nd and Sex=Female",
    }.items():
        explanation = why(f"{antecedent} => Survived=Yes", store=store)
        assert explanation.cause == "drop_redundant"
        assert f"the simpler rule {simpler} ⇒ Survived=Yes makes" in explanation.answer
    best = why("Class=2nd, Age=Child => Survived=Yes", store=store).figures
    assert (best["rank"], best["count"], best["lift"]) == (1, 24, pytest.approx(3.095640))


def test_sides_and_significance_are_reasons(store):
    fuzzyrules.mine(DATA / "paper.toml", store=store, consequent=["E"], antecedent=["A"])
    assert why("A=A2 => C=C2", store=store).cause == "consequent"
    assert why("C=C2 => E=E1", store=store).cause == "antecedent"
    fuzzyrules.mine(DATA / "paper.toml", store=store, significance=0.05, correction="none")
    explanation = why("A=A1 => E=E1", store=store)
    # All 5 rows of A1 are among the 7 of E1: C(7, 5) / C(10, 5).
    assert explanation.cause == "significance"
    assert explanation.figures["p_value"] == pytest.approx(21 / 252)


def test_rows_are_numbered_within_their_files_quarantined_ones_counted(store, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.csv").write_text("row,b\nx,bad\nx,1\ny,1\nx,1\n")
    (tmp_path / "in" / "b.csv").write_text("b,row\n2,x\n1,x\n")
    contract = {"columns": {"b": {"allowed": ["1", "2"]}}, "on_invalid": "quarantine"}
    fuzzyrules.mine(tmp_path / "in", beta=1, max_invalid=0.5, shard_rows=2, store=store, **contract)
    explanation = why("row=x", store=store, rows=True)
    places = [(name[-5:], row) for name, row in explanation.rows.select("file", "row").iter_rows()]
    assert places == [("a.csv", 2), ("a.csv", 4), ("b.csv", 1), ("b.csv", 2)]
    assert explanation.rows["cells"][2] == {"row": "x", "b": "2"}
    few = why("row=x", store=store, rows=True, limit=1)
    assert (few.rows.height, few.row_count) == (1, 4)
    assert fuzzyrules.verify(store=store)


def test_labels_cuts_and_lists(store):
    table = pl.DataFrame(
        {"age": [20, 30, 34, 60], "gain": [0, 0, 9, 9], "uses": [["R", "SQL"]] * 3 + [["R"]]}
    )
    labels = {"young": [-inf, -inf, 25, 35], "old": [25, 35, inf, inf]}
    columns = {"age": {"labels": labels}, "gain": {"cuts": [0]}}
    fuzzyrules.mine(table, beta=0.5, columns=columns, store=store)
    explanation = why("age is young and uses=R ⇒ uses=SQL", store=store, rows=True)
    assert explanation.in_result
    assert explanation.rows["degree"].to_list() == [1, 0.5, 0.1]
    assert "1.6 / 2 = 0.8" in str(explanation)
    assert why("age=young, gain in (-inf, 0]", store=store).figures["count"] == 1.5
    assert "age has no label '20'" in why("age=20", store=store).answer


@given(
    st.sampled_from([("age", "load", "tags"), ("gain", "Size"), ()]).flatmap(
        lambda special: tables(special, most_columns=2 if special else 4)
    ),
    SETTINGS,
    st.sampled_from(["min", "product", "lukasiewicz"]),
    st.integers(0, 99),
)
@settings(max_examples=6)
def test_why_and_verify_agree_with_brute_force(tmp_path_factory, rows, chosen, tnorm, seed):
    store = tmp_path_factory.mktemp("store")
    columns = {name: one for name, one in SPECIAL_COLUMNS.items() if name in rows[0]}
    chosen = chosen | {"columns": columns, "tnorm": tnorm}
    fuzzyrules.mine(frame_of(rows), shard_rows=100, store=store, **chosen)
    assert fuzzyrules.verify(store=store, all=True).problems == []
    answer, generator = brute_force.mine(rows, **chosen), random.Random(seed)
    items = sorted({item for itemset in answer.itemsets for item in itemset})
    pools = list(answer.itemsets), [*combinations(items, 2), *combinations(items, 3)]

    def spelled(side):
        return ", ".join(map("=".join, side))

    for itemset in (one for pool in pools for one in generator.sample(pool, min(3, len(pool)))):
        explanation = why(spelled(itemset), store=store)
        assert explanation.in_result == (itemset in answer.itemsets)
        if explanation.in_result:
            assert explanation.figures["support"] == float(answer.itemsets[itemset][1])
        if len(itemset) > 1:
            explanation = why(f"{spelled(itemset[1:])} => {spelled(itemset[:1])}", store=store)
            assert explanation.in_result == ((itemset[1:], itemset[:1]) in answer.rules)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    store = tmp_path_factory.mktemp("awkward")
    row = {"a=b, c": "x, y", "income": ">50K", "this and that": "p => q", "*": 'say "hi"', "é": "é"}
    fuzzyrules.mine(frame_of([row]), beta=1, max_level=2, store=store)
    return store


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("a=b, c=x, y => income=>50K", "a=b, c=x, y ⇒ income=>50K"),
        ('"a=b, c"="x, y"=>INCOME=>50k', "a=b, c=x, y ⇒ income=>50K"),
        ("this and that=p => q and income=>50K", "income=>50K and this and that=p => q"),
        ('* = say "hi"', '*=say "hi"'),
        ('"*"="say ""hi"""', '*=say "hi"'),
        ("e\u0301=e\u0301", "é=é"),
    ],
)
def test_any_name_or_value_can_be_asked_about(awkward, typed, meant):
    explanation = why(typed, store=awkward)
    assert (explanation.question, explanation.in_result) == (meant, True)


@pytest.mark.parametrize(
    ("typed", "told"),
    [
        ("", "An item is missing"),
        ("A", "'A' is no item, but a column"),
        ("A=A1 =>", "An item is missing"),
        ("TIDE=T1", "did you mean 'TID'"),
        ("A=A1 => C=C1 => E=E1", "more than one arrow"),
        ("A=A1 => A=A1", "on both sides"),
        ("A=A1," * 300, "ask a shorter one"),
        (["A=A1"], "must be text"),
    ],
    ids=range(8),
)
def test_a_question_that_cannot_be_read(paper, typed, told):
    with pytest.raises(SettingsError, match=told):
        why(typed, store=paper)
