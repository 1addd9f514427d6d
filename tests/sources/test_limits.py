"""What is too large is refused before it is held, and what is merely long is streamed."""

import json
import os
import resource
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import fuzzyrules
from tests.paths import CHECKOUT
from tests.sources.reading import read, refusal
from tests.sources.test_same_items import zstd

MIB = 1 << 20
MOST_COLUMNS = 16_384
MEMORY_CAP = 550 * MIB
# One process for all the files, as starting one takes longer than refusing them.
READER = """
import json, sys
from fuzzyrules import InputError
from tests.sources.reading import opened

told = {}
for path in sys.argv[1:]:
    try:
        told[path] = sum(batch.num_rows for batch in opened(path).batches)
    except InputError as error:
        told[path] = str(error)
print(json.dumps(told))
"""


def under_a_memory_cap(*paths):
    """For each file, its number of rows or its refusal."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    command = [sys.executable, "-c", READER, *paths]
    # The cap also counts memory that an allocator or a thread only reserves.
    env = os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system", "OMP_NUM_THREADS": "2"}
    done = subprocess.run(command, cwd=CHECKOUT, env=env, preexec_fn=cap, capture_output=True)
    assert done.returncode == 0, done.stderr
    return list(json.loads(done.stdout).values())


def packed(head, unit, mebibytes):
    """A small file that unpacks to this size."""
    return zstd(head) + zstd(unit * (MIB // len(unit))) * mebibytes


@pytest.mark.slow
def test_bombs_are_refused_under_a_memory_cap(saved, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "stray.xlsx")
    with zipfile.ZipFile(tmp_path / "cell.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/sharedStrings.xml", "<t>" + "x" * 20 * MIB)
    cell = pa.table({"a": ["x" * 20 * MIB]})
    pyarrow.parquet.write_table(cell, tmp_path / "cell.parquet", compression="zstd")
    expected = {
        saved(packed(b"a,b\n1,", b"x", 8000), "line.csv.zst"): "line 2: a line is longer",
        saved(packed(b'a,b\n1,"', b"x\n", 8000), "quote.csv.zst"): "line 2: a cell is longer",
        saved(packed(b"a\n", b"x,", 8000), "fields.csv.zst"): "line 2: a line is longer",
        saved(packed(b'{"a":"', b"x", 8000), "line.jsonl.zst"): "line 1: a line is longer",
        saved(packed(b"[", b'{"a":1},', 8000), "array.json.zst"): "save it as JSON Lines",
        saved(packed(b"@relation r\n", b"x", 8000), "t.arff.zst"): "line 2: a line is longer",
        tmp_path / "stray.xlsx": "has a sheet of over 30,000,000 cells",
        tmp_path / "cell.xlsx": "has a cell of over 1 MiB",
        tmp_path / "cell.parquet": "column 'a'",
    }
    for (path, told), said in zip(expected.items(), under_a_memory_cap(*expected), strict=True):
        assert path.name in said
        assert told in said


@pytest.mark.slow
def test_files_larger_than_memory_are_streamed(saved):
    row = b"x" * 510 + b"," + b"y" * 512 + b"\n"
    long = saved(packed(b"a,b\n", row, 600), "long.csv.zst")
    wide = b",".join(b"c%d" % n for n in range(500)) + b"\n" + b"1," * 499 + b"1\n"
    blank = saved(packed(wide, b"\n", 9), "blank.csv.zst")
    assert under_a_memory_cap(long, blank) == [600 * 1024, 1]


@pytest.mark.parametrize(
    ("name", "form", "told"),
    [
        ("t.csv", "a,b\nk,k\nk,{}\n", "line 3: a cell is longer than the limit of 1 MiB"),
        ("t.csv", 'a,b\nk,k\nk,"{}"\n', "line 3: a cell is longer than the limit of 1 MiB"),
        ("t.jsonl", '{{"b":"k"}}\n{{"b":"{}"}}\n', "1 MiB"),
        ("t.arff", "@relation r\n@attribute b string\n@data\n{}\n", "column 'b'"),
    ],
)
def test_the_longest_cell(name, form, told, saved):
    assert read(saved(form.format("x" * MIB), name)).rows[-1][-1] == "x" * MIB
    with pytest.raises(fuzzyrules.InputError, match=told):
        fuzzyrules.inspect(saved(form.format("x" * (MIB + 1)), name))


def test_the_most_columns(saved):
    def table(width):
        return ",".join(f"c{n}" for n in range(width)) + "\n" + ",".join("x" * width)

    assert len(read(saved(table(MOST_COLUMNS))).columns) == MOST_COLUMNS
    assert "has 16,385 columns and the limit is 16,384" in refusal(saved(table(MOST_COLUMNS + 1)))
    keys = json.dumps(dict.fromkeys(range(MOST_COLUMNS + 1), 1))
    assert "the limit is 16,384" in refusal(saved(keys, "t.jsonl"))
    assert "the limit is 16,384" in refusal(pa.table(dict.fromkeys(json.loads(keys), pa.nulls(1))))


def test_a_basket_may_be_wider_than_a_table_but_no_longer_than_a_cell(saved):
    basket = ",".join(map(str, range(MOST_COLUMNS + 1)))
    assert len(json.loads(read(saved(basket), baskets=True).rows[0][0])) == MOST_COLUMNS + 1
    assert "line 2: a basket is longer" in refusal(saved("a\n" + "x," * MIB), baskets=True)
