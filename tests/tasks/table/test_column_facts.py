"""What is decided from a column's facts, and that numbers and times keep their types."""

from datetime import UTC, date, datetime

import polars as pl
import pytest

import fuzzyrules
from tests.paths import CHECKOUT

SINGLES = {"beta": 1, "weighting": "none", "max_level": 1}
LATE = datetime(2024, 3, 1, 23, 30, tzinfo=UTC)  # a Friday, and in Berlin 00:30 on Saturday


def counts(result, dimension):
    pairs = result.itemsets.select(pl.col("items").list.first(), "count").iter_rows()
    return {item["value"]: count for item, count in pairs if item["dimension"] == dimension}


def codes(result):
    return [note["code"] for note in result.manifest["note_data"]]


@pytest.mark.parametrize("cell", [LATE, "2024-03-01T23:30:00Z", "2024-03-01 18:30:00-05:00"])
def test_a_timezone_moves_times_that_state_their_own(cell):
    at = {"parts": ["hour", "weekday"], "timezone": "Europe/Berlin"}
    result = fuzzyrules.mine(pl.DataFrame({"at": [cell]}), columns={"at": at}, **SINGLES)
    assert (counts(result, "at.hour"), counts(result, "at.weekday")) == ({"0": 1}, {"Saturday": 1})
    assert "times_in_utc" not in codes(result)


@pytest.mark.parametrize(
    ("cell", "format"),
    [
        ("Tue Mar 05 2024 22:30:00 GMT+0100", "%a %b %d %Y %H:%M:%S GMT%z"),
        ("Tue Mar 05 22:30:00 2024 +0100", "%a %b %d %H:%M:%S %Y %z"),
        ("20240305223000+0100", "%Y%m%d%H%M%S%z"),
        ("+0100 2024-03-05 22:30", "%z %Y-%m-%d %H:%M"),
        ("2024-03-05T22:30:00+01:00", "%+"),
        ("2024-03-05T21:30:00Z", "%Y-%m-%dT%H:%M:%SZ"),
        ("1709674200", "%s"),
    ],
)
def test_a_timezone_moves_the_times_of_any_format(cell, format):
    at = {"parts": ["hour", "weekday"], "timezone": "Asia/Tokyo", "format": format}
    result = fuzzyrules.mine(pl.DataFrame({"at": [cell]}), columns={"at": at}, **SINGLES)
    assert (counts(result, "at.hour"), counts(result, "at.weekday")) == ({"6": 1}, {"Wednesday": 1})


def test_a_time_with_an_offset_and_no_day_cannot_be_moved():
    at = {"parts": ["hour"], "timezone": "Asia/Tokyo"}
    with pytest.raises(fuzzyrules.InputError, match="22:30:00"):
        fuzzyrules.mine(pl.DataFrame({"at": ["22:30:00+01:00"]}), columns={"at": at})


def test_an_empty_column_gives_no_window():
    table = pl.DataFrame({"at": pl.Series([None], dtype=pl.String), "kind": "a"})
    with pytest.raises(fuzzyrules.InputError, match="'at' is empty"):
        fuzzyrules.mine(table, window={"column": "at", "days": 2})


def test_a_timezone_leaves_a_time_without_one_as_it_stands():
    at = {"parts": ["hour"], "timezone": "Europe/Berlin"}
    table = pl.DataFrame({"at": [LATE.replace(tzinfo=None)]})
    assert counts(fuzzyrules.mine(table, columns={"at": at}, **SINGLES), "at.hour") == {"23": 1}


def test_a_timezone_sets_the_days_of_a_window_and_is_part_of_the_cache_key(store):
    table = pl.DataFrame({"at": [LATE, LATE.replace(hour=12)], "kind": "a"})
    window = {"window": {"column": "at", "days": 1}, "store": store, **SINGLES}
    in_utc = fuzzyrules.mine(table, **window)
    in_berlin = fuzzyrules.mine(table, columns={"at": {"timezone": "Europe/Berlin"}}, **window)
    assert (in_utc.manifest["rows"], in_berlin.manifest["rows"]) == (2, 1)
    assert "times_in_utc" in codes(in_utc)


def test_an_unknown_timezone_is_refused():
    with pytest.raises(fuzzyrules.SettingsError, match="timezone of column 'at' must be the name"):
        fuzzyrules.mine(pl.DataFrame({"at": [LATE]}), columns={"at": {"timezone": "Berlin"}})


