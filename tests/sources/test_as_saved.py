"""Files that other people saved, against other readers or the answers that come with them."""

import csv
import json

import duckdb
import pytest

import fuzzyrules
from tests.paths import shared
from tests.sources.reading import opened, read, tidy

SPECTRUM = """comma_in_quotes empty empty_crlf escaped_quotes json newlines newlines_crlf
    quotes_and_newlines simple simple_crlf utf8"""


def by_python(path, encoding="utf-8", **dialect):
    with open(path, encoding=encoding, newline="") as file:
        return [list(map(tidy, row)) for row in csv.reader(file, **dialect) if row]


@pytest.mark.parametrize("name", SPECTRUM.split())
def test_csv_spectrum(name):
    loaded = read(shared(f"as-saved/csv-spectrum/csvs/{name}.csv"))
    answer = json.loads(shared(f"as-saved/csv-spectrum/json/{name}.json").read_bytes())
    assert [dict(zip(loaded.columns, row, strict=True)) for row in loaded.rows] == answer


def test_semicolons_and_quotes():
    path = shared("as-saved/bank.csv")
    assert read(path).table == by_python(path, delimiter=";")


def test_cp1252():
    loaded = read(path := shared("as-saved/events.csv"))
    assert loaded.table == by_python(path, "cp1252")
    assert loaded.detected["encoding"] == "cp1252"


def test_a_junk_line_and_no_header():
    path = shared("as-saved/adult.test")
    assert {"header": False} in [note["fix"] for note in opened(path).notes]
    loaded = read(path, header=False)
    assert loaded.rows == by_python(path)[1:]
    assert len(loaded.rows) == 16_281


def test_repeated_names():
    loaded = read(path := shared("as-saved/thanksgiving-2015-poll-data.csv"))
    header, *rows = by_python(path)
    assert loaded.rows == rows
    renamed = [(a, b) for a, b in zip(header, loaded.columns, strict=True) if a != b]
    assert [f"{typed}_2" for typed, _ in renamed] == [name for _, name in renamed]
    assert len(renamed) == 3


@pytest.mark.parametrize(("sheet", "first"), [(None, "David Bowie"), ("other", "Vera Rubin")])
def test_notes_around_a_sheets_table(sheet, first):
    loaded = read(shared("as-saved/deaths.xlsx"), sheet=sheet)
    assert loaded.columns[:4] == ["Name", "Profession", "Age", "Has kids"]
    assert (len(loaded.rows), loaded.rows[0][0]) == (10, first)
    assert loaded.skipped == {"title": 4, "footer": 4}
    assert all(row[2].isdecimal() for row in loaded.rows)


def test_arff():
    weather = read(shared("as-saved/weather.nominal.arff"))
    assert weather.table == by_python(shared("tables/weather_nominal.csv"))
    path = shared("as-saved/credit.g.arff")
    lines = path.read_text().partition("@data\n")[2].splitlines()
    rows = csv.reader((line for line in lines if line[:1] not in "%"), quotechar="'")
    assert read(path).rows == list(rows)


def test_baskets_are_refused_as_a_table_and_read_with_the_flag():
    path = shared("as-saved/groceries.csv")
    with pytest.raises(fuzzyrules.InputError, match=r"line 2: .* --baskets"):
        read(path)
    baskets = [list(map(tidy, json.loads(cell))) for (cell,) in read(path, baskets=True).rows]
    assert baskets == by_python(path)


@pytest.mark.parametrize(
    "name",
    [
        "alltypes_dictionary", "alltypes_plain", "alltypes_plain.snappy", "alltypes_tiny_pages",
        "datapage_v2.snappy", "delta_encoding_optional_column", "int32_decimal",
        "int32_with_null_pages", "list_columns", "rle_boolean_encoding",
    ],
)  # fmt: skip
def test_parquet_equals_duckdbs_reading(name):
    path = shared(f"as-saved/parquet-testing/{name}.parquet")
    table = duckdb.read_parquet(str(path))
    texts = [
        f"""nullif(to_json(list_filter("{column}"::text[], lambda x: x NOT NULL))::text, '[]')"""
        if str(kind).endswith("[]")
        else rf"""regexp_replace("{column}"::text, '\.0+$| 00:00:00$', '')"""
        for column, kind in zip(table.columns, table.types, strict=True)
    ]
    rows = [list(map(tidy, row)) for row in table.select(", ".join(texts)).fetchall()]
    assert read(path).table == [list(map(tidy, table.columns)), *rows]
