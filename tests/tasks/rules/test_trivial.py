"""Dependencies between columns, and the rules that only restate them."""

import random
from itertools import permutations, product
from zlib import crc32

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.audit.dependencies import wrong_dependencies
from fuzzyrules.tasks.rules.stage import RULES
from fuzzyrules.tasks.stored import StoredRun
from tests.results import as_tuple

KINDS = {"tea": "drink", "cola": "drink", "jam": "spread", "honey": "spread", "egg": "fresh"}
PRICES = {"tea": 2.0, "cola": 1.0, "jam": 3.5, "honey": 6.0, "egg": 0.5}
LOOSE = {"weighting": "none", "beta": 3, "min_confidence": 0.1, "max_level": 3}


def shop(rows=300, seed=1):
    draw = random.Random(seed)
    products = draw.choices(list(KINDS), k=rows)
    days = [draw.choice(["mon", "tue"] + ["sat"] * 6 * (name == "egg")) for name in products]
    return pl.DataFrame({"product": products, "day": days}).with_columns(
        kind=pl.col("product").replace(KINDS), code=pl.col("product").str.to_uppercase()
    )


def sides(result):
    pairs = result.rules.select("antecedent", "consequent").rows()
    return {(as_tuple(given), as_tuple(then)) for given, then in pairs}


def dependencies(table, **given):
    return set(map(tuple, fuzzyrules.mine(table, **LOOSE | given).manifest["dependencies"]))


OF_THE_SHOP = {("product", "kind"), ("code", "kind"), ("product", "code"), ("code", "product")}


def test_just_the_rules_of_the_definition_go(store):
    def is_trivial(given, then):
        pairs = [*permutations(given, 2), *permutations(then, 2), *product(given, then)]
        eggs = {("kind", "fresh"), ("product", "egg"), ("code", "EGG")}  # all in the same rows
        return any((one[0], other[0]) in OF_THE_SHOP or {one, other} < eggs for one, other in pairs)

    every = fuzzyrules.mine(shop(), store=store, shard_rows=70, **LOOSE)
    kept = fuzzyrules.rerun(every, drop_trivial=True)
    assert sides(kept) == {rule for rule in sides(every) if not is_trivial(*rule)}
    assert kept.manifest["dropped"] == {"drop_trivial": every.rules.height - kept.rules.height}
    assert "code ↔ product → kind" in kept.manifest["notes"][-1]
    assert not any("follow" in note for note in every.manifest["notes"])
    assert fuzzyrules.verify(kept, all=True)
    explanation = fuzzyrules.why("product=tea => kind=drink", kept)
    assert (explanation.cause, explanation.mend) == ("drop_trivial", ["--no-drop-trivial"])
    assert "kind follows from product" in explanation.answer
    assert fuzzyrules.why("day=sat => product=egg", kept).in_result


@pytest.mark.parametrize("given", [{}, {"sort_by": "lift"}, {"top": 400}])
def test_no_summary_shows_a_dependency_or_a_mirror_image(given):
    shown = fuzzyrules.mine(shop(), **LOOSE, **given).manifest["highlights"]
    rules = [(as_tuple(rule["antecedent"]), as_tuple(rule["consequent"])) for rule in shown]
    assert rules
    for antecedent, consequent in rules:
        assert sum(name != "day" for name, _ in antecedent + consequent) == 1
        assert (consequent, antecedent) not in rules


def test_numbers_follow_each_other_in_order():
    draw = np.random.default_rng(0)
    salary = draw.lognormal(10, 1, 6000).round(2)
    table = pl.DataFrame(
        {
            "salary": salary,
            "log": np.log(salary).round(4),
            "inverse": 1 / salary,
            "band": np.where(salary > 30_000, "upper", "lower"),
            "spending": salary * draw.lognormal(0, 0.2, 6000),
        }
    )
    twins = set(permutations(["salary", "log", "inverse"], 2))
    expected = twins | {(name, "band") for name in ("salary", "log", "inverse")}
    assert dependencies(table, fuzzy=3) == expected
    assert dependencies(table.reverse(), fuzzy=3, shard_rows=2500) == expected


def test_a_number_that_merely_tells_persons_apart_determines_nothing():
    draw = np.random.default_rng(0)
    income = draw.normal(0, 1, 60)
    persons = pl.DataFrame({"income": income, "owns": income + draw.normal(0, 0.4, 60) > 0})
    assert not dependencies(pl.concat([persons] * 8), fuzzy=3)


def test_chance_gives_no_dependency():
    draw = np.random.default_rng(0)
    for rows in (8, 14, 30):
        table = pl.DataFrame(draw.integers(0, 3, (rows, 25))).with_columns(id=np.arange(rows))
        assert not dependencies(table, lambda_=30, beta=1, max_level=2)


@pytest.mark.parametrize(("errors", "holds"), [(5, True), (60, False)])
def test_a_few_dirty_rows_are_allowed(errors, holds):
    table = shop(2000).select("product", "kind")
    dirty = table.filter(product="tea").head(errors).with_columns(kind=pl.lit("fresh"))
    assert dependencies(pl.concat([table, dirty])) == ({("product", "kind")} if holds else set())


