"""The conditions that `discover` finds for a target, on tables where the truth is known."""

import math
import re
import shlex

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.discovery import sampling
from tests.discovery.seeded import customers, noise


def conditions(result):
    return result.table()["antecedent"].to_list()


def with_outcome(table, chance, seed=1):
    is_hit = (
        np.random.default_rng(seed).random(table.height) < table.select(chance).to_numpy()[:, 0]
    )
    return table.with_columns(y=np.where(is_hit, "yes", "no"))


def plain(rows=4000, seed=0):
    random = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "x": random.uniform(0, 100, rows).astype(np.float32),
            "z": random.normal(50, 20, rows).round(1),
            "kind": random.choice(list("abcdefgh"), rows),
            "flag": random.choice(["on", "off"], rows),
        }
    )


def between(condition, low, high):
    return pl.when(condition).then(high).otherwise(low)


X, Z, KIND, FLAG = map(pl.col, ("x", "z", "kind", "flag"))


@pytest.mark.parametrize("fuzzy", [False, True])
@pytest.mark.parametrize(
    ("cause", "wanted"),
    [
        (X > 37, "x > 37"),
        (X.is_between(40, 60), "40 < x ≤ 60"),
        (KIND.is_in(["b", "e", "g"]), "kind in {b, e, g}"),
        (KIND != "c", "kind is not c"),
        ((X <= 25) & (FLAG == "on"), "flag=on and x ≤ 25"),
    ],
)
def test_a_planted_cause_is_the_only_rule_and_can_be_typed_back(cause, wanted, fuzzy, store):
    table = with_outcome(plain(), between(cause, 0.05, 0.8))
    result = fuzzyrules.discover(table, target="y=yes", fuzzy=fuzzy, min_lift=1, store=store)
    assert conditions(result) == [wanted]
    assert result.rules["antecedent_count"][0] == table.filter(cause).height
    assert fuzzyrules.why(f"{wanted} => y=yes", run=result).in_result


@pytest.mark.parametrize("other", [FLAG == "on", Z > 50])
@pytest.mark.slow
def test_a_pair_that_matters_only_together_is_found_among_many_columns(other):
    many = pl.DataFrame(np.random.default_rng(2).choice(["p", "q"], (4000, 60)))
    table = with_outcome(plain().hstack(many), between((X > 50) ^ other, 0.2, 0.5))
    rules = fuzzyrules.discover(table, target="y=yes").rules
    columns = {tuple(item["dimension"] for item in side) for side in rules["antecedent"]}
    assert (rules.height, columns) == (2, {tuple(sorted(["x", *other.meta.root_names()]))})


def test_a_slope_is_one_ramp_with_fuzzy_and_else_a_flight_of_steps(command):
    amount = 100 + 2 * X.cast(pl.Float64).clip(20, 70) + np.random.default_rng(3).normal(0, 5, 4000)
    plain().with_columns(amount=amount).write_csv("t.csv")
    out = command("discover", "t.csv", "--target", "amount", "--fuzzy", "--save", "t.toml")[1]
    ramp = fuzzyrules.open_run()
    assert conditions(ramp) == ["x is high (fully from 70, not below 20)"]
    [base] = ramp.manifest["scorecard"]["bases"]
    assert (base["base"], ramp.rules["weight"][0]) == pytest.approx((140, 100), abs=1)
    table = pl.read_csv("t.csv")
    degrees = ((table["x"] - 20) / 50).clip(0, 1)
    assert ramp.rules["mean"][0] == pytest.approx(
        np.average(table["amount"], weights=degrees), 1e-5
    )
    assert ramp.manifest["held_out"] == {
        "measure": "R²",
        "value": pytest.approx(1 - 25 / table["amount"].var(), abs=0.003),
        "rows": 4000,
    }
    assert out.startswith(f"What raises amount, whose mean is {table['amount'].mean():.1f} in all")
    for arguments in ("verify --all", "run t.toml --direct"):
        assert command(*arguments.split())[0] == 0
    assert fuzzyrules.open_run().rules.equals(ramp.rules)
    steps = conditions(fuzzyrules.discover("t.csv", target="amount"))
    assert len(steps) > 4
    assert all(re.fullmatch(r"([\d.]{1,5} < )?x [>≤] [\d.]{1,5}", step) for step in steps)


