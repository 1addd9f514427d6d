"""Which keys are equal."""

from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import polars as pl
import pytest

import fuzzyrules

DAYS = [date(2024, 2, 1), date(2024, 2, 13)]
NOON = datetime(2024, 2, 1, 12, tzinfo=UTC)
LONG = 2**53


def look_up(ours, theirs, **settings):
    """Return for each of our keys the position of the row that it finds, and the notes."""
    table = pl.DataFrame({"key": ours}).with_row_index()
    lookup = pl.DataFrame({"key": theirs}).with_row_index("position")
    lookup = lookup.with_columns(pl.col("position").cast(pl.String))
    settings["lookups"] = {"other": {"source": lookup, "on": "key"}}
    settings["columns"] = {"position": {"allowed": ["none"]}} | settings.get("columns", {})
    try:  # every row that finds one breaks this contract, and is listed with what it found
        notes = fuzzyrules.inspect(table, **settings).notes
    except fuzzyrules.ContractError as error:
        positions = dict(error.failures.select(pl.col("row") - 1, "value").rows())
        return [int(positions[row]) if row in positions else None for row in table["index"]]
    return notes


@pytest.mark.parametrize(
    ("ours", "theirs", "settings", "positions"),
    [
        (["7", "7.0", "007", " 7 ", "+7", "7.5", "70", None], [8, 7], {}, [1] * 5 + [None] * 3),
        ([7.0, 0.0, 2.5, 100000.0], ["0", "07", "2.50", "1e+05"], {}, [1, 0, 2, 3]),
        ([Decimal("7.00"), Decimal("1200")], ["1,200", "7"], {}, [1, 0]),
        ([str(LONG + 1), "1E5", "-7"], [LONG, LONG + 1, 100000, 7], {}, [1, None, None]),
        (["7", "007", "07"], ["007", "7"], {}, [1, 0, None]),  # codes, as the lookup has both
        (["True", "FALSE"], [False, True], {}, [1, 0]),
        (["ab", "AB"], ["AB"], {}, [None, 0]),
        (["ab", "AB"], ["Ab"], {"fold_case": True}, [0, 0]),
        (["ab", "AB"], ["AB", "ab"], {"fold_case": True}, [1, 0]),
        (["NA", None, "a"], ["NA", "NA", None, None, "a"], {"missing": "NA"}, [None, None, 4]),
        ([-1, 1], [-1, -1, 1], {"columns": {"key": {"missing": "-1"}}}, [None, 2]),
        (["2024-02-13 00:00:00", "2024-02-01", "2024-02-01 09:00"], DAYS, {}, [1, 0, None]),
        (["13/02/2024", "01/02/2024"], DAYS, {}, [1, 0]),
        (DAYS, ["2/13/2024", "2/1/2024"], {}, [1, 0]),
        (["01/02/2024"], DAYS, {"columns": {"key": {"format": "day first"}}}, [0]),
        (["01/02/2024"], ["02/01/2024", "01/02/2024"], {}, [1]),
        (["2024-02-01T13:00:00+01:00", "2024-02-01T12:00:00+01:00"], [NOON], {}, [0, None]),
        (["2024-02-01 12:00", "2024-02-01 12:00Z", None], [NOON], {}, [None, 0, None]),
        (["9999-12-31", "1500-01-01"], [date(1500, 1, 1), date(9999, 12, 31)], {}, [1, 0]),
        ([NOON.astimezone(ZoneInfo("Asia/Tokyo"))], ["2024-02-01T12:00:00Z"], {}, [0]),
    ],
)
def test_keys_match_by_value(ours, theirs, settings, positions):
    assert look_up(ours, theirs, **settings) == positions


def test_dates_of_doubtful_order_are_refused():
    with pytest.raises(fuzzyrules.InputError, match='add format = "day first"'):
        look_up(["01/02/2024"], DAYS)


def test_a_note_tells_of_another_letter_case_or_of_empty_keys():
    assert "another letter case, which --fold-case ignores" in look_up(["ab"], ["AB"])[0]
    assert look_up(["2024-02-01"], [45323])[0].endswith("'2024-02-01', and has '45323'.")
    assert look_up([None, None], ["a"])[0].endswith("missing in them: 2 have no key.")


def test_a_key_of_several_columns_and_one_that_repeats(tmp_path):
    (path := tmp_path / "rates.csv").write_text("a,b,rate\n1,x,low\n1,y,high\n2,x,low\n")
    table = pl.DataFrame({"a": [1, 1, 2, 2], "c": ["y", "y", "x", "y"]})
    lookups = {"rates": {"source": path, "on": {"a": "a", "c": "b"}}}
    rate = fuzzyrules.inspect(table, lookups=lookups).columns.row(-1, named=True)
    assert rate["commonest"] == [{"value": "high", "count": 2}, {"value": "low", "count": 1}]
    repeat = r"'a' = '1' is in both row 1 of \S+rates.csv and row 2 of \S+rates.csv"
    with pytest.raises(fuzzyrules.InputError, match=repeat):
        fuzzyrules.inspect(table, lookups={"rates": {"source": path, "on": "a"}})
