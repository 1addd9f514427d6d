"""evaluate and plot on a run with `mean`, against means worked out directly."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import fuzzyrules

SETTINGS = {
    "columns": {"age": {"labels": {"old": [30, 60, "inf", "inf"]}}, "cost": {"cuts": [-5]}},
    "mean": "cost", "consequent": "cost=(-5, inf)", "distinct": True, "scorecard": True,
    "weighting": "none", "min_confidence": 0, "max_level": 2, "beta": 5,
}  # fmt: skip
DEGREES = {"age": ((pl.col("age") - 30) / 30).clip(0, 1), "smokes": pl.col("smokes") == "yes"}


def people(seed, smoking):
    random = np.random.default_rng(seed)
    age, smokes = random.integers(18, 70, 300), random.random(300) < 0.3
    cost = random.normal(-20, 2, 300) + age / 4 + smoking * smokes
    return pl.DataFrame({"age": age, "smokes": np.where(smokes, "yes", "no"), "cost": cost})


def means(table, rules):
    degrees = [DEGREES[side[0]["dimension"]] for side in rules["antecedent"]]
    return [np.average(table["cost"], weights=table.select(d).to_series()) for d in degrees]


@pytest.fixture(scope="module")
def result():
    return fuzzyrules.mine(people(0, smoking=10), **SETTINGS)


def test_evaluate_gives_the_means_of_the_rows_that_have_a_number(result, caplog):
    new = people(1, smoking=-10).with_columns(cost=pl.when(pl.col("age") != 50).then("cost"))
    known = new.drop_nulls()
    table = fuzzyrules.evaluate(new, result, shard_rows=64)
    assert f"leave out {new.height - known.height} rows" in caplog.text
    assert table.height == 2
    assert table["old_mean"].to_list() == pytest.approx(means(people(0, 10), table), rel=1e-4)
    assert table["new_mean"].to_list() == pytest.approx(means(known, table), rel=1e-4)
    assert table["new_base_mean"].to_list() == pytest.approx([known["cost"].mean()] * 2)


def test_the_screen_judges_by_the_means(command, store, tmp_path):
    fuzzyrules.mine(people(0, smoking=10), store=store, **SETTINGS)
    # Every cost is now under the cut, so only the means tell that age still raises it.
    new = people(1, smoking=-10).with_columns(pl.col("cost") - 100)
    new.write_csv(tmp_path / "new.csv")
    _, screen, _ = command("evaluate", tmp_path / "new.csv", "--store", store)
    told = "1 still have a mean of cost above that of all rows, and 1 fall short"
    assert told in " ".join(screen.split())
    assert f"→ {new['cost'].mean():.2f}" in screen
    assert "confidence" not in screen


def test_bars_run_from_the_base_to_the_mean_and_have_intervals(result):
    old, (bars, bases) = people(0, smoking=10), result.plot().data
    assert [*bars.base, *bases.x] == pytest.approx([old["cost"].mean()] * 4)
    assert np.add(bars.base, bars.x) == pytest.approx(means(old, result.rules), rel=1e-4)
    costs = old.filter(DEGREES["smokes"])["cost"].to_numpy()
    half = stats.sem(costs) * stats.t.ppf(0.975, len(costs) - 1)
    whisker = result.plot(antecedent="smokes").data[0].error_x
    assert [*whisker.arrayminus, *whisker.array] == pytest.approx([half] * 2, rel=0.01)
