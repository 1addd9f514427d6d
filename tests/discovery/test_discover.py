import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import binomtest

import fuzzyrules
from tests.discovery.seeded import customers, independent
from tests.paths import DATA, shared

CUSTOMERS = customers()
PLANTED = ["calls > 5", "plan=monthly and region=north"]


def conditions(result):
    return result.table()["antecedent"].to_list()


def test_it_finds_what_was_planted_and_the_other_commands_take_it(command, tmp_path):
    CUSTOMERS.write_csv("t.csv")
    code, out, err = command("discover", "t.csv", "--target", "churn", "--save", "t.toml")
    churned, calls = CUSTOMERS["churn"] == "yes", CUSTOMERS["calls"] > 5
    assert (code, f"churn=yes, the rarer value, in {churned.sum():,}" in out) == (0, True)
    rate, base = churned.filter(calls).mean(), churned.mean()
    low, high = binomtest(churned.filter(calls).sum(), calls.sum()).proportion_ci(method="wilson")
    result = fuzzyrules.open_run()
    figures = f"{rate:.0%} {100 * low:.0f} to {high:.0%} {rate / base:.2f} {calls.sum():,}"
    figures += f" {calls.filter(churned).mean():.0%} {result.rules['weight'][0]:+.2f} calls > 5"
    title, _, _, first, *_ = (" ".join(line.split()) for line in out.splitlines())
    assert title == f"What leads to churn=yes, which {base:.0%} of all 4,000 rows have."
    assert (first, err) == (figures, "")
    assert result.run_id not in out
    assert conditions(result)[0] == PLANTED[0]
    assert conditions(result)[1].endswith(PLANTED[1])
    assert not re.search("colour|height", " ".join(conditions(result)))
    assert fuzzyrules.why("calls > 5 ⇒ churn=yes").in_result
    for arguments in ("verify --all", "report", "export r.pmml", "run t.toml --direct"):
        assert command(*arguments.split())[0] == 0
    assert fuzzyrules.open_run().rules.equals(result.rules)
    assert command("discover", "t.csv", "--save", "t.toml")[0] == 2


@pytest.mark.parametrize("target", ["churn", "calls"])
def test_the_picks_can_still_be_turned_off(target, store):
    picked = fuzzyrules.discover(CUSTOMERS, target=target, store=store)
    every = fuzzyrules.rerun(picked, distinct=False).rules
    assert ("weight" in every, every.height >= picked.rules.height) == (False, True)
    assert "weight" not in fuzzyrules.discover(CUSTOMERS, target=target, distinct=False).rules


def test_independent_columns_give_no_rule():
    for seed in range(4):
        for target in (None, "column_0=a"):
            result = fuzzyrules.discover(independent(seed), target=target)
            assert result.rules.is_empty()
    assert "No rule stands out from chance" in repr(result)


@pytest.mark.parametrize(
    ("target", "holds"),
    [
        ("calls>5", pl.col("calls") > 5),
        ("Calls >= 6", pl.col("calls") >= 6),
        ("calls<6", pl.col("calls") < 6),
        ("calls=8", pl.col("calls") == 8),
        ("2 ≤ calls < 6", pl.col("calls").is_between(2, 5)),
    ],
)
def test_a_numeric_target_means_what_it_says(target, holds):
    result = fuzzyrules.discover(CUSTOMERS.select("calls", "churn"), target=target)
    assert result.rules["consequent_count"].unique().to_list() == [CUSTOMERS.filter(holds).height]


def test_a_strict_bound_keeps_its_meaning_on_new_rows_and_can_be_typed_back(command):
    table = CUSTOMERS.select("churn", debt=5 - pl.col("calls"))
    table.write_csv("t.csv")
    assert "What leads to debt < 0" in command("discover", "t.csv", "--target", "debt<0")[1]
    assert fuzzyrules.why("churn=yes => debt<0").in_result
    halved = fuzzyrules.evaluate(table.with_columns(pl.col("debt") / 8))
    assert halved["new_consequent_count"][0] == table.filter(pl.col("debt") < 0).height
    table.with_columns(pl.col("debt").reverse()).write_csv("unrelated.csv")
    told = " ".join(command("evaluate", "unrelated.csv")[1].split())
    assert "0 still have lift ≥ 1.2 and 1 fall short" in told


def test_it_says_what_keeps_a_column_out_and_that_advice_works():
    stray = pl.when(pl.int_range(pl.len()) % 10 == 7).then(pl.lit("tbd")).otherwise("height")
    table = CUSTOMERS.select("churn", height=stray, shop=pl.format("s{}", pl.int_range(4000) % 300))
    told = repr(fuzzyrules.discover(table, target="churn"))
    assert "--missing tbd" in told
    assert "--lambda 300" in told
    assert "The search tried 0 columns" in told
    result = fuzzyrules.discover(table, target="churn", missing="tbd", lambda_=300)
    assert "The search tried 2 columns" in repr(result)
    result = fuzzyrules.discover(table, target="yes", include="shop")
    assert result.dimensions.filter("qualified")["dimension"].to_list() == ["churn", "shop"]


