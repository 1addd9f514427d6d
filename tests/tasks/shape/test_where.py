"""--where on small tables, with the rows that reading them gives."""

import pickle
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest

import fuzzyrules
from tests.tasks.shape.conditions import StoredTable
from tests.tasks.shape.test_cases import counts, mine

TEXT = """\
id;n;code;day;in town;price;ok;actual;planned;sent;when;range;long;seen
0;9;01;13/01/2024;x;1,5;True;9;10;2024-01-01T12:00:00.5-05:00;09:30;1;9007199254740993;2024-01-01
1;10;1;02/03/2024;x;2,5;False;10;9;2024-01-01T13:00:00+01:00;9:05 PM;2;9007199254740992;soon
2;100;001;01/04/2024;?;10;True;NA;NA;2024-01-01T12:00:00Z;;3;1,5;2024-03-01
"""
TYPED = pl.DataFrame(
    {
        "id": [0, 1, 2],
        "zip": ["01234", "9", None],
        "other": ["1234", "10", "7"],
        "flag": ["true", "false", "true"],
        "day": ["13/01/2024", "02/02/2024", None],
        "d": [date(2024, 1, 2), date(2024, 12, 25), None],
        "midnight": [datetime(2024, 1, 2), datetime(2024, 12, 25), None],
        "ns": pl.Series([1, 0, None]).cast(pl.Datetime("ns")),
        "z": [datetime(2024, 1, 1, hour, tzinfo=UTC) for hour in (11, 12, 17)],
        "m": [Decimal("0.10"), Decimal("0.11"), None],
        "x": [5_000_000_000, 2**62, 2],
        "u": pl.Series([1, 2**64 - 1, None], dtype=pl.UInt64),
        "single": pl.Series([0.1, float("nan"), float("inf")], dtype=pl.Float32),
        "none": pl.Series([None] * 3, dtype=pl.String),
    }
).with_columns(
    tokyo=pl.col("z").dt.convert_time_zone("Asia/Tokyo"),
    york=pl.col("z").dt.convert_time_zone("America/New_York"),
)


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")
    (folder / "t.csv").write_text(TEXT)
    return StoredTable(folder / "t.csv", folder / "store", missing="?")


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    return StoredTable(TYPED, tmp_path_factory.mktemp("typed"))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("n > 9", "12"), ("N between 9 and 10", "01"), ("n = '10'", "1"), ("code = '01'", "0"),
        ("code in (1, 2)", "012"), ("coalesce(code, '') <> '01'", "12"), ("length(code) = 3", "2"),
        ("code || 'x' = '01x'", "0"), ("n = code or n = id + 9", "01"), ("price < 2", "0"),
        ('"in town" IS NULL', "2"), ("`in town` = 'x' -- it's two", "01"),
        ("ok <> true", "1"), ("ok = 'False'", "1"), ("ok = 'true'", "02"), ("not ok", "1"),
        ("day >= '2024-02-01'", "12"), ("day = '13/01/2024'", "0"), ("day = '2/3/2024'", "1"),
        ("day like '13%' or n > 50", "02"), ("day <> ''", "012"), ("month(day) = 3", "1"),
        ("actual <> planned", "01"), ("actual <> 'NA'", "01"), ("actual > '5'", "02"),
        ("try_cast(actual as int) > try_cast(planned as int)", "1"),
        ("case when actual <> 'NA' then cast(actual as int) > 9 end", "1"),
        ("sent > '2024-01-01 12:00:00'", "01"), ("sent = '2024-01-01 12:00:00Z'", "12"),
        ("when > '21:00'", "1"), ("range < 2 or range > 2", "02"), ("long = 9007199254740993", "0"),
        ("(n > 9) XOR ok", "01"), ("n > 9 IS NOT TRUE", "0"), ("ok = (NOT n IS NULL)", "02"),
        ("n > ALL([9, 10])", "2"), ("code ~ '^0+1'", "02"), ("div(n, 9) = 1", "01"),
        ("1 = 1", "012"),
    ],
)  # fmt: skip
def test_a_text_files_columns_compare_as_what_they_hold(text, where, kept):
    assert text.rows(where) == list(map(int, kept))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("coalesce(zip, '') <> '01234'", "12"), ("zip = other", ""), ("zip > other", "1"),
        ("zip > '5'", "1"), ("zip > 100", "0"), ("flag", "02"), ("flag = 'True'", ""),
        ("day < '2024-02-01'", "0"), ("d <> '2024-1-2'", "1"), ("d <> '2024-01-02 00:00:00'", "1"),
        ("d = '25/12/2024'", "1"), ("midnight like '%-12-25'", "1"), ("midnight + 1 > d", "01"),
        ("midnight < '2024-01-02 12:00'", "0"), ("ns > '1970-01-01'", "0"),
        ("ns < '9999-12-31'", "01"), ("york >= '2024-01-01 12:00:00Z'", "12"),
        ("z >= '2024-01-01 12:00:00-05:00'", "2"), ("york >= '2024-01-01 12:00:00'", "2"),
        ("tokyo = york", "012"), ("hour(york at time zone 'UTC') = 11", "0"),
        ("extract(epoch from tokyo) = 1704110400", "1"), ("m * 3 <= 0.3", "0"),
        ("x * x > 100", "01"), ("u - 2 < 0", "0"), ("u = 18446744073709551615", "1"),
        ("x % 0 is null", "012"), ("single = 0.1", "0"), ("single is null", "1"),
        ("single > 1e300", "2"), ("none > 1 or none = 'a' or lower(none) is null", "012"),
    ],
)  # fmt: skip
def test_declared_types_are_kept(typed, where, kept):
    assert typed.rows(where) == list(map(int, kept))


