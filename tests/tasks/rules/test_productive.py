"""--productive and --distinct, held to their definitions in docs/reference/rules.md."""

from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from scipy import stats

import fuzzyrules
from tests.discovery.seeded import customers
from tests.paths import DATA
from tests.results import as_tuple, assert_same, rules_of

TITANIC = pl.read_csv(DATA / "titanic.csv")
PLAIN = {"beta": 1, "weighting": "none", "min_confidence": 0, "max_consequent": 1}


def held(table, items):
    return np.all([table[name] == value for name, value in items] + [[True] * len(table)], axis=0)


def weakest_p(table, given, then):
    """Fisher's p of each condition among the rows that meet the others, by SciPy."""
    found = []
    for item in given:
        rest = held(table, set(given) - {item})
        has, hits = held(table, [item])[rest], held(table, then)[rest]
        cells = [[sum(group & hits), sum(group & ~hits)] for group in (has, ~has)]
        found.append(stats.fisher_exact(cells, alternative="greater").pvalue)
    return max(found)


def test_productive_rules_are_those_of_the_definition(store):
    values = {name: sorted(set(TITANIC[name])) for name in sorted(TITANIC.columns)}
    expected, then = {}, (("Survived", "Yes"),)
    for size in (1, 2, 3):
        sides = [
            tuple(zip(names, cells, strict=True))
            for names in combinations(["Age", "Class", "Sex"], size)
            for cells in product(*map(values.get, names))
        ]
        subsets = {given: combinations([*given, *then], size) for given in sides}
        tested = [side for side in sides if all(held(TITANIC, s).any() for s in subsets[side])]
        for given in tested:
            if (p := weakest_p(TITANIC, given, then) * len(tested) * 3) <= 0.05:
                expected[given] = p
    result = fuzzyrules.mine(
        TITANIC, **PLAIN, consequent="Survived=Yes", productive=True, store=store
    )
    found = {as_tuple(rule["antecedent"]): rule["p_productive"] for rule in result.rules.to_dicts()}
    assert found == pytest.approx(expected, rel=1e-6)
    assert {len(given) for given in found} == {1, 2}
    assert fuzzyrules.verify(result, all=True).problems == []


def test_an_idle_item_that_barely_raises_the_confidence_goes(store):
    counts = {
        ("a", "x", "y"): 316,
        ("a", "x", "n"): 184,
        ("a", "z", "y"): 309,
        ("a", "z", "n"): 191,
    }
    counts |= {("b", idle, "y"): 100 for idle in "xz"} | {("b", idle, "n"): 400 for idle in "xz"}
    rows = [row for row, times in counts.items() for _ in range(times)]
    table = pl.DataFrame(rows, ["cause", "idle", "outcome"], orient="row")
    chosen = PLAIN | {"consequent": "outcome=y", "store": store}
    before = fuzzyrules.mine(table, **chosen, significance=0.05, drop_redundant=True)
    assert before.table()["antecedent"].to_list() == ["cause=a and idle=x", "cause=a"]
    result = fuzzyrules.mine(table, **chosen, productive=True)
    assert result.table()["antecedent"].to_list() == ["cause=a"]
    told = fuzzyrules.why("cause=a, idle=x => outcome=y", result)
    assert (told.cause, told.mend) == ("productive", ["--no-productive"])
    assert "0.632, and without idle=x it is 625 / 1,000 = 0.625" in told.steps[-1]["detail"]


def test_the_picks_are_those_of_least_squares_on_the_rows(store):
    table, then = TITANIC, [("Survived", "Yes")]
    chosen = PLAIN | {"consequent": "Survived=Yes", "store": store, "shard_rows": 500}
    pool = [given for given, _ in rules_of(fuzzyrules.mine(table, **chosen, productive=True))]
    outcome, columns, expected = held(table, then), [np.ones(len(table))], {}
    while True:
        fitted = np.column_stack(columns)
        residual = outcome - fitted @ np.linalg.lstsq(fitted, outcome)[0]
        rows = {given: held(table, given) for given in pool}
        z = {
            given: residual[matching].sum() / (matching.std() * residual.std() * len(table) ** 0.5)
            for given, matching in rows.items()
        }
        if not (passing := [side for side in pool if z[side] >= stats.norm.isf(0.025 / len(pool))]):
            break
        best = max(passing, key=lambda given: z[given] * 0.8 ** len(given))
        columns.append(rows[best])
        expected[best] = np.any(columns[1:], axis=0)[outcome].mean()
    result = fuzzyrules.mine(table, **chosen, distinct=True)
    assert 2 < len(expected) < len(pool)
    assert [given for given, _ in rules_of(result)] == list(expected)
    assert result.rules["covered"].to_list() == pytest.approx(list(expected.values()))
    assert fuzzyrules.verify(result, all=True).problems == []
    skipped = next(given for given in pool if given not in expected)
    question = f"{', '.join(map('='.join, skipped))} => Survived=Yes"
    assert fuzzyrules.why(question, result).cause == "distinct"


@pytest.mark.parametrize("target", [(), "churn=yes"])
def test_the_picks_do_not_depend_on_order_shards_or_weights(target):
    table = customers().drop("height")
    chosen = PLAIN | {"consequent": target, "distinct": True, "max_level": 3}
    expected = fuzzyrules.mine(table, **chosen)
    assert expected.rules.height > 1
    assert_same(fuzzyrules.mine(table.reverse(), **chosen, shard_rows=999), expected)
    counted = table.group_by(pl.all()).len()
    assert fuzzyrules.mine(counted, **chosen, row_weight="len").rules.equals(expected.rules)
