import json
import shutil

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import SettingsError, diff
from tests import brute_force
from tests.paths import DATA, PAPER
from tests.results import as_tuple, frame_of
from tests.tables import random_rows


def test_a_higher_confidence_loses_rules(store, tmp_path):
    old = fuzzyrules.mine(DATA / "paper.toml", store=store)
    new = fuzzyrules.rerun(min_confidence=0.6, store=store)
    difference = diff(store=store, out=tmp_path / "d.parquet")
    assert difference.settings == [{"setting": "min_confidence", "old": 0.5, "new": 0.6}]
    assert (difference.gained, difference.lost) == (0, 21 - 15)
    assert (difference.moved, difference.unchanged) == (0, 15)
    assert difference.inputs == difference.dimensions == difference.labels == []
    assert pl.read_parquet(tmp_path / "d.parquet").equals(difference.rules)
    told = pl.read_parquet_metadata(tmp_path / "d.parquet")["fuzzyrules.difference"]
    assert json.loads(told)["settings"] == difference.settings
    assert diff(new.run_id, old.run_id, store=store, out=tmp_path / "d.parquet").gained == 6


def test_out_spares_a_file_that_diff_did_not_write(paper, tmp_path):
    (tmp_path / "mine.parquet").write_text("mine")
    with pytest.raises(SettingsError, match="was not written by"):
        diff("latest", store=paper, out=tmp_path / "mine.parquet")
    assert (tmp_path / "mine.parquet").read_text() == "mine"


def test_the_changed_rules_are_those_of_brute_force(store):
    given = {"lambda_": 5, "beta": ["2"], "min_confidence": "0.4"}
    rows = random_rows(3, 100, [2, 3, 3, 4])
    old, new = (brute_force.mine(part, **given).rules for part in (rows[:70], rows[30:]))
    ids = [
        fuzzyrules.mine(frame_of(p), store=store, **given).run_id for p in (rows[:70], rows[30:])
    ]
    expected = dict.fromkeys(new.keys() - old, "gained") | dict.fromkeys(old.keys() - new, "lost")
    expected |= {rule: "moved" for rule in old.keys() & new if old[rule] != new[rule]}
    assert set(expected.values()) == {"gained", "lost", "moved"}
    assert expected == {
        (as_tuple(one["antecedent"]), as_tuple(one["consequent"])): one["change"]
        for one in diff(*ids, store=store).rules.iter_rows(named=True)
    }


def test_a_new_value_rescales_and_another_passes_lambda(store, tmp_path, command):
    (folder := tmp_path / "days").mkdir()
    shutil.copy(PAPER, folder / "monday.csv")
    fuzzyrules.mine(folder, lambda_=3, beta=1, store=store)
    (folder / "monday.csv").rename(folder / "old.csv")
    (folder / "tuesday.csv").write_text("TID,A,B,C,D,E,F\nT11,A3,B4,C1,D1,E1,F1\n")
    fuzzyrules.mine(folder, lambda_=3, beta=1, store=store)
    difference = diff(store=store)
    assert [one["change"] for one in difference.inputs] == ["renamed", "added"]
    changes = [
        (one["dimension"], one["old"], one["new"], one["rescales"]) for one in difference.dimensions
    ]
    assert changes == [("A", 2, 3, True), ("B", 3, 4, False)]
    _, screen = command("diff", "--store", store)
    assert "n(A) 2 → 3, which scales its items' supports by 0.6667." in screen
    assert "B is no longer mined" in screen


def test_moved_break_points_are_reported(store, command):
    ages, ids = pl.DataFrame({"age": range(101), "gain": range(101)}), []
    for shift in (0, 10):
        columns = {"age": {"fuzzy": 3}, "gain": {"cuts": [shift]}}
        ids.append(fuzzyrules.mine(ages + shift, beta=1, columns=columns, store=store).run_id)
    *labels, cuts = diff(*ids, store=store).labels
    assert [one["label"] for one in labels] == ["low", "medium", "high"]
    for one in labels:
        assert [float(at) + 10 for at in one["old"]] == [float(at) for at in one["new"]]
    assert cuts == {"dimension": "gain", "label": None, "old": [0], "new": [10]}
    _, screen = command("diff", *ids, "--store", store)
    assert "Label low of age moved: [-inf, -inf, " in screen
    assert "Cuts of gain moved: [0] → [10]." in screen


@pytest.mark.parametrize("weighting", ["cardinality", "none"])
def test_a_gained_or_lost_rule_has_its_figures_in_the_other_run(store, weighting):
    given = {"lambda_": 5, "weighting": weighting}
    rows = random_rows(3, 200, [2, 3, 3, 4])
    parts = {"gained": rows[:100], "lost": rows[100:]}  # the rows of the run that lacks the rule
    ids = [
        fuzzyrules.mine(frame_of(part), store=store, beta=3, min_confidence=0.4, **given).run_id
        for part in parts.values()
    ]
    changed = diff(*ids, store=store).rules
    assert changed.filter(change="moved")["other_count"].is_null().all()
    for kind, part in parts.items():
        every = fuzzyrules.mine(frame_of(part), beta=0.01, min_confidence=0, **given).rules
        both = changed.filter(change=kind).join(every, on=["antecedent", "consequent"])
        assert both.height == (changed.filter(change=kind)["other_count"] > 0).sum() > 5
        for name in ("count", "support", "confidence", "lift"):
            assert both[f"other_{name}"].to_list() == both[name].to_list()


def test_a_fall_between_two_conditions_is_shown(command):
    months = {6: "yyyyynnnnn", 9: "yynnnnnnnn"}
    rows = [(month, "a", late) for month, lates in months.items() for late in lates]
    pl.DataFrame(rows, ["month", "carrier", "late"], orient="row").write_csv("flights.csv")
    command("run", "flights.csv", "--direct", "--where", "month=6", "--weighting", "none")
    command("rerun", "--direct", "--where", "month=9")
    screen = command("diff", "--limit", 99)[1]
    (line,) = (line for line in screen.splitlines() if line.endswith("  carrier=a ⇒ late=y"))
    assert "0.500 → 0.200" in line
    assert "only" not in screen
