import pytest

import fuzzyrules
from fuzzyrules import LimitError, show
from tests import brute_force
from tests.paths import DATA
from tests.results import frame_of
from tests.tables import random_rows

ROWS = random_rows(5, 120, [2, 3, 3, 2, 4])


@pytest.mark.parametrize("weighting", ["cardinality", "none"])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_each_beta_gives_the_rules_of_brute_force(store, weighting, level):
    betas = ["8", "3", "2", "1"] if weighting == "cardinality" else ["25", "10", "6", "3"]
    given = {"lambda_": 4, "min_confidence": "0.3", "weighting": weighting}
    fuzzyrules.mine(frame_of(ROWS), beta=betas, store=store, **given)
    ladder = show(stage=f"level-{level}", store=store).betas
    assert ladder["rules"].n_unique() > 2
    for rung in ladder.iter_rows(named=True):
        assert (rung["rules"] is None) == rung["needs_counting"]
        if rung["needs_counting"]:
            assert float(rung["beta"]) < float(betas[level - 1])
        else:
            changed = [*betas[: level - 1], rung["beta"], *betas[level:]]
            assert rung["rules"] == len(brute_force.mine(ROWS, beta=changed, **given).rules)


def test_a_lower_beta_of_the_last_level_needs_no_counting(store):
    given = {"lambda_": 4, "min_confidence": "0.3", "max_level": 2}
    fuzzyrules.mine(frame_of(ROWS), beta=["1", "5"], store=store, **given)
    ladder = show(stage="level-2", store=store).betas
    assert not ladder["needs_counting"].any()
    assert not ladder["current"][0]
    for beta, rules in ladder.select("beta", "rules").iter_rows():
        assert rules == len(brute_force.mine(ROWS, beta=["1", beta], **given).rules)


def test_each_confidence_gives_the_rules_of_brute_force(store):
    given = {"lambda_": 4, "beta": ["2"]}
    fuzzyrules.mine(frame_of(ROWS), min_confidence="0.45", top=3, store=store, **given)
    ladder = show(stage="rules", store=store).confidences
    assert ladder.filter("current")["min_confidence"].to_list() == ["0.45"]
    for confidence, rules, _ in ladder.iter_rows():
        assert rules == len(brute_force.mine(ROWS, min_confidence=confidence, **given).rules)


def test_the_screens_say_what_is_not_known(command):
    command("run", DATA / "paper.toml", "--direct", "--max-rules", 21)
    assert "A ? needs counting" in command("show", "--stage", "level-2")[1]
    assert "over 21" in command("show", "--stage", "rules")[1]


def test_a_run_with_too_many_rules_tells_which_beta_fits(store):
    with pytest.raises(LimitError):
        fuzzyrules.mine(DATA / "paper.toml", max_rules=5, store=store)
    failed = fuzzyrules.runs(store=store)["run_id"][0]
    ladder = show(failed, stage="level-2", store=store).betas
    assert ladder.filter("current")["rules"].item() == 21
    # Only {A1, E1} and {C2, D1} reach 2.5, and each gives a rule in both directions.
    assert ladder.filter(beta="2.5")["rules"].item() == 4


def test_a_run_without_rules_counts_none(store):
    fuzzyrules.mine(DATA / "paper.toml", rules=False, store=store)
    assert show(stage="level-2", store=store).betas["rules"].is_null().all()
    assert show(stage="rules", store=store).confidences.is_empty()
