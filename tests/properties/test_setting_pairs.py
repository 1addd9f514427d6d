"""Every pair of shape and column settings gives what the definitions give, or a clear refusal."""

import random
from dataclasses import fields
from itertools import combinations

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.settings import names_in
from tests import brute_force
from tests.properties import dirty_table
from tests.properties.definitions import Reading
from tests.properties.dirty_table import FEATURES, WAYS
from tests.results import assert_equals_answer, frame_of

REFUSED_PAIRS = [{"one_hot", "missing_as_item"}]


def pairs_in(features):
    """Grouping stores the rows anew and hides weights, so pairs count with and without it."""
    is_grouped = "group_by" in features
    return {(*pair, is_grouped) for pair in combinations(sorted(features - {"group_by"}), 2)}


def covering_runs():
    """Choose runs of a dozen features each, until every pair that is allowed has been in one."""
    draw, runs = random.Random(1), []
    others = [feature for feature in FEATURES if feature != "group_by"]
    for grouping in (set(), {"group_by"}):
        due = {pair for pair in pairs_in({*others, *grouping}) if {*pair[:2]} not in REFUSED_PAIRS}
        while due:
            trials = ({*min(due)[:2], *draw.sample(others, 10), *grouping} for _ in range(60))
            allowed = (run for run in trials if not any(pair <= run for pair in REFUSED_PAIRS))
            runs.append(max(allowed, key=lambda run: len(pairs_in(run) & due)))
            due -= pairs_in(runs[-1])
    return runs


RUNS = covering_runs()


def test_the_runs_cover_every_pair_of_the_settings():
    untried = [
        {*pair} for pair in combinations(FEATURES, 2) if not any({*pair} <= run for run in RUNS)
    ]
    assert untried == REFUSED_PAIRS
    assert {*names_in("shape")} <= {*FEATURES}
    contract_keys = {"required", "nullable", "allowed", "min", "max"}
    column_keys = {field.name for field in fields(ColumnSettings)} - contract_keys
    assert column_keys <= {*dirty_table.COLUMN_FEATURES}


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(RUNS)))
def test_a_run_equals_the_definitions(tmp_path, store, number):
    features = RUNS[number]
    print("features:", sorted(features))
    rows = dirty_table.make_rows(features, seed=number)
    settings = dirty_table.make_settings(features, tmp_path / "schema.yaml")
    reading = Reading(settings, dirty_table.condition, dirty_table.schema_check)
    plain = reading.plain_table(rows)
    is_weighted = "weighting" not in features
    beta = ["3%", "4%"] if is_weighted else ["10%", "20%"]
    mining = {"beta": beta, "min_confidence": "0.6", "max_level": 3}
    shared = {key: settings[key] for key in settings.keys() & {"lambda_", "weighting", "tnorm"}}

    def assert_as_defined(result, **changes):
        answer = brute_force.mine(
            plain.rows,
            columns=plain.columns,
            unlimited=plain.unlimited,
            **mining | shared | changes,
        )
        counts = [result.manifest[key] for key in ("rows", "rows_skipped", "rows_quarantined")]
        assert counts == [len(plain.rows), plain.skipped, plain.quarantined]
        unmined = [name for name in [*rows[0], *reading.parts] if not reading.is_mined(name)]
        assert_equals_answer(result, answer, map(reading.output_name, unmined))

    result = fuzzyrules.mine(frame_of(rows), store=store, **mining, **settings)
    assert_as_defined(result)
    assert result.rules.height
    assert fuzzyrules.verify(store=store, all=True).problems == []
    assert_the_other_commands_agree(result, frame_of(rows))
    lower = {"beta": ["1%"], "max_level": 2}
    assert_as_defined(fuzzyrules.rerun(store=store, **lower), **lower)


def assert_the_other_commands_agree(result, table):
    assert fuzzyrules.evaluate(table, result)["new_count"].equals(result.rules["count"])
    rule = result.rules.row(0, named=True)
    question = " => ".join(
        ", ".join("{dimension}={value}".format(**item) for item in rule[side])
        for side in ("antecedent", "consequent")
    )
    explained = fuzzyrules.why(question, run=result, rows=True)
    assert explained.in_result
    assert fuzzyrules.trend(question, run=result)["count"].sum() == pytest.approx(rule["count"])
    matches = fuzzyrules.apply(table, result, rule=1).filter(pl.col("consequent_degree") > 0)
    assert sorted(matches["row"]) == sorted(explained.rows["row"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"one_hot": True, "missing_as_item": True}, "--one-hot .* leave out --missing-as-item"),
        ({"group_by": "x", "columns": {"x": {"split": ";"}}}, "--group-by names 'x', .* lists"),
        *(
            (
                {"columns": {"x": {one: WAYS[one][1], other: WAYS[other][1]}}},
                f"'x' has both ({one} and {other}|{other} and {one}); keep one",
            )
            for one, other in combinations(WAYS, 2)
            if (one, other) != ("labels", "intervals")
        ),
    ],
)
def test_a_pair_that_cannot_work_is_refused(settings, message):
    with pytest.raises(fuzzyrules.SettingsError, match=message):
        fuzzyrules.mine(pl.DataFrame({"x": ["1", "2"], "y": ["a", "b"]}), **settings)
