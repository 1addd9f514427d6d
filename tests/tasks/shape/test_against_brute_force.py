"""Shapes give what the definitions give. tests/properties tries each pair of their settings."""

import random
from datetime import datetime, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from tests import brute_force
from tests.results import assert_equals_answer, assert_same, frame_of
from tests.tables import SPECIAL_COLUMNS, random_rows

SPECIAL = ("age", "gain", "tags")
COLUMNS = {name: SPECIAL_COLUMNS[name] for name in SPECIAL}
COMMON = {"lambda_": 4, "beta": ["3%"], "min_confidence": "0.6", "max_level": 3}
CASES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "shard_rows": st.sampled_from([1000, 25]),
        "weighting": st.sampled_from(["cardinality", "none"]),
    }
)
few = settings(max_examples=4)


def rows_of(case, **further):
    """Random rows, with a further column for each function of a random generator."""
    generator, rows = (
        random.Random(case["seed"]),
        random_rows(case["seed"], 60, [2, 4], 0.1, SPECIAL),
    )
    return [row | {name: str(draw(generator)) for name, draw in further.items()} for row in rows]


def check(folder, case, rows, shape, meant, *, unmined=(), columns=COLUMNS, **for_definitions):
    """Mine `rows` with the `shape`, and hold every command to the definitions on `meant`."""
    store, given = folder / "store", COMMON | {"weighting": case["weighting"]}
    shape = {"columns": COLUMNS} | shape
    table = frame_of(rows)
    result = fuzzyrules.mine(table, store=store, shard_rows=case["shard_rows"], **given, **shape)
    answer = brute_force.mine(meant, columns=columns, **given, **for_definitions)
    assert result.manifest["rows"] == len(meant)
    assert_equals_answer(result, answer, unmined)
    assert fuzzyrules.verify(store=store, all=True).problems == []
    if answer.rules:
        assert fuzzyrules.evaluate(table, result)["new_count"].equals(result.rules["count"])
        rule = result.rules.row(0, named=True)
        sides = (rule["antecedent"], rule["consequent"])
        typed = " => ".join(
            ", ".join("{dimension}={value}".format(**item) for item in side) for side in sides
        )
        explained = fuzzyrules.why(typed, store=store, rows=True)
        assert explained.in_result
        assert fuzzyrules.trend(typed, store=store)["count"].sum() == pytest.approx(rule["count"])
        matches = fuzzyrules.apply(table, result, rule=1).filter(pl.col("consequent_degree") > 0)
        assert sorted(matches["row"]) == sorted(explained.rows["row"])
    lower = given | {"beta": ["1%"]}
    answer = brute_force.mine(meant, columns=columns, **lower, **for_definitions)
    assert_equals_answer(fuzzyrules.rerun(store=store, beta="1%"), answer, unmined)
    return result


@few
@given(CASES, st.sampled_from([["order"], ["order", "c0"]]))
def test_groups(tmp_path_factory, case, keys):
    rows = rows_of(case, order=lambda rng: rng.randrange(25), product=lambda rng: rng.randrange(7))
    rows = [row for row in rows if row["c0"]]
    shape, meant = {"group_by": keys, "items": "product"}, brute_force.grouped(rows, keys)
    check(
        tmp_path_factory.mktemp("t"), case, rows, shape, meant, unmined=keys, unlimited=["product"]
    )


@few
@given(CASES)
def test_parts_merges_names_and_markers(tmp_path_factory, case):
    start = datetime(2024, 3, 1)
    rows = rows_of(case, at=lambda rng: start + timedelta(minutes=rng.randrange(8000)))
    merged = {"v0": "low", "v1": "low", "v3": None}
    meant = [
        {("level" if name == "c1" else name): cell for name, cell in row.items()}
        | {
            "level": merged.get(row["c1"], row["c1"]),
            "tags": row["tags"] and row["tags"].replace("y", "x"),
        }
        | {"at.hour": str(int(row["at"][11:13]))}
        | {"at.weekday": f"{datetime.fromisoformat(row['at']):%A}"}
        for row in rows
    ]
    contracts = {
        "at": {"parts": ["hour", "weekday"]},
        "c1": {"rename": "level", "merge": {"low": ["v0", "v1"]}, "missing": "v3"},
        "tags": {"split": ";", "merge": {"x": ["y"]}},
    }
    shape, unlimited = {"columns": COLUMNS | contracts}, ["at.hour", "at.weekday"]
    check(tmp_path_factory.mktemp("t"), case, rows, shape, meant, unlimited=unlimited)


def test_weights_in_the_billions_are_exact():
    rows = random_rows(1, 40, [2, 3, 3])
    given = COMMON | {"beta": ["1%"], "min_confidence": "0.5"}
    factor, answer = 2_000_000_011, brute_force.mine(rows, **given)
    result = fuzzyrules.mine(frame_of(rows).with_columns(n=factor), row_weight="n", **given)
    assert sorted(result.itemsets["count"]) == sorted(
        c * factor for c, _ in answer.itemsets.values()
    )
    assert sorted(result.rules["lift"]) == pytest.approx(
        sorted(map(float, (r[-1] for r in answer.rules.values())))
    )


def test_weights_of_sparse_baskets_and_of_found_labels_equal_repeated_rows():
    generator = random.Random(2)
    table = pl.DataFrame(
        {
            "item": [
                [str(int(generator.paretovariate(0.3)) % 900) for _ in range(4)] for _ in range(900)
            ],
            "price": [generator.random() for _ in range(900)],
            "n": [generator.randrange(6) for _ in range(900)],
        }
    )
    repeated = table.select(
        pl.exclude("n").gather(pl.int_range(900).repeat_by("n").explode(empty_as_null=False))
    )
    for more in ({}, {"fuzzy": 3}):
        given = {"items": "item", "weighting": "none", "beta": 9, "max_level": 2} | more
        weighted, plain = (
            fuzzyrules.mine(table, row_weight="n", **given),
            fuzzyrules.mine(repeated, **given),
        )
        assert weighted.rules.height
        assert weighted.rules.equals(plain.rules)
        assert weighted.dimensions.head(2).equals(plain.dimensions)


@pytest.mark.parametrize(
    "shape",
    [
        {"group_by": "order"}, {"row_weight": "order"}, {"where": '"order" > 3'},
        {"window": {"column": "day", "days": 2}}, {"one_hot": True},
        {"columns": {"day": {"parts": "weekday"}}},
    ],
    ids=lambda shape: next(iter(shape)),
)  # fmt: skip
def test_a_night_counts_only_its_own_rows(tmp_path, store, shape):
    (days := tmp_path / "days").mkdir()
    given = {"lambda_": 2, "beta": 1, "weighting": "none", "max_level": 2, "exclude": "day"} | shape
    for day in range(1, 5):
        orders = (
            {"order": [2**day] * 2 + [2 ** (day + 5)] * 2}
            if "row_weight" not in shape
            else {"order": 1}
        )
        table = pl.DataFrame(
            {"a": list("xxyy"), "b": list("0101"), "day": f"2024-03-{day:02}", **orders}
        )
        table.write_csv(days / f"{day}.csv")
        result = fuzzyrules.mine(days, store=store, **given)
        fuzzyrules.gc(keep_last=1, store=store)
    assert result.manifest["levels"][0]["shards_counted"] == 1
    assert_same(result, fuzzyrules.mine(days, **given))
    assert fuzzyrules.verify(store=store, all=True).problems == []