def test_weights_count_as_rows():
    table = shop()
    counted = table.group_by(pl.all()).len("n")
    assert dependencies(counted, row_weight="n") == dependencies(table) == OF_THE_SHOP


def test_in_orders_only_what_one_line_holds_is_trivial(store):
    draw = random.Random(2)
    orders = [
        ["tea", "jam"] if draw.random() < 0.3 else draw.sample(list(KINDS), 2) for _ in range(200)
    ]
    lines = [
        (order, name, KINDS[name], PRICES[name])
        for order, names in enumerate(orders)
        for name in names
    ]
    table = pl.DataFrame(lines, ["order", "product", "kind", "price"], orient="row")
    given = {"group_by": "order", "columns": {"price": {"cuts": [3]}}, "drop_trivial": True}
    result = fuzzyrules.mine(table, store=store, **LOOSE, **given)
    rules, tea = sides(result), (("product", "tea"),)
    assert {(tea, (("product", "jam"),)), (tea, (("kind", "spread"),))} <= rules
    assert (tea, (("price", "(3, inf)"),)) in rules
    assert not {(tea, (("kind", "drink"),)), (tea, (("price", "(-inf, 3]"),))} & rules
    assert fuzzyrules.verify(result, all=True)


def test_a_target_keeps_the_rule_that_restates_it():
    rules = fuzzyrules.discover(shop(), target="kind=fresh").rules
    assert rules["restates"][0]
    assert all(
        {"day"} < {item["dimension"] for item in given + then}
        for given, then in fuzzyrules.discover(shop()).rules["antecedent", "consequent"].rows()
    )


def test_a_night_counts_only_its_new_rows(store, tmp_path):
    def joint_entries(night):
        shop(seed=night).write_csv(tmp_path / f"day{night}.csv")
        run = fuzzyrules.mine(
            tmp_path / "day*.csv",
            store=store,
            drop_trivial=True,
            keep_runs=1,
            shard_rows=300,
            **LOOSE,
        )
        entries = run.manifest["stages"][-2]["entries"]
        return {entry: (store / entry).stat().st_mtime_ns for entry in entries if "joint" in entry}

    first, second = joint_entries(1), joint_entries(2)
    assert first.items() < second.items()
    assert len(first) == 1


def test_verify_finds_a_dependency_that_the_rows_do_not_have(store):
    fuzzyrules.mine(shop(), store=store, drop_trivial=True, **LOOSE)
    run = StoredRun.open(store)
    run.entry(RULES).facts["dependencies"].append(["product", "day"])
    run.entry(RULES).facts["implied"].append(["day=sat", "kind=fresh"])
    unfounded, false = wrong_dependencies(run)
    assert "no dependency makes kind=fresh follow from day=sat" in unfounded
    assert "day does not follow from product" in false


def test_discover_tells_a_pair_of_products_once_and_prefers_common_ones():
    draw, lines = random.Random(3), []
    for order in range(3000):
        names = {f"other {draw.randrange(30)}"}
        if (kind := draw.randrange(12)) < 10:  # ten common pairs, each bought together at times
            names |= {f"base {kind}", f"side {kind if draw.random() < 0.3 else draw.randrange(10)}"}
        if order % 400 == 0:
            names |= {"rare tool", "rare part"}
        lines += [(order, name, f"c{crc32(name.encode()) % 9973}") for name in names]
    table = pl.DataFrame(lines, ["order", "product", "code"], orient="row")
    rules = fuzzyrules.discover(
        table, group_by="order", items="product", include=["product", "code"], lambda_=60
    ).rules
    told = [
        {item["value"] for item in given + then}
        for given, then in rules["antecedent", "consequent"].rows()
    ]
    assert sorted(map(sorted, told)) == [[f"base {kind}", f"side {kind}"] for kind in range(10)]


def test_two_values_in_the_same_rows_are_twins(store):
    draw = random.Random(4)
    lines = draw.choices(["none", "dsl", "fibre"], k=300)
    backups = ["no line" if line == "none" else draw.choice(["yes", "no"]) for line in lines]
    speeds = ["slow" if line == "dsl" else draw.choice(["slow", "fast"]) for line in lines]
    table = pl.DataFrame({"line": lines, "backup": backups, "speed": speeds})
    result = fuzzyrules.mine(table, store=store, drop_trivial=True, **LOOSE)
    assert "backup=no line ↔ line=none" in result.manifest["notes"][-1]
    assert "in just the same rows" in fuzzyrules.why("line=none => backup=no line", result).answer
    assert fuzzyrules.why("line=dsl => speed=slow", result).in_result
    assert fuzzyrules.verify(result, all=True)


def test_a_few_numbers_with_many_rows_each_are_evidence_enough():
    months = pl.DataFrame({"month": list(range(1, 13)) * 20})
    table = months.with_columns(is_early=pl.col("month") <= 6, is_odd=pl.col("month") % 2 == 1)
    assert dependencies(table, fuzzy=3) == {("month", "is_early")}
