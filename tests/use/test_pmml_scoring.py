"""Exported PMML in a scoring engine, against confidences counted from the rows."""

import shutil

import polars as pl
import psutil
import pytest
from pypmml import Model

import fuzzyrules

pytestmark = [
    pytest.mark.skipif(not shutil.which("java"), reason="pypmml needs Java, and none is on PATH"),
    pytest.mark.xdist_group("java"),
]
LOW = {"beta": 1, "weighting": "none", "min_confidence": 0.1}


@pytest.fixture(scope="module", autouse=True)
def gateway():
    yield
    Model.close()


def load(result, folder):
    """Load the rules as the manual says: pypmml takes the order of ranks the wrong way round."""
    text = fuzzyrules.export(folder / "rules.pmml", result).read_text(encoding="utf-8")
    return Model.fromString(text.replace('rankOrder="descending"', 'rankOrder="ascending"'))


def ranked(model, row):
    found = model.predict(row)
    ranks = [rank for rank in (1, 2, 3) if found[f"rule({rank})"]]
    return [(found[f"consequent({rank})"], found[f"confidence({rank})"]) for rank in ranks]


def test_a_table_scores_as_it_is_exported_with_java_on_loopback(tmp_path):
    pets = pl.DataFrame({"legs": [4, 4, 2], "a=b": "<&>", "says": ["=mew", "=mew", "true"]})
    result = fuzzyrules.mine(pets, consequent="says", max_level=2, **LOW)
    model = Model.load(str(fuzzyrules.export(tmp_path / "rules.pmml", result)))
    assert ranked(model, {"legs": 2}) == [("says=true", 1)]
    assert set(ranked(model, {"a=b": "<&>"})) == {("says==mew", 2 / 3), ("says=true", 1 / 3)}
    assert ranked(model, {"legs": 8}) == ranked(model, {"legs": 2, "says": "true"}) == []
    number = int(model.predict({"legs": 4})["rule(1)"])
    assert result.rules["antecedent"][number - 1].to_list() == [{"dimension": "legs", "value": "4"}]

    javas = [child for child in psutil.Process().children() if child.name() == "java"]
    addresses = {socket.laddr.ip for java in javas for socket in java.net_connections()}
    assert {address.removeprefix("::ffff:") for address in addresses} == {"127.0.0.1"}


@pytest.mark.parametrize(
    "labelling", [{"cuts": [10]}, {"labels": {"light": [0, 0, 5, 15], "heavy": [5, 15, 99, 99]}}]
)
def test_numbers_score_by_their_interval(labelling, tmp_path):
    pets = pl.DataFrame({"kg": [1, 2, 3, 20], "pet": ["cat", "cat", "dog", "dog"]})
    model = load(fuzzyrules.mine(pets, columns={"kg": labelling}, **LOW), tmp_path)
    for kg in (0, 10):
        assert ranked(model, {"kg": kg}) == [("pet=cat", 2 / 3), ("pet=dog", 1 / 3)]
    assert ranked(model, {"kg": 10.5}) == [("pet=dog", 1)]
    light = "(-inf, 10]" if "cuts" in labelling else "light"
    assert ranked(model, {"pet": "cat"}) == [(f"label(kg)={light}", 1)]


def test_baskets_score_item_by_item(tmp_path):
    (tmp_path / "baskets.csv").write_text("tea,fat=1\ntea,fat=1,jam\ntea\ntea\n")
    result = fuzzyrules.mine(tmp_path / "baskets.csv", baskets=True, max_consequent=1, **LOW)
    model = load(result, tmp_path)
    assert ranked(model, {"transaction": "1", "item": "tea"}) == [("fat=1", 1 / 2), ("jam", 1 / 4)]
    both = [("jam", 1 / 2), ("jam", 1 / 2), ("jam", 1 / 4)]  # from fat=1, from both, and from tea
    assert ranked(model, {"transaction": "1", "item": "fat=1"}) == both
    assert ranked(model, {"transaction": "2", "item": "figs"}) == []


def test_lists_beside_other_columns_score_as_transactions(tmp_path):
    people = pl.DataFrame({"role": ["analyst", "analyst"], "knows": [["R", "SQL"], ["SQL"]]})
    model = load(fuzzyrules.mine(people, max_level=2, **LOW), tmp_path)
    found = ranked(model, {"transaction": "1", "item": "role=analyst"})
    assert found == [("knows=SQL", 1), ("knows=R", 1 / 2)]


def test_overlapping_intervals_and_sets_each_fire(tmp_path):
    pets = pl.DataFrame({"kg": [1, 5, 20, 20], "fur": [*"ab<<"], "pet": "cat"})
    columns = {
        "kg": {"intervals": [["-inf", 5], [1, "inf"]]},
        "fur": {"sets": [["a", "<"], {"not": ["a"]}]},
    }
    result = fuzzyrules.mine(pets, columns=columns, consequent="pet", max_level=2, **LOW)
    model, antecedents = load(result, tmp_path), result.table()["antecedent"]

    def fired(**row):
        numbers = (model.predict(row)[f"rule({rank})"] for rank in (1, 2, 3))
        return {antecedents[int(number) - 1] for number in numbers if number}

    assert [fired(kg=kg) for kg in (1, 5, 6)] == [{"kg ≤ 5"}, {"kg ≤ 5", "kg > 1"}, {"kg > 1"}]
    assert fired(fur="<") == {"fur in {<, a}", "fur is not a"}
    assert (fired(fur="a"), fired(fur="new")) == ({"fur in {<, a}"}, {"fur is not a"})
