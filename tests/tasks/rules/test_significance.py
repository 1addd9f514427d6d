from fractions import Fraction
from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fuzzyrules
from fuzzyrules.kernels.fisher import p_values
from fuzzyrules.schemas.settings import Settings
from tests.paths import DATA
from tests.tasks.rules.definitions import fisher, sides_in, splits

TITANIC = pl.read_csv(DATA / "titanic.csv")


def p_value(both, a, b, n):
    return p_values(*(np.array([float(count)]) for count in (both, a, b)), n)[0]


@given(st.lists(st.integers(0, 5) | st.integers(0, 300), min_size=4, max_size=4))
def test_p_is_the_hypergeometric_tail(cells):
    both, only_a, only_b, _ = cells
    counts = (both + 1, both + 1 + only_a, both + 1 + only_b, sum(cells) + 1)
    assert p_value(*counts) == pytest.approx(float(fisher(*counts)), rel=1e-12, abs=0)


@pytest.mark.parametrize("rows", [10**4, 10**6, 10**8])
@pytest.mark.parametrize("deviations", [-3, 0, 2, 20])
def test_p_equals_scipys_on_large_tables(rows, deviations):
    a, b = rows // 3, rows // 5
    both = int(a * b / rows + deviations * (rows * 8 / 225) ** 0.5)
    table = [[both, a - both], [b - both, rows - a - b + both]]
    expected = stats.fisher_exact(table, alternative="greater").pvalue
    assert p_value(both, a, b, rows) == pytest.approx(expected, rel=1e-6, abs=0)


def titanic_candidates(beta):
    values = {name: sorted(set(TITANIC[name])) for name in sorted(TITANIC.columns)}
    counts, frequent = {}, {()}
    for size in range(1, 5):
        for names in combinations(values, size):
            for cells in product(*(values[name] for name in names)):
                itemset = tuple(zip(names, cells, strict=True))
                if set(combinations(itemset, size - 1)) <= frequent:
                    counts[itemset] = TITANIC.filter(**dict(itemset)).height
                    frequent |= {itemset} if counts[itemset] >= beta else set()
    return counts


def holm(p):
    ranked = sorted(p)
    steps = [min(1, one * (len(p) - at)) for at, one in enumerate(ranked)]
    return [max(steps[: ranked.index(one) + 1]) for one in p]


@pytest.mark.parametrize(
    ("correction", "adjust", "sides"),
    [
        ("holm", holm, {}),
        ("holm", holm, {"consequent": ["Survived", "Sex=Male"], "antecedent": ["Class", "Sex"]}),
        ("bh", stats.false_discovery_control, {"max_consequent": 1}),
        ("none", list, {}),
    ],
)
def test_the_correction_counts_every_split_of_every_candidate(correction, adjust, sides):
    counts, tests = titanic_candidates(20), {}
    for whole, both in counts.items():
        for a, b in splits(whole, Settings().updated(sides)):
            is_made = both >= 20 and Fraction(both, counts[a]) >= Fraction(1, 2)
            tests[a, b] = stats.hypergeom.sf(both - 1, 2201, counts[a], counts[b]) if is_made else 1
    adjusted = zip(tests, adjust(list(tests.values())), strict=True)
    expected = {rule: p for rule, p in adjusted if p <= 0.05}
    result = fuzzyrules.mine(
        TITANIC, beta=20, weighting="none", significance=0.05, correction=correction, **sides
    )
    found = sides_in(result.rules)
    assert result.manifest["rules_tested"] == len(tests)
    assert expected
    assert dict(zip(found, result.rules["p_adjusted"], strict=True)) == pytest.approx(
        expected, rel=1e-9, abs=0
    )
    assert result.rules["p_value"].to_list() == pytest.approx(
        [tests[rule] for rule in found], rel=1e-9, abs=0
    )


@pytest.mark.parametrize("beta", [20, 135, 250, 520])  # 125, 250 and 500 rows are expected
def test_independent_columns_yield_almost_nothing(beta):
    cells = np.random.default_rng(beta).integers(0, 2, (2000, 10))
    table = pl.DataFrame(cells, schema=list("abcdefghij"))

    def found(correction):
        return fuzzyrules.mine(
            table, beta=beta, max_level=4, weighting="none", min_confidence=0.2,
            significance=0.05, correction=correction,
        ).rules.height  # fmt: skip

    assert found("none") > 0
    assert (found("holm"), found("bh")) == (0, 0)


def test_a_p_value_equal_to_the_level_passes():
    table = pl.DataFrame({"a": list("xxxyyy"), "b": list("pppqqq")})  # p = 1 / C(6, 3)
    rules = fuzzyrules.mine(table, beta=1, significance=0.05, correction="none").rules
    assert rules.height == 4
