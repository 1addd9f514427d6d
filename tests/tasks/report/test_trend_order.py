"""A trend's files run from the oldest to the newest."""

import deltalake
import polars as pl
import pytest

import fuzzyrules


@pytest.mark.parametrize(
    "names",
    [
        ["day1", "day2", "day10", "day²"],
        ["history", "west-2023-12-31", "east-20240101"],
        ["2024/9/30", "2024/10/1", "2024/10/12"],
    ],
)
def test_files_are_ordered_by_date_or_number(names, tmp_path, store):
    for rows, name in enumerate(names, 1):
        (path := tmp_path / f"days/{name}.csv").parent.mkdir(parents=True, exist_ok=True)
        path.write_text("a,b\n" + "x,y\n" * rows)
    result = fuzzyrules.mine(tmp_path / "days/**/*.csv", beta=1, store=store)
    assert fuzzyrules.trend("a=x => b=y", result)["rows"].to_list() == [1, 2, 3, 4][: len(names)]


def test_a_lakes_files_stay_in_the_order_of_their_writing(tmp_path, store):
    for rows in range(1, 7):
        table = pl.DataFrame({"a": ["x"] * rows, "b": "y"})
        deltalake.write_deltalake(tmp_path / "lake", table.to_arrow(), mode="append")
    result = fuzzyrules.mine(tmp_path / "lake", beta=1, store=store)
    assert fuzzyrules.trend("a=x => b=y", result)["rows"].to_list() == [1, 2, 3, 4, 5, 6]
