"""The checks that judge a night by the nights before it."""

import json
import logging
import shutil
from datetime import timedelta

import polars as pl
import pytest

import fuzzyrules
from tests.tasks.compare.month import PLANTED, Month, failed, flights, held
from tests.tasks.compare.shop import MONDAY, SATURDAY, SETTINGS, Shop, sales

TONIGHT = MONDAY + timedelta(21)


def undated(day):
    return f"{day.toordinal() * 7 % 100:02}.csv"


def column(**columns):
    return lambda rows: rows.with_columns(**columns)


def nights_of(shop):
    address = json.loads(shop.published()["manifest.json"])["history"]
    return json.loads((shop.store / address / "entry.json").read_bytes())["facts"]["nights"]


@pytest.fixture(scope="module")
def first_load(tmp_path_factory):
    shop = Shop(folder := tmp_path_factory.mktemp("shop"))
    return shop, folder, shutil.copytree(folder, folder.with_name(f"{folder.name}-saved"))


@pytest.fixture
def shop(first_load):
    """The shop after a first load of three weeks. A job is known by its path, so that stays."""
    shop, folder, saved = first_load
    shutil.rmtree(folder)
    shutil.copytree(saved, folder)
    shop.today = TONIGHT - timedelta(1)
    return shop


FAULTS = {
    "markers": (
        column(pay=pl.lit("NA")),
        "missing_cells",
        "100% of the cells of 'pay' are missing, where 0% usually are",
    ),
    "mostly empty": (
        column(price=pl.when(pl.int_range(pl.len()) % 5 == 0).then("price")),
        "missing_cells",
        "80% of the cells of 'price' are missing, where 0% usually are",
    ),
    "empty as on a Sunday": (column(courier=pl.lit("NA")), "missing_cells", "100% of the cells"),
    "constant": (
        column(minutes=0),
        "constant_columns",
        "'minutes' has the one value '0', where a night usually has 30 values",
    ),
    "cents": (column(price=pl.col("price") * 100), "units", "'price' seem to be in another unit"),
    "hours": (column(minutes=pl.col("minutes") / 60), "units", "where it usually is 2"),
    "swapped numbers": (
        column(price=pl.col("minutes"), minutes=pl.col("price")),
        "swapped_columns",
        "'minutes' and 'price' seem swapped",
    ),
    "swapped text": (
        column(pay=pl.col("courier"), courier=pl.col("pay")),
        "swapped_columns",
        "'courier' and 'pay' seem swapped",
    ),
    "closed as on a Sunday": (
        lambda rows: rows.filter(pl.col("shop") != "mall"),
        "lost_values",
        "no row has 'mall' in 'shop', where 3",
    ),
    "a few respelled": (
        column(shop=pl.when(pl.int_range(pl.len()) < 25).then(pl.lit("Mall")).otherwise("shop")),
        "new_values",
        "5% of the rows have 'Mall' in 'shop', which earlier nights spell 'mall'",
    ),
    "translated": (
        column(pay=pl.col("pay").replace({"card": "Karte", "cash": "bar"})),
        "new_values",
        "100% of the cells of 'pay' have a new value, such as 'Karte', 'bar', where 0% usually do",
    ),
    "twice": (
        lambda rows: pl.concat([rows, rows]),
        "repeated_rows",
        "About 50% of the 1,000 new rows",
    ),
    "an old day less a row": (
        lambda _: sales(MONDAY).slice(1),
        "repeated_rows",
        "About 100% of the 499 new rows",
    ),
    "as few as on a Sunday": (
        lambda rows: rows.head(120),
        "new_rows",
        "120 new rows, where recent nights brought about 500 on that day of the week",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_held_on_the_night_after_the_first_load(shop, fault):
    change, check, told = FAULTS[fault]
    shop.add(change)
    detail = held(shop)[check]
    assert told in detail
    assert "sales-2024-01-22.csv" in detail


def test_a_check_has_its_own_action_and_threshold(shop):
    shop.add(column(price=pl.col("price") * 2))
    assert held(shop).keys() == {"units"}
    assert failed(shop.mine(checks={"default": "hold", "units": 3}).manifest) == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["{:%Y%m%d}.csv".format, undated], ids=["names", "rows"])
def test_two_weeks_with_their_rhythm_and_a_new_month_pass(tmp_path, name):
    shop = Shop(tmp_path, name=name)
    for _ in range(14):
        manifest = shop.night().manifest  # on a Saturday with no new file
        assert (failed(manifest), manifest["notable"]) == ({}, [])
    assert fuzzyrules.runs(store=shop.store).height == 1
    assert len(list(shop.store.glob("stages/history/*"))) == 1
    assert [night["rows"] for night in nights_of(shop)][-7:] == [120, *[500] * 5, 120]
    assert len(nights_of(shop)) == 28
    assert "no new rows" in held(shop)["new_rows"]  # on a Monday


def test_a_held_night_is_no_part_of_the_history_until_it_is_accepted(shop):
    in_cents = column(price=pl.col("price") * 100)
    shop.add(in_cents)
    held(shop)
    shop.write(TONIGHT, sales(TONIGHT))
    shop.mine()
    assert max(night["columns"]["price"]["magnitudes"][1] for night in nights_of(shop)) < 10
    shop.add(in_cents)
    assert held(shop).keys() == {"units"}
    fuzzyrules.publish(fuzzyrules.runs(store=shop.store)["run_id"][-1], store=shop.store)
    assert failed(shop.night(in_cents).manifest) == {}


def test_the_history_outlasts_its_files(shop):
    shop.night()
    for path in shop.days.iterdir():
        path.unlink()
    shop.add(column(price=pl.col("price") * 100))
    found = held(shop)
    assert "units" in found
    assert "Only 500 rows count, where 8,360 did" in found["lost_rows"]
    assert "sales-2024-01-01.csv" in found["lost_rows"]


def test_a_lost_history_is_made_again_from_the_files(shop):
    shop.night()
    shutil.rmtree(shop.store / "stages/history")
    shop.add(column(price=pl.col("price") * 100))
    assert held(shop).keys() == {"units"}


def test_deleting_the_oldest_file_each_night_is_no_failure(tmp_path):
    shop = Shop(tmp_path, days=3)
    for _ in range(2):
        min(shop.days.iterdir()).unlink()
        assert failed(shop.night().manifest) == {}


@pytest.mark.parametrize("window", [None, {"column": "day", "days": 14}])
def test_a_backfill_is_no_failure_and_no_night(shop, window):
    if window:
        shop.mine(window=window)
    for back in (40, 41):
        day = MONDAY - timedelta(back)
        shop.write(day, sales(day, 100).filter(shop="centre"))
    manifest = shop.mine(window=window).manifest
    assert (failed(manifest), manifest["recent_new_rows"]) == ({}, [])
    shop.add()
    shop.mine(window=window)
    assert min(night["day"] for night in nights_of(shop)) >= MONDAY.toordinal()


@pytest.mark.parametrize(
    "change",
    [
        {"where": "shop = 'station' AND pay = 'cash'"}, {"missing": ["NA", "card"]},
        {"window": {"column": "day", "days": 3}}, {"fold_case": True}, {"beta": "5%"},
    ],
)  # fmt: skip
def test_a_change_of_settings_is_no_failure_on_that_night_or_the_next(shop, change):
    shop.night()
    for _ in range(2):
        shop.add()
        assert failed(shop.mine(**change).manifest) == {}


def test_a_night_whose_rows_are_all_skipped_is_held(tmp_path):
    shop = Shop(tmp_path, days=2, where="pay = 'card'")
    shop.add(column(pay=pl.col("pay").str.to_uppercase()))
    told = "brought 0 new rows that meet --where \"pay = 'card'\", out of 500"
    assert told in held(shop)["new_rows"]


def test_a_few_future_dates_that_move_the_window_are_held(shop):
    window = {"column": "day", "days": 365}
    shop.mine(window=window)
    shop.add(column(day=pl.when(pl.int_range(500) < 2).then(pl.lit("22/02/2024")).otherwise("day")))
    assert held(shop, window=window) == {
        "window": "2 rows of sales-2024-01-22.csv moved the window's end to 2024-02-22, where the "
        "other new rows of 'day' end on 2024-01-22."
    }


def test_markers_and_a_full_export_are_held_without_a_history(tmp_path, caplog):
    caplog.set_level(logging.INFO, "fuzzyrules")
    shop = Shop(tmp_path, days=3)
    shop.add(column(pay=pl.lit("NA")))
    assert "only empty cells in 'pay'. They hold 'NA'" in held(shop)["columns"]
    assert "The history has 3 of the 7 nights" in caplog.text
    shop.write(shop.today, pl.concat(sales(MONDAY + timedelta(day)) for day in range(4)))
    assert held(shop).keys() == {"repeated_rows"}


@pytest.mark.parametrize("kept", [["carrier", "origin"], ["carrier", "number"]])
def test_equal_rows_are_no_repeats_where_nothing_identifies_a_row(tmp_path, kept):
    """With `number`, few rows of one night are equal, but most equal some earlier row."""
    month = Month(tmp_path, checks="hold")
    for day in range(1, 31):
        number = pl.int_range(600).hash(day) % 1500
        month.add(flights(day).with_columns(number=number).select(kept))
        if day > 28:
            manifest = month.mine().manifest
    assert "Equal rows are common" in manifest["checks"][6]["detail"]


def test_the_parts_of_a_first_load_say_nothing_of_a_nights_rows(tmp_path):
    month = Month(tmp_path, checks="hold")
    for _ in range(14):
        month.add(rows=3000)
    month.mine()
    assert failed(month.night().manifest) == {}


@pytest.mark.parametrize("nights", [7, 28])
def test_a_planted_fall_leads_and_its_sentence_gives_the_usual_range(tmp_path, caplog, nights):
    month = Month(tmp_path)
    for _ in range(nights):
        month.add()
    month.mine()
    first = month.night(punctuality=0.6).manifest["notable"][0]
    assert PLANTED.items() <= first.items()
    united = [flights(day).filter(carrier="UA")["status"] for day in range(1, nights + 1)]
    lowest, *_, highest = sorted((status == "on time").mean() for status in united)
    assert first["usual_range"] == pytest.approx([lowest, highest])
    assert f"Its usual range is {lowest:.2f} to {highest:.2f}." in caplog.text
    assert fuzzyrules.diff(store=month.store).notable[0] == first


def test_a_rule_that_swings_is_notable_only_outside_its_swings(tmp_path):
    month = Month(tmp_path, keep_runs=1)
    for day in range(28):
        month.add(rows=4000, punctuality=0.8 + 0.03 * (day % 7 - 3))
    month.mine()
    assert month.night(rows=4000, punctuality=0.7).manifest["notable"] == []
    assert PLANTED.items() <= month.night(rows=4000, punctuality=0.3).manifest["notable"][0].items()


@pytest.mark.slow
def test_a_file_that_is_replaced_each_night_gains_a_history(tmp_path):
    month = Month(tmp_path, keep_runs=1)
    for day in range(9):
        flights(day, punctuality=0.6 if day == 8 else 0.9).write_csv(month.days / "today.csv")
        manifest = month.mine().manifest
    assert PLANTED.items() <= manifest["notable"][0].items()
    assert "usual_range" in manifest["notable"][0]


def test_one_published_fault_does_not_hide_the_next(shop):
    in_cents = column(price=pl.col("price") * 100)
    shop.add(in_cents)
    shop.mine(checks="warn")
    shop.night()
    shop.add(in_cents)
    assert held(shop).keys() == {"units"}


def test_a_short_day_is_held_until_it_is_fixed_or_accepted_and_may_then_last(shop):
    shop.add(lambda rows: rows.head(100))
    shop.add()
    assert "01-22.csv brought 100 new rows" in held(shop)["new_rows"]
    shop.write(shop.today, sales(shop.today, 100))
    shop.mine(checks="warn")
    assert failed(shop.night(lambda rows: rows.head(100)).manifest) == {}


def test_a_run_that_catches_up_sets_no_bar_for_the_next_night(shop):
    for _ in range(7):
        shop.add()
    shop.mine()
    assert failed(shop.night().manifest) == {}


def test_a_correction_of_the_last_file_is_no_failure(shop):
    shop.night()
    first = pl.int_range(pl.len()) < 5
    shop.write(
        TONIGHT, sales(TONIGHT).with_columns(price=pl.when(first).then(1).otherwise("price"))
    )
    assert failed(shop.mine().manifest) == {}


def test_another_where_gives_no_notable_change(shop):
    shop.add()
    assert shop.mine(where="pay = 'cash'").manifest["notable"] == []


def test_a_file_that_grows_has_the_nights_of_its_date_column(tmp_path):
    shop, days = Month(tmp_path, **SETTINGS), [MONDAY + timedelta(day) for day in range(21)]
    tables = [sales(day) for day in days if day.weekday() < SATURDAY]

    def save(*more):
        pl.concat([*tables, *more]).write_csv(shop.days / "sales.csv")

    save()
    for _ in range(3):  # the first load, on a Friday, and then the weekend
        assert failed(shop.mine().manifest) == {}
    assert held(shop).keys() == {"new_rows"}
    save(sales(TONIGHT).with_columns(pl.col("price") * 100), sales(TONIGHT + timedelta(1)))
    assert held(shop).keys() == {"units"}


def test_order_lines_of_many_products_pass_but_not_with_one_key(tmp_path):
    def lines(rows):
        product = pl.col("sale").hash() % (pl.col("sale").hash(1) % 50_000 + 1)
        order = pl.format("{}/{}", "day", pl.int_range(pl.len()) // 10)
        return rows.select(order=order, product=product)

    shop = Month(tmp_path, checks="hold", group_by="order", items="product", weighting="none")
    for day in range(9):
        shop.add(lines(sales(MONDAY + timedelta(day), 1000)))
        if day > 6:
            shop.mine()
    shop.add(lines(sales(TONIGHT, 1000)).with_columns(order=pl.lit("0")))
    told = "1 new key in 'order', where so many rows usually have about 100"
    assert told in held(shop)["new_rows"]


def test_what_init_writes_passes_as_days_and_values_come(tmp_path):
    (days := tmp_path / "days").mkdir()

    def add(number):
        shop = pl.when(pl.int_range(pl.len()) < 5).then(pl.lit(f"kiosk {number}")).otherwise("shop")
        rows = sales(MONDAY + timedelta(number), 200).with_columns(
            batch=number, courier=pl.lit("van")
        )
        rows.with_columns(shop=shop if number > 3 else "shop").write_csv(days / f"{number:02}.csv")

    for number in range(40):
        add(number)
        if number == 3:
            job = fuzzyrules.init(days, tmp_path / "job.toml")
        if number in (3, 4, 39):
            manifest = fuzzyrules.mine(job, store=tmp_path / "store", report=False).manifest
            assert (failed(manifest), manifest["rows_quarantined"]) == ({}, 0)
