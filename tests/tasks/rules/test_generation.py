from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzyrules.kernels import compiled, threads
from fuzzyrules.kernels.thresholds import digits_of, reaches
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.publish.condensed import filtered
from fuzzyrules.tasks.rules.choosing import choose, fate_of
from fuzzyrules.tasks.rules.evidence import Evidence
from tests.tasks.rules.definitions import (
    World,
    rules_of,
    sides_in,
    sides_of_row,
    simpler_than,
    worlds,
)

patterns = st.just([]) | st.lists(st.sampled_from([*"abcde", "b=0", "c=1", "d=1"]), max_size=5)
choices = st.fixed_dictionaries(
    {
        "min_confidence": st.sampled_from(["0", "0.25", "0.4", "0.5", "0.75", "1"]),
        "min_lift": st.sampled_from([None, None, "1", "1.25", "2"]),
        "max_consequent": st.sampled_from([None, None, 1, 2]),
        "antecedent": patterns,
        "consequent": patterns,
        "sort_by": st.sampled_from([None, "lift", "support", "row_confidence", "leverage"]),
        "drop_redundant": st.booleans(),
        "top": st.sampled_from([None, None, 7]),
    }
).map(Settings().updated)


def table_of(world, chosen):
    mined = world.mined()
    return choose(Evidence(mined), chosen).table(mined)


def assert_as_defined(world, chosen):
    expected = rules_of(world, chosen)
    if chosen.drop_redundant:
        expected = [rule for rule in expected if not simpler_than(rule, expected)]
    expected, table = expected[: chosen.top], table_of(world, chosen)
    assert sides_in(table) == [rule.sides for rule in expected]
    for name in ("count", "support", "confidence", "row_confidence", "lift"):
        assert table[name].to_list() == [float(getattr(rule, name)) for rule in expected]


@settings(max_examples=200)
@given(worlds(), choices)
def test_rules_and_their_order_are_as_defined(world, chosen):
    assert_as_defined(world, chosen)


@settings(max_examples=15)
@given(worlds(), st.booleans())
def test_threads_change_nothing(world, drop):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "THREAD_FROM_STEPS", 0)
        patch.setenv("FUZZYRULES_THREADS", "3")
        assert_as_defined(world, Settings(min_confidence=Decimal(0), drop_redundant=drop))


@settings(max_examples=30)
@given(worlds(), choices)
def test_uncompiled_kernels_agree(world, chosen):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "COMPILE_FROM_STEPS", 2**62)
        patch.setattr(compiled.Kernel, "_compiled", property(lambda _: None), raising=False)
        assert_as_defined(world, chosen)


@settings(max_examples=40)
@given(worlds(), st.sampled_from(["0.3", "0.6"]), st.data())
def test_a_rule_is_told_its_fate(world, confidence, data):
    chosen = Settings(min_confidence=Decimal(confidence), drop_redundant=True, top=5)
    made = rules_of(world, chosen)
    ranked = [rule.sides for rule in made if not simpler_than(rule, made)]
    rule = data.draw(st.sampled_from(rules_of(world, Settings(min_confidence=Decimal(0)))))
    numbers = [[world.items.index(item) for item in side] for side in rule.sides]
    fate = fate_of(Evidence(world.mined()), chosen, *numbers)
    if rule not in made:
        assert fate is None
    elif rule.sides in ranked:
        rank = ranked.index(rule.sides) + 1
        assert (fate.rank, fate.dropped_by) == (rank, "top" if rank > 5 else None)
    else:
        assert (sides_of_row(fate.rule), fate.dropped_by) == (rule.sides, "drop_redundant")
        assert sides_of_row(fate.simpler) in [other.sides for other in simpler_than(rule, made)]
        assert ranked[fate.simpler_rank - 1] == sides_of_row(fate.simpler)


@settings(max_examples=40)
@given(worlds(), st.sampled_from(["closed", "maximal"]))
def test_closed_and_maximal_itemsets_are_as_defined(world, which):
    counts = world.counts
    expected = [
        not any(
            set(one) < set(other) and (which == "maximal" or counts[one] == counts[other])
            for other in counts
        )
        for one in sorted(counts, key=lambda one: (len(one), one))
    ]
    frequent = world.mined().frequent
    kept = [row for level in filtered(frequent, which == "maximal") for row in level.items.tolist()]
    assert [row in kept for level in frequent for row in level.items.tolist()] == expected


def test_nothing_frequent_has_nothing_closed():
    assert filtered([], only_maximal=False) == []


X, Y, Z = ("x", "1"), ("y", "1"), ("z", "1")


@pytest.mark.parametrize(
    ("name", "passes", "fails"),
    [
        ("min_confidence", "0.666666666666666666", "0.666666666666666667"),
        ("min_lift", "1." + "3" * 40, "1." + "3" * 39 + "4"),
    ],
)
def test_thresholds_are_exact_on_ten_billion_rows(name, passes, fails):
    counts = {(X,): 6 * 10**9, (Y,): 5 * 10**9, (X, Y): 4 * 10**9}
    world = World(counts, {"x": 97, "y": 89}, 10**10, weighted=True)
    for threshold, expected in ((passes, 1), (fails, 0)):
        chosen = Settings(consequent=("y",)).updated({name: threshold})
        assert table_of(world, chosen).height == expected


def test_redundancy_tells_apart_confidences_that_are_one_float():
    n = 10**10
    assert (n - 2) / (n - 1) == (n - 3) / (n - 2)
    # x, y ⇒ z misses one row in n − 2, and x ⇒ z two in 2n − 5: the longer rule is a hair better.
    counts = {
        (X,): 2 * n - 5, (Y,): 3 * n, (Z,): 3 * n, (X, Y): n - 2, (X, Z): 2 * n - 7, (Y, Z): 2 * n,
        (X, Y, Z): n - 3,
    }  # fmt: skip
    world = World(counts, dict.fromkeys("xyz", 1), 4 * n)
    table = table_of(world, Settings(consequent=("z",), drop_redundant=True))
    assert ((X, Y), (Z,)) in sides_in(table)


@given(st.lists(st.integers(1, 10**15), min_size=4, max_size=4), st.integers(0, 40), st.data())
def test_near_ties_are_decided_as_fractions_decide_them(numbers, decimals, data):
    a, b, c, d = numbers
    ratio = Fraction(a * b, c * d)
    nearest = int(ratio * 10**decimals) + data.draw(st.integers(0, 1))
    threshold = Decimal(f"{nearest}e-{decimals}")
    with np.errstate(over="ignore"):  # uncompiled, NumPy warns of the wrapping that it relies on
        assert reaches(a, b, c, d, float(threshold), digits_of(threshold)) == (ratio >= threshold)