@pytest.mark.parametrize(
    ("where", "told"),
    [
        ("actual > planned", "'NA' is none.*--missing"), ("n > planned", "'NA' is none"),
        ("actual <> 3", "'NA' is none"), ("seen > '2024-01-01'", "'soon' is none"),
        ("cast(actual as int) > 1", "TRY_CAST"), ("n > '1'", "numbers bare"),
        ("day <> '2024-13-45'", "needs a date"), ("when < 'noon'", "'09:10:00'"),
        ("day < '2024-03-02 12:00'", "TIMESTAMP"), ("day > '2024-03-02 00:00-05:00'", "timezone"),
        ("sent > '2024-01-01 12:00:00.0000001'", "microsecond"),
        ("n = x", "--where names the column 'x'"), ("n +", "single quotes"), ("n", "no condition"),
        ("n > 1) OR (n < 1", "not valid SQL"), ("n > 1; n < 5", "not one condition"),
        ("n > (select avg(n) from self)", "each row alone"), ("avg(n) > 1", "each row alone"),
        ("/*'*/ n IN (SELECT v FROM read_csv('absent.csv')) /*'*/", "each row alone"),
        ("row_number() over () = 1", "each row alone"), ("columns('n') > 1", "each row alone"),
        ("random() < 0.5", "--window"), ("day <= now()", "--window"),
        ("day < CURRENT_DATE", "--window"), ("long // 2 = 1", "TRUNC"), ("log(n, 2) > 1", "LN"),
        ("substr(code, -1) = '1'", "RIGHT"), ("n" + " * n" * 20 + " > 0", "overflow"),
        ("ok = NOT n IS NULL", "parentheses"), ("n" + " + 1" * 2000 + " > 0", "too deeply"),
    ],
    ids=lambda text: text[:40],
)  # fmt: skip
def test_what_cannot_be_done_is_refused(text, where, told):
    with pytest.raises(fuzzyrules.SettingsError, match=told):
        text.rows(where)


def test_a_date_that_could_be_either_is_refused(typed):
    with pytest.raises(fuzzyrules.SettingsError, match="could be either"):
        typed.rows("d = '02/01/2024'")


