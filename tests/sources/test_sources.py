"""Paths, folders and column names."""

import csv
import io
import os

import polars as pl
import pytest

import fuzzyrules
from tests.results import itemsets_of
from tests.sources.reading import refusal

ODD = [
    "count", "level", "*", "^a$", "^.*$", "a=b, c", 'say "hi"', "it's", "🙂", "a.b", "{x}", "%s",
    "value", "dimension", "literal", "two\nlines", "\\", "null", "0",
]  # fmt: skip


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_any_name_and_any_value(suffix, saved, tmp_path):
    values, path = ODD[::-1], tmp_path / f"a [b] *{{c}} 100% é.{suffix}"
    csv.writer(text := io.StringIO()).writerows([ODD, values, values])
    frame = pl.DataFrame([values, values], schema=ODD, orient="row")
    with open(path, "wb") as file:
        {
            "csv": lambda file: file.write(text.getvalue().encode()),
            "parquet": frame.write_parquet,
            "jsonl": frame.write_ndjson,
        }[suffix](file)
    result = fuzzyrules.mine(path, beta=2, max_level=2, exclude="^A$", store=tmp_path / "[s]")
    items = [item for item in zip(ODD, values, strict=True) if item[0] != "^a$"]
    assert {found[0] for found in itemsets_of(result) if len(found) == 1} == set(items)
    assert result.rules.height == len(items) * (len(items) - 1)


def test_a_file_name_that_is_not_utf8(tmp_path, store):
    path = tmp_path / os.fsdecode(b"caf\xe9.csv")
    path.write_text("a\nx\n")
    assert fuzzyrules.mine(path, store=store, out=tmp_path / "out").manifest["rows"] == 1


def test_a_folder_leaves_out_the_store_and_says_a_note_once(saved, tmp_path):
    for day in "123":
        saved(f"a,b\nx,{day}\n\n", f"{day}.csv")
    saved("a,b\n", "quiet day.csv")
    for _ in range(2):
        result = fuzzyrules.mine(tmp_path, beta=1, store=tmp_path / "s", out=tmp_path / "out")
        assert result.manifest["rows"] == 3
        assert result.manifest["notes"] == ["1.csv and 2 more: Skipped 1 blank row."]


def test_the_odd_file_of_a_folder_is_named(saved, tmp_path):
    saved("a,b\nx,y\n", "1.csv")
    for content, told in {
        "c\ny\n": r"2\.csv lacks 2 of the 2 columns of 1\.csv \('a', 'b'\)",
        "b,a\ny,x\ny\ny,x\n": r"2\.csv, line 3",
        "": r"2\.csv is empty",
    }.items():
        saved(content, "2.csv")
        with pytest.raises(fuzzyrules.InputError, match=told):
            fuzzyrules.mine(tmp_path)


def test_equal_files_in_two_partitions_are_cached_apart(saved, tmp_path, store):
    for day in ("mon", "tue"):
        saved("a\nx\n", f"run=7/day={day}/0.csv")
    for _ in range(2):
        itemsets = itemsets_of(fuzzyrules.mine(tmp_path / "run=7", max_level=1, store=store))
        assert itemsets.keys() == {(("a", "x"),), (("day", "mon"),), (("day", "tue"),)}


def test_what_is_no_source(saved, tmp_path):
    assert "There is no file or folder" in refusal(tmp_path / "absent.csv")
    assert "No data file matches" in refusal(tmp_path / "*.csv")
    assert "holds no data file" in refusal(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    assert "is a pipe" in refusal(tmp_path / "pipe")
    assert "cannot be of type dict" in refusal({"a": [1]})
    with pytest.raises(fuzzyrules.SettingsError, match="--query needs a SQLite file"):
        fuzzyrules.mine(saved("a\nx\n"), query="t")


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ('source = "t.csv"\n# café\n'.encode("cp1252"), "line 2: this is not UTF-8"),
        ('source = "C:\\Users\\t.csv"\n', "Windows path in 'single quotes'"),
    ],
)
def test_a_settings_file_that_cannot_be_read(content, told, saved):
    with pytest.raises(fuzzyrules.SettingsError, match=told):
        fuzzyrules.mine(saved(content, "job.toml"))


def test_a_settings_file_pasted_from_a_web_page(saved):
    saved("a\nx\n")
    job = saved('\ufeffsource\u00a0=\u00a0"table.csv"\r\n', "job.toml")
    assert fuzzyrules.inspect(job).rows == 1