def test_intervals_that_pandas_cut_are_not_taken_for_lists():
    band = pl.Series(map(str, pd.cut(CUSTOMERS["calls"].to_numpy(), [-1, 1, 3, 5, 9])))
    result = fuzzyrules.discover(CUSTOMERS.select("churn", band=band), target="churn")
    assert conditions(result) == ["band=(5, 9]"]


def test_rows_without_the_target_are_skipped_but_can_be_predicted():
    table = CUSTOMERS.with_columns(pl.when(pl.int_range(pl.len()) >= 1000).then("churn"))
    result = fuzzyrules.discover(table, target="churn=yes", where="colour <> 'red'")
    known = table.drop_nulls().filter(pl.col("colour") != "red")
    assert result.manifest["rows"] == known.height
    unknown = table.head(1000).with_row_index("row", 1).filter(pl.col("colour") != "red")
    fired = fuzzyrules.apply(table.head(1000), result, rule=1)
    assert fired["row"].to_list() == unknown.filter(pl.col("calls") > 5)["row"].to_list()


def test_a_column_that_restates_the_target_is_marked_and_hides_nothing():
    reason = pl.when(churn="yes").then(pl.format("left {}", "plan")).otherwise(pl.lit("stayed"))
    result = fuzzyrules.discover(CUSTOMERS.with_columns(reason=reason), target="churn=yes")
    marked, others = (result.table().filter(restates=flag) for flag in (True, False))
    assert marked["antecedent"].to_list() == ["reason is not stayed"]
    assert others["antecedent"][0] == PLANTED[0]
    assert "(restates the target)" in repr(result)


def test_without_drop_trivial_a_column_that_settles_the_target_is_used_in_full():
    table = pl.DataFrame({"size": ["s", "s", "m", "l"] * 50, "price": [1, 1, 5, 9] * 50})
    result = fuzzyrules.discover(table, mean="price", drop_trivial=False)
    assert fuzzyrules.predict(table, result)["prediction"].to_list() == pytest.approx(
        table["price"]
    )


def test_an_empty_row_weight_keeps_a_count_column_from_being_guessed():
    counted = pl.read_csv(DATA / "titanic.csv").group_by(pl.all()).len("Freq")
    assert fuzzyrules.discover(counted, target="Survived").manifest["rows"] == 2201
    plain = fuzzyrules.discover(counted, target="Survived", row_weight="")
    assert plain.manifest["rows"] == counted.height


def test_baskets_with_and_without_a_target():
    random = np.random.default_rng(0)
    baskets = [{f"p{product}" for product in random.integers(0, 40, 4)} for _ in range(2000)]
    for basket in baskets:
        basket |= {"salsa"} if "p1" in basket and random.random() < 0.7 else set()
        basket |= {"salsa"} if random.random() < 0.05 else set()
    lists = list(map(sorted, baskets))
    assert conditions(fuzzyrules.discover(lists, baskets=True, target="salsa")) == ["item=p1"]
    [rule] = fuzzyrules.discover(lists, baskets=True).table().to_dicts()
    assert {rule["antecedent"], rule["consequent"]} == {"item=p1", "item=salsa"}


def test_a_stream_is_read_once_and_a_toml_file_lends_its_table():
    stream = CUSTOMERS.to_arrow().to_reader()
    assert conditions(fuzzyrules.discover(stream, target="churn", top=1)) == PLANTED[:1]
    result = fuzzyrules.discover(DATA / "paper.toml", store=None)
    assert result.manifest["settings"]["weighting"] == "none"


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"target": "chrun"}, "did you mean 'churn'"),
        ({"target": "churn=yse"}, "did you mean 'yes'"),
        ({"target": "churn!=no"}, "name one value after ="),
        ({"target": "plan>3"}, "holds text such as"),
        ({"target": "calls>99"}, "holds in no row"),
        ({"target": "9 < calls <= 2"}, "an empty range"),
        ({"target": "churn", "exclude": "churn"}, "is excluded"),
        ({"target": ["churn"]}, "one column or item"),
        ({"fuzzy": 3}, "is a switch"),
        ({"lower": True}, "give --target"),
        ({"target": "region", "lower": True}, "--lower needs"),
        ({"target": "churn", "mean": "height"}, "leave out --target"),
        ({"mean": "plan"}, "holds text such as"),
        ({"save": "t.toml"}, "only files and databases"),
    ],
)
def test_a_bad_question_is_refused(given, told):
    with pytest.raises(fuzzyrules.FuzzyRulesError, match=told):
        fuzzyrules.discover(CUSTOMERS.head(200), **given)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "target", "wanted"),
    [
        ("as-saved/bank.csv", "y", ["^poutcome=success$", r"^month in \{[^}]*oct[^}]*\}$"]),
        ("as-saved/credit.g.arff", "class", [r"^checking_status in \{0<=X<200, <0\}$"]),
        ("as-saved/insurance.csv", "charges", ["^smoker=yes$", "^bmi > 30 and smoker=yes$"]),
        ("tables/mushroom.csv.gz", "class=poisonous", [r"^odor not in \{almond, anise, none\}$"]),
    ],
)
def test_the_known_answers_of_public_tables(file, target, wanted):
    rules = "\n".join(conditions(fuzzyrules.discover(shared(file), target=target)))
    assert [pattern for pattern in wanted if not re.search(pattern, rules, re.MULTILINE)] == []
