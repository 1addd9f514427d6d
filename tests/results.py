"""Results as plain Python, and comparisons of them."""

import polars as pl
import pytest

RULE_FIGURES = (
    "count", "antecedent_count", "consequent_count", "support", "confidence", "row_confidence",
    "lift",
)  # fmt: skip


def frame_of(rows):
    return pl.DataFrame(rows, schema=dict.fromkeys(rows[0], pl.String))


def as_tuple(items):
    return tuple((item["dimension"], item["value"]) for item in items)


def itemsets_of(result):
    found = {
        as_tuple(row["items"]): (row["count"], row["support"])
        for row in result.itemsets.iter_rows(named=True)
    }
    assert len(found) == result.itemsets.height
    return found


def rules_of(result):
    found = {
        (as_tuple(row["antecedent"]), as_tuple(row["consequent"])): tuple(
            row[name] for name in RULE_FIGURES
        )
        for row in result.rules.iter_rows(named=True)
    }
    assert len(found) == result.rules.height
    return found


def per_level(result, key="frequent"):
    return [level[key] for level in result.manifest["levels"]]


def recomputed(result):
    return {one["name"]: one["reason"] for one in result.manifest["stages"] if not one["reused"]}


def assert_equals_answer(result, answer, unmined=()):
    """Counts and supports must be the floats nearest to the exact fractions."""
    dimensions = result.dimensions.filter(~pl.col("dimension").is_in(list(unmined)))
    assert dict(dimensions.select("dimension", "cardinality").iter_rows()) == answer.cardinalities
    assert [size for size in per_level(result, "candidates") if size] == answer.candidates
    exact = {itemset: tuple(map(float, both)) for itemset, both in answer.itemsets.items()}
    assert itemsets_of(result) == exact
    rules = rules_of(result)
    assert rules.keys() == answer.rules.keys()
    for rule, figures in answer.rules.items():
        assert rules[rule] == pytest.approx(tuple(map(float, figures)), rel=1e-12)


def assert_same(result, other):
    assert result.itemsets.equals(other.itemsets)
    assert result.rules.equals(other.rules)
    assert result.dimensions.equals(other.dimensions)
    for key in ("rows", "stopped_because", "labels", "highlights"):
        assert result.manifest[key] == other.manifest[key]
    assert per_level(result, "candidates") == per_level(other, "candidates")
