"""Notable changes, and a rule's trend."""

from math import inf

import polars as pl
import pytest
from scipy.stats import fisher_exact

import fuzzyrules
from tests import brute_force
from tests.results import as_tuple, frame_of
from tests.tables import SPECIAL_COLUMNS, random_rows
from tests.tasks.compare.month import PLANTED, Month, flights

RULE = "carrier=UA => status=on time"


def sides(change):
    return {side: change[side] for side in PLANTED}


def punctual(table):
    united = table.filter(carrier="UA")
    return united.filter(status="on time").height, united.height


def test_a_steady_source_has_none_on_19_nights_in_20(tmp_path):
    month = Month(tmp_path)
    month.night()
    assert sum(bool(month.night().manifest["notable"]) for _ in range(20)) <= 1


def test_a_planted_fall_is_the_one_change_of_its_first_night(month, command, caplog):
    month.night(punctuality=0.6)
    difference = fuzzyrules.diff(store=month.store)
    [change] = difference.notable
    assert sides(change) == PLANTED
    assert change["variants"] > 0
    old = punctual(pl.concat(flights(day) for day in (1, 2, 3)))
    new = punctual(flights(4, punctuality=0.6))
    assert change["old_row_confidence"] == pytest.approx(old[0] / old[1])
    assert change["new_row_confidence"] == pytest.approx(new[0] / new[1])
    p = fisher_exact([[hits, rows - hits] for hits, rows in (new, old)], "less").pvalue
    tested = month.last.rules.height + difference.gained
    assert change["p_adjusted"] == pytest.approx(2 * p * tested)
    assert "Notable: carrier=UA ⇒ status=on time fell from 0.8" in caplog.text
    assert "carrier=UA ⇒ status=on time" in command("diff", "--store", "store")[1].splitlines()[2]


def test_two_changes_are_told_apart_also_with_one_consequent(tmp_path):
    month = Month(tmp_path)
    month.night(rows=5000)
    table = flights(2, 5000, punctuality=0.6)
    is_aa, is_mixed = pl.col("carrier") == "AA", pl.col("cabin") == "mixed"
    month.night(
        table.with_columns(
            status=pl.when(is_aa).then(pl.lit("on time")).otherwise("status"),
            haul=pl.when(is_mixed).then(pl.lit("long")).otherwise("haul"),
        )
    )
    notable = fuzzyrules.diff(store=month.store).notable
    found = {
        (as_tuple(change["antecedent"]), change["consequent"][0]["dimension"]) for change in notable
    }
    assert len(notable) == 3
    assert found == {
        ((("carrier", "UA"),), "status"), ((("carrier", "AA"),), "status"),
        ((("cabin", "mixed"),), "haul"),
    }  # fmt: skip


def test_a_sure_change_of_under_five_points_is_not_notable(tmp_path):
    month = Month(tmp_path, min_confidence=0.8)
    month.night(rows=100_000)
    assert month.night(rows=100_000, punctuality=0.87).manifest["notable"] == []


def test_a_gained_rule_is_notable_or_else_only_crossed_a_threshold(tmp_path):
    month = Month(tmp_path, min_confidence=0.7)
    month.night(rows=2000, punctuality=0.6)
    month.night(rows=2000)
    difference = fuzzyrules.diff(store=month.store)
    assert [sides(change) for change in difference.notable] == [PLANTED]
    causes = {
        (as_tuple(rule["antecedent"]), as_tuple(rule["consequent"])): rule["cause"]
        for rule in difference.rules.filter(pl.col("change") != "moved").to_dicts()
    }
    assert causes[tuple(map(as_tuple, PLANTED.values()))] == "notable"
    assert 0 < difference.crossed == list(causes.values()).count("threshold")


def test_labels_and_lists_change_too(tmp_path):
    labels = {"short": [-inf, -inf, 2, 4], "long": [2, 4, inf, inf]}
    month = Month(tmp_path, columns={"wait": {"labels": labels}, "tags": {"split": ";"}})
    for tags in ("x;y", "y"):
        table = pl.DataFrame({"wait": [1, 3, 5, 5] * 100, "tags": [tags, tags, "y", "z"] * 100})
        result = month.night(table)
    first = result.manifest["notable"][0]
    assert (as_tuple(first["antecedent"]), as_tuple(first["consequent"])) == (
        (("wait", "short"),), (("tags", "x"),),
    )  # fmt: skip
    assert [first[f"{age}_row_confidence"] for age in ("old", "new")] == [1, 0]
    assert first["new_antecedent_count"] == 150


@pytest.mark.parametrize("by", [None, "c1", "tags", "gain", "day"])
def test_a_trend_equals_the_definitions(tmp_path, by):
    columns = {name: SPECIAL_COLUMNS[name] for name in ("age", "gain", "tags")}
    month, groups = Month(tmp_path, columns=columns), {}
    for day in range(1, 19):  # enough for files to share a shard
        rows = [row | {"day": str(day)} for row in random_rows(day, 30, [2, 3], 0.1, columns)]
        path = month.add(frame_of(rows))
        for row in rows:
            held = brute_force.degrees_of(row[by], columns.get(by, {})) if by else {str(path): 1}
            for value in [value for value, degree in held.items() if degree] or [None]:
                groups.setdefault(value, []).append(row)
    month.mine()
    trend_rows = fuzzyrules.trend("age is young => c0=v0", store=month.store, by=by)
    assert set(trend_rows[:, 0]) == groups.keys()
    assert by != "day" or trend_rows["value"].to_list() == list(groups)
    for group, size, count, _, _, confidence, lift in trend_rows.rows():
        rows = groups[group]
        young = [brute_force.degrees_of(row["age"], columns["age"]).get("young", 0) for row in rows]
        then = [row["c0"] == "v0" for row in rows]
        both = sum(degree for degree, holds in zip(young, then, strict=True) if holds)
        assert (size, count) == (len(rows), pytest.approx(float(both)))
        assert confidence == (pytest.approx(float(both / sum(young))) if any(young) else None)
        assert lift is None or lift == pytest.approx(confidence * size / sum(then))


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["carrier=UA"], "no arrow"),
        (["carrier=UAA => status=late"], "mean 'UA'"),
        ([RULE, "--by", "orign"], "mean 'origin'"),
    ],
)
def test_a_wrong_trend_is_refused(month, command, arguments, told):
    code, _, err = command("trend", *arguments, "--store", "store")
    assert code == 2
    assert told in err