def test_a_format_applies_to_the_text_files_and_leaves_typed_dates_alone(tmp_path):
    (tmp_path / "1.csv").write_text("day\n02/03/2024\n")
    pl.DataFrame({"day": [date(2024, 3, 9)]}).write_parquet(tmp_path / "2.parquet")
    day = {"parts": ["weekday"], "format": "%d/%m/%Y"}
    result = fuzzyrules.mine(tmp_path, columns={"day": day}, **SINGLES)
    assert counts(result, "day.weekday") == {"Saturday": 2}


def test_grouped_numbers_stay_numbers_under_a_decimal_comma(store):
    lines = pl.DataFrame({"order": ["a", "a", "b", "c"], "size": [0.5, 1.25, 1.25, 2.5]})
    chosen = {"group_by": "order", "decimal": ",", "columns": {"size": {"fuzzy": 3}}}
    result = fuzzyrules.mine(lines, store=store, **chosen, **SINGLES)
    assert result.manifest["labels"]["size"]["labels"]["medium"] == [0.5, 1.25, 1.25, 2.5]
    assert fuzzyrules.verify(store=store).problems == []
    bounded = fuzzyrules.mine(
        lines, group_by="order", decimal=",", columns={"size": {"min": 0}}, **SINGLES
    )
    assert counts(bounded, "size") == {"0.5": 1, "1.25": 2, "2.5": 1}


@pytest.mark.parametrize("late", ["late.parquet", "late.csv"])
def test_groups_read_numbers_alike_where_the_files_types_differ(tmp_path, late):
    early = pl.DataFrame({"key": [1, 1, 2, 3], "size": [1.5, 2.5, 1.125, 3.0]})
    whole_numbers = pl.DataFrame({"key": [1, 4], "size": [1, 2]})
    early.write_parquet(tmp_path / "early.parquet")
    write = whole_numbers.write_csv if late.endswith("csv") else whole_numbers.write_parquet
    write(tmp_path / late)
    chosen = {"group_by": "key", "decimal": ",", "fuzzy": 2, "lambda_": 2}
    result = fuzzyrules.mine(tmp_path, **chosen, **SINGLES)
    # The thirds of 1, 1.125, 1.5, 2, 2.5 and 3
    assert result.manifest["labels"]["size"]["labels"]["low"][2:] == [1.125, 2]


def test_a_night_tallies_only_its_own_rows_and_gc_keeps_the_tallies(tmp_path, store):
    def night(number):
        prices = "".join(f"${number}{row},{number}.{row}\n" for row in range(12))
        (tmp_path / "days" / f"{number}.csv").write_text(f"price,size\n{prices}")
        chosen = {"columns": {"price": {"cuts": [20]}}, "fuzzy": 2, "keep_runs": 1}
        for _ in range(2):  # the second run reuses every stage, and must still list the tallies
            fuzzyrules.mine(tmp_path / "days", store=store, **chosen, **SINGLES)
        return {entry: entry.stat().st_mtime_ns for entry in store.glob("stages/facts/*")}

    (tmp_path / "days").mkdir()
    first, second = night(1), night(2)
    assert first
    assert first.items() < second.items()
    assert len(second) == 2 * len(first)


def test_fractional_weights_are_refused_with_advice_that_works():
    survey = CHECKOUT / "tests" / "cases" / "survey-weights.csv"
    for on_invalid in ("fail", "quarantine"):
        with pytest.raises(fuzzyrules.ContractError, match=r"whole number.*multiply.*100"):
            fuzzyrules.mine(survey, row_weight="weight", on_invalid=on_invalid)
    table = pl.read_csv(survey)
    scaled = table.with_columns((pl.col("weight") * 100).round())
    result = fuzzyrules.mine(scaled, row_weight="weight", **SINGLES)
    share = table.filter(plan="a")["weight"].sum() / table["weight"].sum()
    assert counts(result, "plan")["a"] / result.manifest["rows"] == pytest.approx(share)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_order_lines_are_told_by_what_an_order_fixes_and_not_by_where_they_stand(is_shuffled):
    lines = pl.DataFrame({"receipt": [row // 3 for row in range(60)]}).with_columns(
        what=pl.Series(["tea", "jam", "egg", "rye"] * 15),
        till=pl.col("receipt") % 4,
        price=pl.int_range(60) % 7,
    )
    lines = lines.sample(fraction=1, shuffle=is_shuffled, seed=0)
    assert "looks_like_order_lines" in codes(fuzzyrules.mine(lines, **SINGLES))
    assert "looks_like_order_lines" not in codes(fuzzyrules.mine(lines.drop("till"), **SINGLES))
