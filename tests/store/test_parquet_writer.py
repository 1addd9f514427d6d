"""What we lay out as Parquet ourselves, three independent readers must read back."""

import io

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from fuzzyrules.schemas.coded import Blobs, CodedTable, CodedText, ItemLists, code_type
from fuzzyrules.tasks.parquet import read_back, writer

READERS = {
    "polars": lambda path: pl.read_parquet(path).rows(named=True),
    "arrow": lambda path: pq.read_table(path).to_pylist(),
    "duckdb": lambda path: duckdb.read_parquet(str(path)).to_arrow_table().to_pylist(),
}


def encoded(table, compress=True):
    return b"".join(writer.encode(table, {"kéy": "value"}, compress))


def text(random, size, cells, nulls=False, as_enum=False):
    values = [f"é{at}" + "x" * (at % 200) for at in range(size)]
    codes = random.integers(size + nulls, size=cells).astype(code_type(size))
    column = CodedText(pl.Series(values, dtype=pl.String), codes, as_enum)
    return column, [values[code] if code < size else None for code in codes.tolist()]


def check(reader, table, expected, tmp_path):
    rows = [dict(zip(expected, row, strict=True)) for row in zip(*expected.values(), strict=True)]
    for compress in (False, True):
        (path := tmp_path / f"{compress}.parquet").write_bytes(encoded(table, compress))
        assert READERS[reader](path) == rows
    assert table.to_frame().rows(named=True) == rows


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr(writer, "GROUP_ROWS", 100)
    monkeypatch.setattr(writer, "PAGE_ROWS", 30)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("rows", [0, 1, 8, 201])
def test_text_of_every_width_and_numbers(reader, rows, tmp_path):
    random, coded, expected = np.random.default_rng(rows), {}, {}
    for size in (0, 1, 2, 3, 4, 5, 16, 17, 33, 65, 255, 256, 257, 66_000):
        for nulls in {True, not size}:
            name = f"{size} λ {nulls}"
            coded[name], expected[name] = text(random, size, rows, nulls, as_enum=size < 300)
    numbers = {
        "float": random.random(rows),
        "int": np.arange(rows, dtype=np.int32),
        "long": np.arange(rows) << 40,
        "flag": random.random(rows) < 0.5,
    }
    numbers["the same"] = numbers["float"]
    expected["blob"] = [random.bytes(row % 9) if row % 4 else None for row in range(rows)]
    coded["blob"] = Blobs(
        [one if one is None else np.frombuffer(one, "u1") for one in expected["blob"]]
    )
    expected |= {name: column.tolist() for name, column in numbers.items()}
    check(reader, CodedTable(coded, pl.DataFrame(numbers)), expected, tmp_path)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("rows", [0, 1, 201])
def test_lists_of_items(reader, rows, tmp_path):
    random = np.random.default_rng(rows)
    offsets = np.cumsum([0, *random.integers(1, 12, size=rows)])
    dimension, dimensions = text(random, 3, offsets[-1])
    value, values = text(random, 300, offsets[-1])
    items = [{"dimension": d, "value": v} for d, v in zip(dimensions, values, strict=True)]
    expected = {"items": [items[offsets[row] : offsets[row + 1]] for row in range(rows)]}
    check(reader, CodedTable({"items": ItemLists(dimension, value, offsets)}), expected, tmp_path)


def test_polars_gets_the_codes_back_and_the_metadata():
    column, _ = text(np.random.default_rng(0), 20, 250, nulls=True, as_enum=True)
    file = encoded(CodedTable({"text": column}))
    read = CodedText.of(pl.read_parquet(file)["text"])
    assert read.as_enum
    assert read.codes.tolist() == column.codes.tolist()
    assert pl.read_parquet_metadata(io.BytesIO(file))["kéy"] == "value"


@pytest.mark.parametrize("size", [1, 2, 9, 255, 256, 300])
def test_codes_come_back_as_they_were_written(size, tmp_path):
    column, _ = text(np.random.default_rng(size), size, 99, nulls=True)
    (path := tmp_path / "t.parquet").write_bytes(encoded(CodedTable({"a": column}), False))
    assert read_back.coded_columns(path, [0])[0].indices.to_pylist() == column.codes.tolist()


def test_only_our_own_uncompressed_blobs_are_mapped(tmp_path):
    cells, path = np.arange(21, dtype=np.uint8).reshape(7, 3), tmp_path / "t.parquet"
    table = CodedTable({"none": Blobs([None] * 7), "bits": Blobs(list(cells))})
    path.write_bytes(encoded(table, compress=False))
    assert np.array_equal(read_back.mapped_blobs(path, 1, 3), cells)
    path.write_bytes(encoded(table, compress=True))
    assert read_back.mapped_blobs(path, 1, 3) is None
    table.to_frame().write_parquet(path, compression="uncompressed")
    assert read_back.mapped_blobs(path, 1, 3) is None
