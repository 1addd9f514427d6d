"""predict and the exported score, against the scorecard worked out row by row."""

import json
from functools import cache
from math import exp

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.result import open_rules
from fuzzyrules.use.predicting import degree_matrix
from tests.brute_force import degrees_of
from tests.paths import DATA
from tests.results import as_tuple, frame_of
from tests.tables import SPECIAL_COLUMNS, random_rows
from tests.use.test_new_rows import degree

COLUMNS = {name: SPECIAL_COLUMNS[name] for name in ("age", "load", "gain")}
OLD, NEW = (random_rows(seed, 400, [3, 3], 0.1, COLUMNS) for seed in (1, 2))
PICKED = {"distinct": True, "scorecard": True, "weighting": "none", "min_confidence": 0}
RUNS = {
    "one": {"consequent": "c0=v0"},
    "all": {"consequent": "c0"},
    "some": {"consequent": ["c0=v0", "c0=v2"]},
    "amount": {"consequent": "gain=(5, inf)", "mean": "gain", "where": '"gain" IS NOT NULL'},
    "no rule": {"consequent": "c0=v0", "min_lift": 99},
}
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (name != "all")) for name in RUNS]


@cache
def run(name):
    return fuzzyrules.mine(frame_of(OLD), columns=COLUMNS, tnorm="product", **PICKED, **RUNS[name])


def without_target(name):
    return frame_of(NEW).drop("gain" if name == "amount" else "c0")


def by_definition(name):
    """Return the degrees by [row, rule], and the figures by [row, outcome]."""
    rules, degrees, figures = run(name).rules.to_dicts(), [], []
    for row in NEW:
        held = {key: degrees_of(row[key], COLUMNS.get(key, {})) for key in row}
        degrees.append([float(degree(as_tuple(r["antecedent"]), held, "product")) for r in rules])
        scores = [
            base["base"] + sum(
                rule["weight"] * fired
                for rule, fired in zip(rules, degrees[-1], strict=True)
                if rule["consequent"] == base["consequent"]
            )
            for base in run(name).manifest["scorecard"]["bases"]
        ]  # fmt: skip
        scores = scores if name == "amount" else [1 / (1 + exp(-score)) for score in scores]
        figures.append([score / sum(scores) for score in scores] if name == "all" else scores)
    return np.array(degrees), np.array(figures)


@pytest.mark.parametrize("name", NAMES)
def test_each_row_gets_the_base_plus_its_weighted_degrees(name):
    degrees, figures = by_definition(name)
    assert (name == "no rule") != ((degrees > 0) & (degrees < 1)).any()
    lines = fuzzyrules.predict(without_target(name), run(name), shard_rows=150)
    assert lines["row"].to_list() == list(range(1, 401))
    assert lines["rules"].to_list() == [(row.nonzero()[0] + 1).tolist() for row in degrees]
    np.testing.assert_allclose(lines["prediction"], figures.max(axis=1))
    outcomes = {"all": ["c0=v0", "c0=v1", "c0=v2"], "some": ["c0=v0", "c0=v2"]}.get(name)
    if outcomes:
        assert lines["outcome"].to_list() == [outcomes[at] for at in figures.argmax(axis=1)]
        np.testing.assert_allclose(lines[[f"probability({one})" for one in outcomes]], figures)
    matrix = degree_matrix(open_rules(run(name), ""), without_target(name))
    np.testing.assert_array_equal(matrix, degrees)


@pytest.mark.parametrize("name", NAMES)
def test_sql_gives_the_same_score(name, engine, tmp_path):
    query = fuzzyrules.export(tmp_path / "r.sql", run(name)).read_text()
    table, (_, figures) = engine(query, without_target(name)), by_definition(name)
    np.testing.assert_allclose(table["prediction"], figures.max(axis=1))
    if figures.shape[1] > 1:
        np.testing.assert_allclose(table.select("^probability_.*$"), figures)
        assert table["outcome"].equals(fuzzyrules.predict(frame_of(NEW), run(name))["outcome"])
        assert (
            "prediction" not in fuzzyrules.export(tmp_path / "r.sql", run(name), top=1).read_text()
        )


def test_a_row_that_is_left_out_keeps_its_line_and_its_id():
    rows = without_target("all").head(200)
    expected = fuzzyrules.predict(rows, run("all")).drop("row", "file").rows()
    frame = pd.DataFrame(rows.to_dict(as_series=False), pd.Index(range(200), name="id"))
    frame.loc[70, "age"] = "old"
    reading = {"where": "id >= 65", "on_invalid": "quarantine", "shard_rows": 64}
    lines = fuzzyrules.predict(frame, run("all"), **reading)
    assert lines["id"].to_list() == list(range(200))
    expected = [(None,) * 6 if at < 65 or at == 70 else line for at, line in enumerate(expected)]
    assert lines.drop("row", "file", "id").rows() == expected


@pytest.mark.slow
def test_weights_skip_no_row_and_groups_get_a_line_each():
    rows = pl.DataFrame({"n": [90, 10, 10, 90, 0], "x": list("aabbb"), "y": list("pqpqq")})
    result = fuzzyrules.mine(rows, row_weight="n", consequent="y=p", **PICKED)
    assert fuzzyrules.predict(rows, result)["rules"].to_list() == [[1], [1], [], [], []]
    lines = pl.DataFrame(
        {"k": [*range(50)] * 2, "item": [*"a" * 25, *"c" * 25, *"b" * 25, *"d" * 25]}
    )
    result = fuzzyrules.mine(lines, group_by="k", items="item", consequent="item=b", **PICKED)
    table = fuzzyrules.predict(lines[[30, 0, 80]], result, keep="k")
    assert table.select("group", "k", "rules").rows() == [("30", 30, []), ("0", 0, [1])]


def test_the_command_and_the_way_to_it(command):
    people, flags = DATA / "titanic.csv", ["--consequent", "Survived=Yes", "--direct"]
    assert command("run", people, "--weighting", "none", *flags)[0] == 0
    code, _, error = command("predict", people, "--out", "p.csv")
    assert code == 2 and "--distinct --scorecard --consequent COL" in " ".join(error.split())
    assert command("rerun", "--distinct", "--scorecard", *flags)[0] == 0
    code, printed, _ = command("predict", people, "--keep", "Survived", "--out", "p.csv", "--json")
    lines = pl.read_csv("p.csv")
    assert json.loads(printed)["rows"] == lines.height == 2201
    assert json.loads(printed)["rows_matched"] == sum(map(bool, map(json.loads, lines["rules"])))
    # A logistic model with a free base predicts as many cases as there are.
    assert lines["prediction"].sum() == pytest.approx((lines["Survived"] == "Yes").sum())
    best = command("apply", people, "--best", 1, "--drop", "Survived", "--out", "p.csv")
    assert "`fuzzyrules predict`" in " ".join(best[2].split())
