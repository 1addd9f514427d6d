"""The page for users of other miners, and the advice on their names, against mlxtend itself."""

import re
import shlex

import pandas as pd
import pytest
from mlxtend.frequent_patterns import apriori, association_rules, fpmax

import fuzzyrules
from fuzzyrules import SettingsError
from tests.paths import CHECKOUT, DATA

PAGE = (CHECKOUT / "docs/how-to/migrate.md").read_text(encoding="utf-8")
PEOPLE = pd.read_csv(DATA / "titanic.csv")
MATRIX = pd.get_dummies(PEOPLE, prefix_sep="=")


def keywords(text):
    return eval(f"dict({text})")


def advice(**theirs):
    with pytest.raises(SettingsError) as error:
        fuzzyrules.mine(PEOPLE, **theirs)
    return re.search(r"write (.*?)\.(?: |$)", str(error.value))[1]


def ours_by_sides(table):
    return {
        tuple(frozenset(row[side].split(" and ")) for side in ("antecedent", "consequent")): row
        for row in table.iter_rows(named=True)
    }


def theirs_by_sides(rules):
    return {(row["antecedents"], row["consequents"]): row for row in rules.to_dict("records")}


@pytest.mark.slow
def test_the_pages_example_and_columns_agree_with_mlxtend(monkeypatch):
    monkeypatch.chdir(CHECKOUT)
    names = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)), names)
    ours = ours_by_sides(names["result"].table())
    theirs = {
        tuple(frozenset(item.replace("_", "=") for item in side) for side in sides): row
        for sides, row in theirs_by_sides(names["rules"]).items()
    }
    assert ours.keys() == theirs.keys()
    columns = re.findall(r"^\| `([\w ]+)` \| `(\w+)`( / N)? \|", PAGE, re.MULTILINE)
    same = re.findall(r"`(\w+)`", re.search(r".* keep their names", PAGE)[0])
    assert (len(columns), len(same)) == (5, 6)
    for their_name, name, by_rows in [*columns, *((name, name, "") for name in same)]:
        figures = [ours[sides][name] / (len(PEOPLE) if by_rows else 1) for sides in theirs]
        assert figures == pytest.approx([row[their_name] for row in theirs.values()]), name


@pytest.mark.slow
def test_the_pages_settings_are_the_advice_and_give_mlxtends_rules():
    pairs = re.findall(r"^\| `(\w+=.*?)` \| `(.*?)` \|", PAGE, re.MULTILINE)
    assert [advice(**keywords(theirs)) for theirs, _ in pairs] == [ours for _, ours in pairs]
    support, length, *metrics = ([keywords(text) for text in pair] for pair in pairs)
    itemsets = apriori(MATRIX, use_colnames=True, **support[0], **length[0])
    for their_metric, our_metric in metrics:
        result = fuzzyrules.mine(PEOPLE, **support[1] | length[1] | our_metric)
        expected = theirs_by_sides(association_rules(itemsets, **their_metric))
        assert ours_by_sides(result.table()).keys() == expected.keys() != set()


def test_advice_on_flags_gives_the_maximal_itemsets_of_a_matrix(command, tmp_path):
    MATRIX.to_csv(tmp_path / "matrix.csv", index=False)
    theirs = ["--min-support", "0.05", "--target=maximal", "--use-colnames"]
    code, _, told = command("run", *theirs, "matrix.csv")  # a value may pass for the source
    ours = shlex.split(re.search(r"write (.*?)\. ", told)[1])
    assert (code, command("run", "matrix.csv", *ours, "--direct")[0]) == (2, 0)
    itemsets = fuzzyrules.open_run().itemsets["items"]
    found = {frozenset(item["dimension"] for item in itemset) for itemset in itemsets}
    assert found == set(fpmax(MATRIX, min_support=0.05, use_colnames=True)["itemsets"])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("supp=10, conf=80, zmax=2", 'beta="10%", min_confidence=0.8, max_level=2'),  # PyFIM
        ("supp=-30", "beta=30"),
        ("supp=0.005, rhs='Survived=No'", 'beta="0.5%", consequent=["Survived=No"]'),  # arules
        ("minSupport=0.3, minConfidence=1", 'beta="30%", min_confidence=1'),  # Spark
        ("min_support=1, max_length=8", 'beta="100%", max_level=8'),  # efficient-apriori
    ],
)
def test_values_are_converted(theirs, ours):
    assert keywords(advice(**keywords(theirs))) == keywords(ours) | {"weighting": "none"}


def test_a_toml_key_and_the_pages_screen(command, tmp_path):
    (tmp_path / "job.toml").write_text('source = "table.csv"\nmin_support = 0.07\n')
    assert 'write beta="7%", weighting="none".' in command("run", "job.toml")[2]
    typed, printed = re.search(r"^\$ fuzzyrules (.*)\n(.*\n)", PAGE, re.MULTILINE).groups()
    assert command(*typed.split()) == (2, "", printed)
