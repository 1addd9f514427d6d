"""Held runs, accepting one, and going back."""

import json
import re
import shlex

import pytest

import fuzzyrules
from tests.paths import PAPER
from tests.tasks.compare.month import failed, flights, with_typo


def published_id(month):
    return json.loads(month.published()["manifest.json"])["run_id"]


@pytest.fixture
def held_id(month):
    month.add(with_typo(flights(4)))
    with pytest.raises(fuzzyrules.HeldError) as raised:
        month.mine(report=True)
    return raised.value.run_id


def test_a_held_run_is_not_latest_and_can_be_audited(month, held_id, tmp_path):
    store = {"store": month.store}
    assert fuzzyrules.open_run(**store).run_id == published_id(month) == month.last.run_id
    assert fuzzyrules.runs(**store).row(-1, named=True)["status"] == "held"
    assert fuzzyrules.verify(held_id, all=True, **store).problems == []
    assert fuzzyrules.why("carrier=UA => status=late", held_id, **store).cause == "dimension"
    difference = fuzzyrules.diff(month.last.run_id, held_id, **store)
    lost = difference.rules.filter(change="lost")
    has_carrier = ["carrier" in str(rule) for rule in lost.rows()]
    assert (lost["cause"] == "columns").to_list() == has_carrier
    assert fuzzyrules.rerun(held_id, lambda_=5, **store).manifest["rows_read"] == 0


def test_an_accepted_run_is_published_whole_and_is_the_baseline(month, held_id):
    result = fuzzyrules.publish(held_id, store=month.store)
    assert published_id(month) == fuzzyrules.open_run(store=month.store).run_id == held_id
    assert "report.html" in month.published()
    assert "dimensions" in failed(result.manifest)
    assert fuzzyrules.verify(store=month.store).checks["published"]
    following = month.night().manifest
    assert (following["baseline_run"], failed(following)) == (held_id, {})


def test_going_back_makes_the_older_run_the_baseline_which_gc_spares(month):
    month.add(with_typo(flights(4)))
    month.mine(checks="warn")
    fuzzyrules.publish(month.last.run_id, store=month.store)
    assert published_id(month) == month.last.run_id
    assert fuzzyrules.gc(keep_last=1, store=month.store)["kept_runs"] == [month.last.run_id]
    assert fuzzyrules.verify(store=month.store).checks["published"]
    with pytest.raises(fuzzyrules.HeldError, match="'UAA'"):
        month.mine()


def test_an_experiment_goes_to_its_jobs_folder_or_to_a_named_one(month, tmp_path):
    tried = fuzzyrules.rerun(store=month.store, min_confidence=0.9)
    fuzzyrules.publish(tried.run_id, store=month.store)
    assert published_id(month) == tried.run_id
    alone = fuzzyrules.mine(PAPER, store=month.store)
    with pytest.raises(fuzzyrules.SettingsError, match="--out"):
        fuzzyrules.publish(alone.run_id, store=month.store)
    fuzzyrules.publish(alone.run_id, store=month.store, out=tmp_path / "paper")
    assert fuzzyrules.verify(store=month.store).published == str(tmp_path / "paper")


def test_the_command_exits_4_and_its_advice_works(month, command, tmp_path):
    flags = ["--store", "store", "--out", "out", "--lambda", 4, "--checks", "hold", "--direct"]
    month.add(with_typo(flights(4)))
    code, out, err = command("run", "days", *flags, "--json")
    assert (code, json.loads(out)["status"]) == (4, "held")
    advice = shlex.split(re.findall("`fuzzyrules (publish .*?)`", err)[0])
    assert (
        "✗ dimensions: 'carrier' is no longer" in command("show", advice[1], "--store", "store")[1]
    )
    assert command(*advice)[0] == 0
    assert published_id(month) == json.loads(out)["run_id"]


def test_a_flag_may_stand_between_two_positional_arguments(month, command):
    older, newer = fuzzyrules.runs(store=month.store)["run_id"]
    rule, flags = "carrier=UA => status=on time", ["--store", "store", "--json"]
    assert json.loads(command("why", older, *flags, rule)[1])["run_id"] == older
    assert json.loads(command("diff", newer, *flags, older)[1])["new_run"] == older
    assert len(json.loads(command("trend", older, *flags, rule)[1])) == 2
