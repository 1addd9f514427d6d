"""Large weights are exact, and a night of a shaped table counts only its new rows.

tests/properties/test_setting_pairs.py holds every setting of a shape to the definitions.
"""

import random

import polars as pl
import pytest

import fuzzyrules
from tests import brute_force
from tests.results import assert_same, frame_of
from tests.tables import random_rows


def test_weights_in_the_billions_are_exact():
    rows = random_rows(1, 40, [2, 3, 3])
    given = {"lambda_": 4, "beta": ["1%"], "min_confidence": "0.5", "max_level": 3}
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
