"""The same data gives the same items from every kind of source."""

import bz2
import csv
import datetime
import gzip
import io
import json
import lzma
import sqlite3
import zipfile
from collections import Counter
from contextlib import closing
from itertools import combinations

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest

import fuzzyrules
from tests.results import itemsets_of

DAY, NEXT_DAY = datetime.date(2024, 1, 31), datetime.date(2024, 2, 1)
NAMES = ["count", "a=b, c", "code", "size", "day", "paid"]
TYPED = [
    [1, "Zürich", "01", 1.0, DAY, True],
    [2, 'say "hi" 🙂', "1", 2.5, DAY, False],
    [None, "NA", "01", None, NEXT_DAY, True],
    [1, "two\nlines", None, 1.0, None, None],
    [1, " Zu\u0308rich ", "1", 0.1, NEXT_DAY, True],
]
TEXT = [
    ["1", "Zürich", "01", "1", "2024-01-31", "true"],
    ["2", 'say "hi" 🙂', "1", "2.5", "2024-01-31", "false"],
    ["", "NA", "01", "", "2024-02-01", "true"],
    ["1", "two\nlines", "", "1", "", ""],
    ["1", "Zürich", "1", "0.1", "2024-02-01", "true"],
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in TYPED]
ARROW = pa.Table.from_pylist(RECORDS)
COLUMNS = 'count int, "a=b, c" text, code text, size real, day date, paid boolean'


def delimited(separator=",", rows=TEXT):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([NAMES, *rows])
    return text.getvalue().encode()


def json_lines(records=RECORDS):
    return "".join(json.dumps(record, default=str) + "\n" for record in records).encode()


def arff():
    kinds = ["integer", "string", "{01,1}", "numeric", "date yyyy-MM-dd", "{true,false}"]
    lines = [f"@attribute {name!r} {kind}" for name, kind in zip(NAMES, kinds, strict=True)]
    for *cells, day, paid in TYPED:
        cells += [day and str(day), None if paid is None else str(paid).lower()]
        lines.append(",".join("?" if cell is None else repr(cell) for cell in cells))
    lines.insert(len(NAMES), "@data")
    return "\n".join(["@relation things", *lines]).encode()


def excel(path):
    book = openpyxl.Workbook()
    for row in [NAMES, *TYPED]:
        book.active.append(row)
    book.save(path)