@pytest.mark.slow
def test_no_weight_has_the_wrong_sign():
    """By least squares the pair adds to its halves, but as log-odds it takes away from them."""
    table = plain(rows=20_000)
    odds = (-4 + 3 * (X > 50) + 3 * (FLAG == "on") - 0.7 * ((X > 50) & (FLAG == "on"))).exp()
    result = fuzzyrules.discover(with_outcome(table, odds / (1 + odds)), target="y=yes")
    assert sorted(conditions(result)) == ["flag=on", "x > 50"]


@pytest.mark.slow
def test_diff_does_not_blame_a_threshold_for_another_bound(store):
    old, new = (
        fuzzyrules.discover(
            with_outcome(plain(), between(bound < X, 0.05, 0.8)), target="y=yes", store=store
        )
        for bound in (37, 60)
    )
    assert fuzzyrules.diff(old, new).rules["cause"].to_list() == ["columns"] * 2


@pytest.mark.slow
def test_lower_finds_the_other_side():
    table = with_outcome(plain(), between(X > 37, 0.05, 0.8)).with_columns(
        amount=between(KIND == "d", 10, -20) + Z / 10,
        grade=pl.when(X > 37).then(pl.lit("top")).otherwise(KIND),
    )
    result = fuzzyrules.discover(table.drop("z"), target="amount", lower=True)
    assert conditions(result) == ["kind=d"]
    assert result.rules["mean"][0] == pytest.approx(table.filter(kind="d")["amount"].mean())
    assert result.rules["weight"][0] == pytest.approx(-30, abs=0.5)
    for target, opposite in (("y=yes", "y=no"), ("grade=top", "grade is not top")):
        column = target.partition("=")[0]
        rules = fuzzyrules.discover(table["x", column], target=target, lower=True).table()
        assert rules.select("antecedent", "consequent").rows() == [("x ≤ 37", opposite)]


def test_the_users_labels_and_cuts_are_kept():
    table = with_outcome(plain(), between(X > 37, 0.05, 0.5) + between(Z > 60, 0, 0.4))
    columns = {"x": {"labels": {"much": [30, 50, math.inf, math.inf]}}, "z": {"cuts": [55]}}
    result = fuzzyrules.discover(table, target="y=yes", columns=columns, top=2)
    assert sorted(conditions(result)) == ["x is much", "z > 55"]


def test_with_no_target_fuzzy_gives_ramps():
    table = plain().with_columns(z=X + Z / 2)
    [rule] = fuzzyrules.discover(table, fuzzy=True).table().to_dicts()
    assert re.match(r"[xz] is (low|high) \(fully", rule["antecedent"])


@pytest.mark.slow
def test_a_sample_does_not_depend_on_the_order_of_rows_and_counts_are_of_all(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1500)
    table = customers(rows=9000)
    result = fuzzyrules.discover(table, target="churn", fuzzy=True)
    other = fuzzyrules.discover(table.reverse(), target="churn", fuzzy=True, shard_rows=2000)
    assert "on a sample of 1," in repr(result)
    assert other.rules.equals(result.rules)
    assert other.manifest["held_out"] == result.manifest["held_out"]
    first = result.table().row(0, named=True)
    assert (first["antecedent"], first["antecedent_count"]) == (
        "calls > 5",
        sum(table["calls"] > 5),
    )


@pytest.mark.slow
def test_a_rare_outcome_is_not_lost_in_the_sample(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1000)
    table = with_outcome(plain(rows=40_000), between(KIND == "d", 0.001, 0.012))
    assert conditions(fuzzyrules.discover(table, target="y=yes", top=1)) == ["kind=d"]


