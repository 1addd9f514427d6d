"""The checks before publishing."""

import shutil

import polars as pl
import pytest

import fuzzyrules
from tests.paths import PAPER
from tests.tasks.compare.month import CARRIERS, SETTINGS, Month, failed, flights, held, with_typo

NAMES = [
    "dimensions", "columns", "duplicate_files", "new_rows", "invalid_rows", "rules",
    "repeated_rows", "lost_rows", "missing_cells", "constant_columns", "units", "swapped_columns",
    "lost_values", "new_values",
]  # fmt: skip
CONTRACT = {"on_invalid": "quarantine", "columns": {"haul": {"allowed": ["short", "long"]}}}


def test_a_month_in_which_each_bad_night_is_held_and_no_good_one(tmp_path):
    month = Month(tmp_path, checks="hold", keep_runs=1, **CONTRACT)
    for _ in range(20):
        month.add()
    month.mine()
    bad = {
        22: (with_typo(flights(22)), {"dimensions", "rules"}, "22.csv brought 'UAA'"),
        23: (flights(3).reverse(), {"duplicate_files"}, "03.csv and 23.csv hold the same 600 rows"),
        24: (flights(24, 299), {"new_rows"}, "24.csv brought 299 new rows"),
        26: (flights(26).drop("origin"), {"columns"}, "26.csv lacks 'origin'"),
        27: (flights(27).with_columns(haul=pl.lit("?")), {"invalid_rows"}, "of 27.csv ('?')"),
        28: (flights(28).clear(), {"new_rows"}, "no new rows"),
    }
    for day in range(21, 32):
        if day in bad:
            table, names, told = bad[day]
            path = month.add(table)
            assert (found := held(month)).keys() == names
            assert told in " ".join(found.values())
            flights(day).write_csv(path)
        else:
            month.add(flights(day).with_columns(**{f"note {day}": "flight"}))
        manifest = month.mine().manifest
        assert [(check["name"], check["passed"]) for check in manifest["checks"]] == [
            (name, True) for name in NAMES
        ]
        assert manifest["rows"] == 600 * day
    assert fuzzyrules.runs(store=month.store).height == 1


def test_by_default_a_bad_night_warns_and_is_published_and_the_good_run_stays(tmp_path, caplog):
    month = Month(tmp_path, keep_runs=1)
    good, bad = month.night(), month.night(with_typo(flights(2)))
    assert "Check dimensions failed: 'carrier' is no longer mined" in caplog.text
    assert bad.run_id.encode() in month.published()["manifest.json"]
    assert set(fuzzyrules.gc(keep_last=1, store=month.store)["kept_runs"]) == {
        good.run_id, bad.run_id,
    }  # fmt: skip
    assert fuzzyrules.verify(good.run_id, store=month.store).problems == []


def test_a_new_or_lost_value_fails_only_under_the_papers_weighting(month):
    month.add(flights(4).with_columns(pl.col("haul").replace("long", "Long")))
    assert held(month) == {"dimensions": "n(haul) went from 2 to 3: 04.csv brought 'Long'."}
    assert failed(month.mine(weighting="none").manifest) == {}
    fuzzyrules.publish(month.mine(checks="off").run_id, store=month.store)
    flights(4).write_csv(month.days / "04.csv")
    assert "n(haul) went from 3 to 2: no row has 'Long' any more" in held(month)["dimensions"]


def test_a_stray_text_that_ends_a_one_hot_reading_is_named(tmp_path):
    month = Month(tmp_path, checks="hold", one_hot=True, weighting="none")
    month.night(flights(1).with_columns(wifi=pl.int_range(600) % 2))
    month.add(flights(2).with_columns(wifi=pl.Series(["0"] * 599 + ["x"])))
    assert held(month)["dimensions"] == "'wifi' is no longer one-hot: 02.csv brought 'x'."


