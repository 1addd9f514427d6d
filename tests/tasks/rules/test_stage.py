import re

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.schemas.errors import LimitError, SettingsError
from fuzzyrules.tasks.rules import limit
from tests.paths import DATA, PAPER
from tests.tasks.rules.definitions import sides_in, sides_of_row

TITANIC = DATA / "titanic.csv"
AS_IN_ARULES = {"beta": "0.5%", "weighting": "none", "min_confidence": 0.8}
# Six copies of one column: each of 2 × C(6, k) itemsets has 2^k − 2 rules of confidence 1.
COPIES = pl.DataFrame({name: ["x", "y"] for name in "abcdef"})


def antecedents(rules):
    return [{value for _, value in antecedent} for antecedent, _ in sides_in(rules)]


def test_titanic_as_in_arules():
    rules = fuzzyrules.mine(TITANIC, consequent="Survived", sort_by="lift", **AS_IN_ARULES).rules
    assert rules.height == 12
    assert sides_in(rules)[0] == ((("Age", "Child"), ("Class", "2nd")), (("Survived", "Yes"),))
    assert (rules["count"][0], round(rules["lift"][0], 6)) == (24, 3.095640)


def test_titanics_redundant_rules_as_in_arules():
    every = fuzzyrules.mine(TITANIC, consequent="Survived", **AS_IN_ARULES)
    few = fuzzyrules.mine(TITANIC, consequent="Survived", drop_redundant=True, **AS_IN_ARULES)
    dropped = [one for one in antecedents(every.rules) if one not in antecedents(few.rules)]
    assert sorted(map(sorted, dropped)) == [
        ["1st", "Adult", "Female"],
        ["2nd", "Adult", "Female"],
        ["2nd", "Child", "Female"],
        ["Adult", "Crew", "Female"],
    ]
    assert few.manifest["dropped"] == {"drop_redundant": 4}


def test_column_order_changes_no_rule_and_no_place():
    table = pl.read_csv(TITANIC)
    one, other = (fuzzyrules.mine(t, beta=1) for t in (table, table[::-1, ::-1]))
    assert one.rules.equals(other.rules)
    assert one.manifest["highlights"] == other.manifest["highlights"]


def test_no_choosing_option_recounts(store):
    changes = {
        "min_confidence": 0.9, "max_consequent": 1, "min_lift": 1.05, "significance": 0.05,
        "correction": "bh", "consequent": "Survived", "antecedent": ["Class", "Sex"],
        "drop_redundant": True, "sort_by": "lift", "top": 2, "rules": False, "itemsets": "closed",
    }  # fmt: skip
    settings = {"beta": 5, "store": store}
    assert all(
        level["counted"] for level in fuzzyrules.mine(TITANIC, **settings).manifest["levels"]
    )
    for name, value in changes.items():
        settings[name] = value
        manifest = fuzzyrules.mine(TITANIC, **settings).manifest
        assert not any(level["counted"] for level in manifest["levels"]), name
        reused = {stage["name"]: stage["reused"] for stage in manifest["stages"]}
        assert reused["rules"] == (name == "itemsets"), name


@pytest.mark.parametrize("settings", [{"rules": False}, {"beta": 100}, {"min_lift": 100}])
def test_no_rules_is_a_table_of_the_same_types(settings):
    full = fuzzyrules.mine(PAPER, beta=1).rules
    empty = fuzzyrules.mine(PAPER, **{"beta": 1, **settings}).rules
    assert (empty.height, empty.schema) == (0, full.schema)
    assert full.schema["antecedent"] == pl.List(
        pl.Struct({"dimension": pl.String, "value": pl.String})
    )


@pytest.mark.parametrize(
    ("typed", "item"),
    [
        ("INCOME=<=50K", ("income", "<=50K")),
        ("income = <=50k", ("income", "<=50K")),
        ("a=b", ("a=b", "c")),
        ("a=b=c", ("a=b", "c")),
        ('"a"=b', ("a", "b")),
    ],
)
def test_names_and_values_may_hold_an_equals_sign(typed, item):
    table = pl.DataFrame({"income": ["<=50K", ">50K"], "a": ["b", "z"], "a=b": ["c", "c"]})
    rules = fuzzyrules.mine(table, beta=0.5, consequent=typed).rules
    assert {consequent for _, consequent in sides_in(rules)} == {(item,)}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"consequent": "Survivd=Yes"}, "--consequent.*did you mean 'Survived'"),
        ({"antecedent": "Class=4th"}, "--antecedent.*'4th'.*'1st'"),
        ({"consequent": "Class", "lambda_": 2}, "'Class', which is not mined.*--lambda"),
    ],
)
def test_a_side_that_matches_nothing_is_refused(settings, words):
    with pytest.raises(SettingsError, match=words):
        fuzzyrules.mine(TITANIC, beta=5, **settings)