@pytest.mark.slow
def test_counted_rows_give_what_the_rows_themselves_do():
    table = customers().select("calls", "plan", "region", "churn")
    counted = table.group_by(table.columns).len("n")
    result = fuzzyrules.discover(counted, target="churn", row_weight="n")
    assert result.rules.equals(fuzzyrules.discover(table, target="churn").rules)


def test_the_held_out_figure_is_that_of_the_true_model():
    table = with_outcome(plain(), between(X > 50, 0.2, 0.8))
    held_out = fuzzyrules.discover(table, target="y=yes").manifest["held_out"]
    # Of the rows with the outcome 80% meet the rule, and of the others 20%.
    assert held_out == {"measure": "AUC", "value": pytest.approx(0.8, abs=0.02), "rows": 4000}


@pytest.mark.slow
def test_whole_numbers_that_all_differ_are_tried_unless_they_count_the_rows():
    prices = np.random.default_rng(0).choice(10**6, 500, replace=False)
    table = pl.DataFrame({"cost": prices, "running": prices.argsort().argsort()})
    result = fuzzyrules.discover(table.with_columns(y=prices > 700_000), target="y")
    assert conditions(result) == ["cost > 700000"]


@pytest.mark.slow
def test_a_set_does_not_learn_the_rows_by_heart():
    table = with_outcome(plain(rows=3000), pl.lit(0.5)).with_columns(
        name=pl.format("n{}", pl.int_range(3000) % 1000)
    )
    assert fuzzyrules.discover(table, target="y", include="name").rules.is_empty()


@pytest.mark.slow
def test_products_that_are_all_targets_explain_each_other_on_rows_held_out():
    random = np.random.default_rng(0)
    pairs = [["tea", "jam"], ["beer", "nuts"], ["rice", "fish"]]
    baskets = [pairs[number] for number in random.integers(3, size=600)]
    result = fuzzyrules.discover(baskets, baskets=True, target="item")
    assert result.manifest["held_out"]["value"] == 1


@pytest.mark.slow
def test_an_outlier_is_named_and_both_fixes_work(command):
    amount = between(X > 37, 10.0, 20.0) + Z / 20
    table = plain().select("x", y=pl.when(pl.int_range(4000) == 7).then(99_999).otherwise(amount))
    table.write_csv("t.csv")
    screen = " ".join(command("discover", "t.csv", "--target", "y")[1].split())
    fixes = re.search(r"number 99999 gives 100% .*rules\. (.*) skips it, and (.*) does not", screen)
    for flags in (f"--target y {fixes[1]}", fixes[2]):
        assert "x > 3" in command("discover", "t.csv", *shlex.split(flags))[1]


@pytest.mark.slow
def test_items_that_the_user_names_are_obeyed():
    table = with_outcome(plain(), between(KIND.is_in(["b", "e"]) | (X > 37), 0.05, 0.8))
    assert conditions(fuzzyrules.discover(table, target="y=yes", antecedent="x>50")) == ["x > 50"]
    result = fuzzyrules.discover(table.drop("x"), target="y=yes", exclude="kind=b")
    assert (conditions(result), result.manifest["notes"]) == (["kind=e"], [])
    with pytest.raises(fuzzyrules.SettingsError, match="exclude the whole column"):
        fuzzyrules.discover(table, target="y=yes", exclude="x > 37")
    assert "kept to your --beta" in repr(fuzzyrules.discover(table, target="y=yes", beta="90%"))


def test_verbose_shows_the_stages_and_the_files(command):
    customers().write_csv("t.csv")
    _, out, err = command("discover", "t.csv", "--target", "churn", "--verbose")
    assert "level-2" in err
    assert "rules.parquet" in out


@pytest.mark.slow
@pytest.mark.parametrize("fuzzy", [False, True])
def test_at_most_one_table_of_noise_in_twenty_gives_a_rule(fuzzy):
    runs = (fuzzyrules.discover(noise(seed), target="y", fuzzy=fuzzy) for seed in range(200))
    assert sum(not run.rules.is_empty() for run in runs) <= 10