def test_text_in_a_column_with_labels_is_named(tmp_path):
    month = Month(tmp_path, checks="hold", fuzzy=3)
    month.night(flights(1).with_columns(delay=pl.int_range(600) % 50))
    month.add(flights(2).with_columns(delay=pl.Series(["7"] * 599 + ["7O"])))
    assert "02.csv brought '7O'" in held(month)["dimensions"]


def test_the_same_rows_in_another_format_and_order_of_columns_are_a_duplicate(month):
    table = flights(2)
    table.select(reversed(table.columns)).write_parquet(month.days / "again.parquet")
    assert held(month).keys() == {"duplicate_files"}
    table.with_columns(pl.col("status").reverse()).write_parquet(month.days / "again.parquet")
    assert held(month).keys() == {"repeated_rows"}


def test_a_file_of_its_own_shard_is_a_duplicate_of_one_that_shares_a_shard(tmp_path):
    month = Month(tmp_path, checks="hold")
    for day in range(17):
        month.add(flights(day).drop("flight"))
    month.mine()
    month.add(flights(2).drop("flight").reverse())
    assert held(month) == {"duplicate_files": "03.csv and 18.csv hold the same 600 rows."}


def test_a_copy_is_a_duplicate_even_on_the_first_load_and_only_while_it_is_new(tmp_path):
    month = Month(tmp_path)
    shutil.copy(month.add(), month.days / "00.csv")
    assert failed(month.mine().manifest).keys() == {"duplicate_files"}
    assert failed(month.night().manifest) == {}


def test_the_first_load_is_no_night_to_compare_with(tmp_path):
    month = Month(tmp_path, checks="hold")
    month.night(rows=6000)
    assert failed(month.night().manifest) == {}
    assert failed(month.night(rows=300).manifest) == {}


def test_a_renamed_file_brings_no_rows_and_a_sliding_window_brings_a_day(month):
    (month.days / "03.csv").rename(month.days / "03 again.csv")
    assert held(month).keys() == {"new_rows"}
    (month.days / "01.csv").unlink()
    assert month.night().manifest["recent_new_rows"] == [600, 600]


@pytest.mark.parametrize("left_out", [[], ["flight"]])
def test_a_file_that_grows_brings_only_its_further_rows(tmp_path, left_out):
    month = Month(tmp_path, checks="hold", **CONTRACT)
    days = [flights(day).drop(left_out) for day in range(20)]

    def save(*tables):
        pl.concat(tables).sample(fraction=1, shuffle=True, seed=1).write_csv(month.days / "all.csv")

    for count in (19, 20):
        save(*days[:count])
        manifest = month.mine().manifest
    assert manifest["recent_new_rows"] == [600]
    save(*days, days[0].with_columns(haul=pl.lit("?")))
    assert "600 of 600 new rows are in quarantine" in held(month)["invalid_rows"]


def test_a_file_that_is_replaced_is_new_as_a_whole_though_its_rows_repeat(tmp_path):
    month = Month(tmp_path, checks="hold")
    for day in range(3):
        flights(day).drop("flight").write_csv(month.days / "today.csv")
        manifest = month.mine().manifest
    assert (manifest["recent_new_rows"], manifest["notable"]) == ([600, 600], [])


@pytest.mark.parametrize(
    "change",
    [
        {"min_confidence": 0.9}, {"lambda_": 3}, {"exclude": "carrier"}, {"drop": "carrier"},
        {"missing": "UA"}, {"rules": False}, {"beta": "20%"}, {"encoding": "cp1252"},
    ],
)  # fmt: skip
@pytest.mark.parametrize("has_new_rows", [False, True])
def test_what_follows_from_a_change_of_settings_is_no_failure(month, change, has_new_rows):
    if has_new_rows:
        month.add()
    assert failed(month.mine(**change).manifest) == {}


def test_a_change_of_settings_does_not_excuse_the_data(month):
    month.add(with_typo(flights(4)))
    assert held(month, min_confidence=0.6).keys() == {"dimensions", "rules"}