def test_a_quoted_fraction_that_a_file_spells_otherwise_is_refused(tmp_path, store):
    (path := tmp_path / "t.csv").write_text("id,v\n0,1.1\n1,1.10\n2,2.5\n")
    table = StoredTable(path, store)
    with pytest.raises(fuzzyrules.SettingsError, match="LIKE"):
        table.rows("v = '1.10'")
    assert [table.rows(f"v {test}") for test in ("LIKE '1.10'", "= 1.10")] == [[1], [0, 1]]


def test_a_column_has_one_type_over_files_that_differ(tmp_path, store):
    (folder := tmp_path / "files").mkdir()
    files = [
        {"n": [9], "t": [date(2024, 1, 2)]},
        {"n": [Decimal("10.5")], "t": [datetime(2024, 1, 2, 12)]},
        {"n": ["100"], "t": ["2024-01-02 12:00:00.5"]},
        {},
    ]
    for number, columns in enumerate(files):
        pl.DataFrame({"id": [number], "a": "x", "b": "x", **columns}).write_parquet(
            folder / f"{number}.parquet"
        )
    table = StoredTable(folder, store, columns={name: {"required": False} for name in "nt"})
    assert table.rows("n > 9") == table.rows("t >= '2024-01-02 12:00'") == [1, 2]
    assert table.rows("t > '2024-01-02 12:00'") == [2]
    assert table.rows("n IS NULL AND t IS NULL") == [3]


def test_a_file_in_which_a_column_is_empty_does_not_change_its_type(tmp_path, store):
    (folder := tmp_path / "files").mkdir()
    filled = pl.DataFrame({"id": [0], "m": [Decimal("0.10")], "a": ["9"], "b": ["10"]})
    filled.write_parquet(folder / "0.parquet")
    pl.DataFrame({"id": [1], "m": None, "a": None, "b": None}).write_parquet(folder / "1.parquet")
    assert StoredTable(folder, store).rows("m * 3 <= 0.3 AND a > b") == [0]


def test_a_fixed_offset_gives_both_its_clock_and_its_instant(store):
    times = pd.to_datetime(["2024-03-30T21:00:00-05:00", "2024-03-30T16:00:00-05:00"])
    table = StoredTable(pd.DataFrame({"id": [0, 1], "t": times}), store)
    assert table.rows("t = '2024-03-30 21:00'") == [0]
    assert table.rows("t = '2024-03-30 21:00Z'") == [1]


def test_a_checked_condition_is_plain_data_that_ignores_stray_examples(tmp_path):
    checked = []
    for cell in ("a", "b"):
        table = StoredTable(pl.DataFrame({"id": [0], "s": [cell]}), tmp_path / cell)
        checked.append(pickle.loads(pickle.dumps(table.where("s = 'a' OR id > 1"))))
    assert repr(checked[0]) == repr(checked[1])


def test_the_advice_on_a_stray_cell_works(tmp_path):
    (path := tmp_path / "t.csv").write_text("name,actual,planned\na,9,10\nb,10,9\nc,NA,NA\n")
    with pytest.raises(fuzzyrules.SettingsError, match="--missing"):
        mine(path, where="actual > planned")
    result = mine(path, where="actual > planned", missing="NA", include="name")
    assert (counts(result), result.manifest["rows_skipped"]) == ({"b": 1}, 2)
    with pytest.raises(fuzzyrules.InputError, match="None of the 3 rows"):
        mine(path, where="actual > 10", missing="NA")


def test_it_sees_units_new_names_parts_and_formats(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        'name,Cost,when\na,$5,2024|01|02 09\nb,"$1,050",2024|01|02 21\nc,$20,2024|01|02 09\n'
    )
    columns = {
        "Cost": {"rename": "price", "cuts": [10]},
        "when": {"parts": "hour", "format": "%Y|%m|%d %H"},
    }
    where = "PRICE > 10 AND cost < 2000 AND \"when.hour\" < 12 AND when < '2024|01|02 10'"
    assert counts(mine(path, where=where, columns=columns, include="name")) == {"c": 1}


def test_sqlglot_is_imported_only_for_a_condition():
    code = "import sys, fuzzyrules.tasks.shape.plan; sys.exit('sqlglot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
