"""Columns with very many values, which are counted and labelled without listing those."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.tasks.table import distinct
from fuzzyrules.tasks.table.storage import unlisted
from tests.results import assert_same, itemsets_of

ROWS = 12_000
START = datetime(2024, 1, 1)


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    floats = random.normal(size=ROWS).round(5).tolist()
    floats[:6] = [0.0, -0.0, float("nan"), None, 3.0, 1e20]
    notes = [f"Note {number}" for number in random.integers(9_000, size=ROWS)]
    notes[:8] = [" a", "a", "A", "é", "e\u0301", "", None, "N/A"]
    return pl.DataFrame(
        {
            "kind": random.choice(["x", "y", "z"], ROWS),
            "order_id": np.arange(ROWS) % 11_000,
            "signed": np.arange(ROWS) - 999,
            "float": floats,
            "single": pl.Series(random.random(ROWS), dtype=pl.Float32),
            "at": [START + timedelta(minutes=7 * row % 70_000) for row in range(ROWS)],
            "note": notes,
            "price": [f"{number / 100}" if number % 50 else "?" for number in range(ROWS)],
        }
    ).with_columns(pl.col("float").fill_nan(None))


def sources(table, folder):
    table.write_parquet(folder / "t.parquet", row_group_size=5_000)
    table.write_csv(folder / "t.csv")
    (folder / "mixed").mkdir()
    table.head(7_000).write_parquet(folder / "mixed/a.parquet")
    table.slice(7_000, 4_900).write_csv(folder / "mixed/b.csv", datetime_format="%F %T")
    table.tail(100).write_parquet(folder / "mixed/c.parquet")
    return {"frame": table} | {name: folder / name for name in ("t.parquet", "t.csv", "mixed")}


def test_cardinalities_are_exact(table, store, monkeypatch):
    monkeypatch.setattr(distinct, "ROWS_PER_PASS", 5_000)
    expected = {name: len(set(table[name].to_list()) - {None}) for name in table.columns}
    expected["note"] -= 3  # a space, another spelling of é, and empty text
    result = fuzzyrules.mine(table, store=store, shard_rows=7_000)
    assert dict(result.dimensions.select("dimension", "cardinality").rows()) == expected
    for path in store.glob("stages/rows/*/values.parquet"):
        assert "order_id" not in pl.read_parquet(path)["dimension"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["frame", "t.parquet", "t.csv", "mixed"])
@pytest.mark.parametrize(
    "chosen",
    [
        {"fuzzy": 3, "max_level": 2},
        {"fuzzy": 2, "missing": ["?", "-999"], "fold_case": True, "missing_as_item": True},
        {
            "columns": {"price": {"cuts": [20]}, "single": {"min": 0.01, "cuts": [0.5]}},
            "on_invalid": "quarantine",
            "fuzzy": 2,
        },
    ],
)
def test_listing_the_values_would_give_the_same(table, tmp_path, monkeypatch, source, chosen):
    def mine(store):
        result = fuzzyrules.mine(source, store=store, **chosen)
        profile = fuzzyrules.show(stage="validate", store=store).rows
        return result, profile.drop("commonest", "case_variant", "sample")

    source = sources(table, tmp_path)[source]
    quick, quick_profile = mine(tmp_path / "quick")
    assert fuzzyrules.verify(store=tmp_path / "quick").problems == []
    monkeypatch.setattr(unlisted, "MOST_LISTED_VALUES", ROWS)
    listed, listed_profile = mine(tmp_path / "listed")
    assert_same(quick, listed)
    assert quick.manifest["notes"] == listed.manifest["notes"]
    assert quick_profile.rows() == listed_profile.rows()
    assert quick.failures is None or quick.failures.equals(listed.failures)


def test_break_points_are_the_quantiles():
    numbers = np.random.default_rng(1).normal(size=ROWS)
    labels = fuzzyrules.mine(pl.DataFrame({"x": numbers}), fuzzy=3).manifest["labels"]["x"]
    low, middle, high = np.quantile(numbers, [0.25, 0.5, 0.75], method="inverted_cdf")
    assert labels["labels"]["medium"] == [low, middle, middle, high]


def test_a_hash_collision_does_not_lower_the_count(monkeypatch):
    real = pl.Series.hash
    monkeypatch.setattr(
        pl.Series,
        "hash",
        lambda cells, seed=0: real(cells, seed) % 2 ** (64 - 49 * (seed == 2) - 1),
    )
    table = pl.DataFrame({"id": [f"id {row}" for row in range(ROWS)]})
    assert fuzzyrules.mine(table).dimensions["cardinality"].to_list() == [ROWS]


def test_such_a_column_is_mined_if_lambda_allows(table):
    result = fuzzyrules.mine(table.select("order_id"), lambda_=11_000, beta=2, weighting="none")
    assert itemsets_of(result) == {(("order_id", str(n)),): (2, 2) for n in range(1_000)}


def test_inspect_still_shows_its_commonest_values(table):
    (commonest,) = fuzzyrules.inspect(table.select("order_id")).columns["commonest"].to_list()
    assert commonest == [{"value": value, "count": 2} for value in ("0", "1", "10")]


def test_rules_apply_to_new_rows_with_many_numbers(table):
    rows = table.select("single", high=pl.col("single") > 0.5)
    result = fuzzyrules.mine(rows, columns={"single": {"cuts": [0.5]}}, weighting="none")
    assert result.rules.height == 4
    assert fuzzyrules.apply(rows, result).height == 2 * ROWS