def test_an_idle_pattern_is_noted_on_a_cached_run_too(store):
    for _ in range(2):
        sides = ["Survived", "Class=4th", "Age=Child"]
        result = fuzzyrules.mine(TITANIC, beta=100, consequent=sides, store=store)
        notes = " ".join(result.manifest["notes"])
        assert "'4th'" in notes and "'Age=Child' matches no frequent item" in notes


def refusal(table, **settings):
    with pytest.raises(LimitError) as error:
        fuzzyrules.mine(table, **settings)
    return str(error.value)


def test_the_limit_is_inclusive_and_holds_for_a_cached_result(store):
    total = 2 * (3**6 - 2**7 + 1)
    fresh = refusal(COPIES, beta=0.5, top=1, max_rules=total - 1)
    assert f"--max-rules {total}" in fresh
    assert fuzzyrules.mine(COPIES, beta=0.5, top=1, max_rules=total, store=store).rules.height == 1
    assert refusal(COPIES, beta=0.5, top=1, max_rules=total - 1, store=store) == fresh


def test_every_fix_that_a_refusal_offers_fits():
    settings = {"beta": 1, "weighting": "none", "min_confidence": 0.1, "max_rules": 270}
    fixes = re.findall(r"--([a-z-]+) ([\d.]+) \((\d+) rules\)", refusal(TITANIC, **settings))
    assert [flag for flag, _, _ in fixes] == ["max-level", "max-consequent", "min-confidence"]
    for flag, value, promised in fixes:
        rules = fuzzyrules.mine(TITANIC, **settings | {flag.replace("-", "_"): value}).rules
        assert rules.height == int(promised)


def test_counting_gives_up_far_past_the_limit(monkeypatch):
    monkeypatch.setattr(limit, "COUNT_UP_TO", 500)
    message = refusal(COPIES, beta=0.5, max_rules=400)
    assert "more than 500" in message and "--max-rules" not in message
    assert "--max-level 3 (300 rules)" in message  # 2 × (15 × 2 + 20 × 6)


def test_a_targeted_run_passes_under_the_limit():
    assert fuzzyrules.mine(COPIES, beta=0.5, max_rules=62, consequent="a").rules.height == 62


def test_highlights_skip_variants_and_near_constant_columns():
    random = np.random.default_rng(1)
    table = {"flat": random.random(3000) < 0.97}
    for pair, noise in enumerate((0.01, 0.1, 0.2)):
        cause = table[f"cause{pair}"] = random.random(3000) < 0.4
        table[f"effect{pair}"] = cause ^ (random.random(3000) < noise)
    manifest = fuzzyrules.mine(pl.DataFrame(table), beta="1%").manifest
    shown = [sum(sides_of_row(rule), ()) for rule in manifest["highlights"]]
    assert len({frozenset(items) for items in shown}) == len(shown)
    assert {frozenset(name for name, _ in items) for items in shown} == {
        frozenset({f"cause{pair}", f"effect{pair}"}) for pair in range(3)
    }


def test_with_an_order_given_the_highlights_are_the_first_ten():
    result = fuzzyrules.mine(TITANIC, beta=5, sort_by="jaccard")
    rules = sides_in(result.rules)
    unmirrored = [rule for place, rule in enumerate(rules) if rule[::-1] not in rules[:place]]
    assert list(map(sides_of_row, result.manifest["highlights"])) == unmirrored[:10] != rules[:10]


def test_the_dummies_of_one_category_do_not_lead():
    seasons = ["spring", "summer", "autumn", "winter"] * 100
    table = pl.DataFrame({"season": seasons, "turn": [row // 4 % 10 for row in range(400)]}).select(
        spring=pl.col("season") == "spring",
        summer=pl.col("season") == "summer",
        late=(pl.col("season") == "summer") & (pl.col("turn") < 4) | (pl.col("turn") == 0),
    )
    best = fuzzyrules.mine(table, beta=5, weighting="none", max_level=2).manifest["highlights"][0]
    assert {name for side in sides_of_row(best) for name, _ in side} == {"summer", "late"}