def sqlite(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(f"CREATE TABLE things ({COLUMNS})")
        # SQLite has neither dates nor truth values.
        rows = [typed[:4] + text[4:] for typed, text in zip(TYPED, TEXT, strict=True)]
        connection.executemany("INSERT INTO things VALUES (?, ?, ?, ?, ?, ?)", rows)


def ipc(new, **options):
    def write(path):
        with new(path, ARROW.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(ARROW, 2)

    return write


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", delimited())


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


FILES = {
    "t.csv": delimited(),
    "t.tsv": delimited("\t"),
    "t.csv.gz": gzip.compress(delimited()),
    "members.csv.gz": gzip.compress(delimited()[:70]) + gzip.compress(delimited()[70:]),
    "t.tsv.zst": zstd(delimited("\t")),
    "frames.csv.zst": zstd(delimited()[:70]) + zstd(delimited()[70:]),
    "t.csv.bz2": bz2.compress(delimited()),
    "t.csv.xz": lzma.compress(delimited()),
    "t.zip": zipped,
    "t.jsonl": json_lines(),
    "t.jsonl.gz": gzip.compress(json_lines()),
    "sparse.jsonl": json_lines({k: v for k, v in row.items() if v is not None} for row in RECORDS),
    "t.json": json.dumps(RECORDS, default=str, indent=2).encode(),
    "t.arff": arff(),
    "t.xlsx": excel,
    "t.db": sqlite,
    "t.parquet": lambda path: pyarrow.parquet.write_table(ARROW, path, row_group_size=2),
    "polars.parquet": lambda path: pl.DataFrame(RECORDS).write_parquet(path),
    "pandas.parquet": lambda path: pd.DataFrame(RECORDS, index=list("vwxyz")).to_parquet(path),
    "t.arrow": ipc(pa.ipc.new_file, compression="zstd"),
    "t.arrows": ipc(pa.ipc.new_stream),
    "polars.arrow": lambda path: pl.DataFrame(RECORDS).write_ipc(path),
}
TABLES = {
    "arrow": lambda: ARROW,
    "arrow reader": lambda: ARROW.to_reader(2),
    "polars": lambda: pl.DataFrame(RECORDS),
    "polars lazy": lambda: pl.LazyFrame(RECORDS),
    "polars categories": lambda: pl.DataFrame(RECORDS).cast({pl.String: pl.Categorical}),
    "polars narrow": lambda: pl.DataFrame(RECORDS).cast({"size": pl.Float32, "day": pl.Datetime}),
    "pandas": lambda: pd.DataFrame(RECORDS),
    "pandas objects": lambda: pd.DataFrame(RECORDS, dtype=object),
    "pandas nullable": lambda: pd.DataFrame(RECORDS).convert_dtypes(),
    "pandas categories": lambda: pd.DataFrame(RECORDS).astype("category"),
    "pandas on arrow": lambda: ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas indexed": lambda: pd.DataFrame(RECORDS).set_index("code"),
}


def assert_gives_the_items(source, **settings):
    result = fuzzyrules.mine(source, beta=1, weighting="none", max_level=2, rules=False, **settings)
    rows = [[item for item in zip(NAMES, row, strict=True) if item[1]] for row in TEXT]
    expected = Counter(frozenset(s) for row in rows for k in (1, 2) for s in combinations(row, k))
    found = {frozenset(items): count for items, (count, _) in itemsets_of(result).items()}
    assert found == expected
    assert result.manifest["rows"] == len(TEXT)


@pytest.mark.parametrize("name", FILES)
def test_a_file(name, tmp_path):
    content, path = FILES[name], tmp_path / name
    content(path) if callable(content) else path.write_bytes(content)
    assert_gives_the_items(path)


@pytest.mark.parametrize("name", TABLES)
def test_a_table_in_memory(name):
    assert_gives_the_items(TABLES[name]())


@pytest.mark.parametrize("pattern", ["", "**/day*"])
def test_a_folder_or_glob_of_mixed_formats_and_column_orders(pattern, saved, tmp_path):
    folder = saved(delimited(";", TEXT[:2]), "in [2024]/day 1.csv").parent
    saved(gzip.compress(json_lines(RECORDS[2:3])), "in [2024]/late/day 2.jsonl.gz")
    pyarrow.parquet.write_table(ARROW[3:].select(NAMES[::-1]), folder / "day 3.parquet")
    for name in ("_SUCCESS", ".DS_Store", "README.md", "~$open.xlsx", "day 4.csv.part"):
        (folder / name).write_text("no,data\n")
    assert_gives_the_items(folder / pattern)


def test_a_folder_partitioned_by_columns(tmp_path):
    pyarrow.dataset.write_dataset(
        ARROW, tmp_path, format="parquet", partitioning=["code", "day"], partitioning_flavor="hive"
    )
    assert_gives_the_items(tmp_path)
    assert_gives_the_items(tmp_path / "*" / "*" / "*.parquet")


def test_sqlite_by_url_and_query(tmp_path):
    sqlite(tmp_path / "t.db")
    assert_gives_the_items(f"sqlite:///{tmp_path}/t.db", query="SELECT * FROM things;")


def test_postgresql(database):
    with database.connect() as connection:
        connection.execute(f"CREATE TABLE things ({COLUMNS})")
        connection.cursor().executemany("INSERT INTO things VALUES (%s,%s,%s,%s,%s,%s)", TYPED)
    assert_gives_the_items(database.url(), query="things")
    assert_gives_the_items(database.url(), query="SELECT * FROM things WHERE 'a%' LIKE 'a%';")