def test_each_check_has_its_action_and_threshold(month):
    month.add(rows=500)
    strict = {"new_rows": {"action": "hold", "threshold": 0.9}, "rules": "off"}
    assert held(month, checks=strict).keys() == {"new_rows"}
    manifest = month.mine(
        checks='default = "hold", new_rows = { action = "warn", threshold = 0.9 }'
    ).manifest
    assert (manifest["status"], list(failed(manifest))) == ("complete", ["new_rows"])
    assert month.mine(checks="off").manifest["checks"] == []


@pytest.mark.parametrize(
    ("checks", "told"),
    [
        ("stop", "'hold', 'off'"), (True, "a table"), ({"rule": "off"}, "mean 'rules'"),
        ({"rules": "stop"}, "checks.rules must"), ({"columns": 0.5}, "no threshold"),
        ({"rules": 2}, "between 0 and 1"), ({"rules": {"limit": 1}}, "action and threshold"),
        ({"units": 0.5}, "a factor above 1"),
    ],
)  # fmt: skip
def test_a_wrong_setting_is_refused(checks, told):
    with pytest.raises(fuzzyrules.SettingsError, match=told):
        fuzzyrules.mine(PAPER, checks=checks)


def test_an_optional_column_may_be_lacking(month):
    month.add(flights(4).drop("cabin"))
    assert failed(month.mine(columns={"cabin": {"required": False}}).manifest) == {}


def test_a_mined_column_of_only_empty_cells_is_as_good_as_lacking(month):
    month.add(flights(4).with_columns(cabin=None))
    assert "04.csv has only empty cells in 'cabin'" in held(month)["columns"]


def test_a_column_that_came_for_a_day_fails_only_the_night_on_which_it_goes(month):
    month.night(flights(4).with_columns(gate=pl.lit("A")))
    month.add()
    assert "05.csv lacks 'gate'" in held(month)["columns"]
    fuzzyrules.publish(fuzzyrules.runs(store=month.store)["run_id"][-1], store=month.store)
    assert failed(month.night().manifest) == {}


def test_a_file_that_lands_again_in_the_next_partition_is_a_duplicate(tmp_path):
    month = Month(tmp_path)
    for day in (1, 2):
        (month.days / f"day={day}").mkdir()
        flights(1).write_csv(month.days / f"day={day}" / "0.csv")
    assert failed(month.mine().manifest) == {
        "duplicate_files": "day=1/0.csv and day=2/0.csv hold the same 600 rows."
    }


def test_a_run_that_publishes_nothing_is_never_the_baseline(month):
    month.add(with_typo(flights(4)))
    assert month.mine(out=None, checks="warn").manifest["baseline_run"] == month.last.run_id
    assert fuzzyrules.rerun(store=month.store, lambda_=5).manifest["checks"] == []
    assert "dimensions" in held(month)


def test_a_damaged_baseline_does_not_fail_the_night(month):
    for path in (month.store / "stages" / "rules").glob("*/rules.parquet"):
        path.write_bytes(b"")
    assert month.night().manifest["status"] == "complete"


def test_an_included_column_that_is_not_mined_gets_a_warning_on_any_run(caplog):
    fuzzyrules.mine(flights(1), **SETTINGS | {"lambda_": 3}, include=["Carrier", "status"])
    assert caplog.messages == [
        f"--include names 'carrier', which is not mined: {len(CARRIERS)} values, over λ = 3."
    ]


def test_a_column_of_many_numbers_is_found_empty_in_a_file_that_shares_its_shard(tmp_path):
    month = Month(tmp_path, checks="hold", columns={"minutes": {"cuts": [300]}})
    for day in range(1, 16):
        month.add(flights(day).with_columns(minutes=pl.int_range(pl.len()) + day / 100))
    month.mine()
    month.add(flights(16).with_columns(minutes=pl.lit(None, pl.Float64)))
    assert "16.csv has only empty cells in 'minutes'" in held(month)["columns"]
