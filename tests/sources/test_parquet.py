"""Parquet files of three writers, whole and damaged, and how their rows are stored."""

from collections import Counter

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fuzzyrules
from tests.results import assert_same
from tests.sources.reading import item_counts, read, refusal
from tests.sources.test_same_items import ARROW, NAMES, TEXT

# A file is copied unless one of its row groups is larger than a shard.
STORED = {"copied": {"shard_rows": 3}, "rewritten": {"shard_rows": 2}}
TEXT_ITEMS = Counter(item for row in TEXT for item in zip(NAMES, row, strict=True) if item[1])


def by_arrow(**options):
    return lambda table, path, codec: pq.write_table(table, path, compression=codec, **options)


def by_polars(table, path, codec):
    codec = codec.replace("none", "uncompressed")
    pl.from_arrow(table).write_parquet(path, compression=codec, row_group_size=2_000)


def by_duckdb(table, path, codec):
    codec = codec.replace("none", "uncompressed")
    duckdb.from_arrow(table).write_parquet(str(path), compression=codec)


WRITERS = {"arrow": by_arrow(), "polars": by_polars, "duckdb": by_duckdb}
ENCODINGS = {
    "small pages and groups": by_arrow(data_page_size=1, write_batch_size=13, row_group_size=1_700),
    "a dictionary that overflows": by_arrow(dictionary_pagesize_limit=900, write_batch_size=99),
    "format 1": by_arrow(version="1.0"),
    "second page version": by_arrow(data_page_version="2.0"),
    "checksums": by_arrow(write_page_checksum=True),
    "no dictionary": by_arrow(use_dictionary=False),
    "delta": by_arrow(use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"),
    "delta lengths": by_arrow(use_dictionary=False, column_encoding="DELTA_LENGTH_BYTE_ARRAY"),
}


def text_columns(rows):
    """Columns of few and of many distinct values, with and without nulls."""
    random, columns = np.random.default_rng(0), {}
    for size in (1, 3, 9, 255, 256, 257, 3_000):
        for nulls in (0, 0.2):
            picks = random.integers(size, size=rows)
            picks[rows // 3 : rows // 2] = picks[0]  # a long run among the packed ones
            cells = zip(picks.tolist(), random.random(rows) < nulls, strict=True)
            columns[f"{size}-{nulls}"] = [None if null else f"é{pick}" for pick, null in cells]
    return columns | {"late": [None] * (rows - 1) + ["x"]}


@pytest.fixture
def source(tmp_path):
    pq.write_table(ARROW, tmp_path / "t.parquet", row_group_size=3)
    return tmp_path / "t.parquet"


@pytest.mark.parametrize(
    ("writer", "codec"),
    [
        *((writer, codec) for writer in WRITERS for codec in ("none", "snappy", "zstd", "gzip")),
        *((encoding, "zstd") for encoding in ENCODINGS),
    ],
)
def test_every_cell_is_read_as_written(writer, codec, tmp_path):
    columns = text_columns(5_003)
    (WRITERS | ENCODINGS)[writer](pa.table(columns), path := tmp_path / "t.parquet", codec)
    rows = zip(*columns.values(), strict=True)
    assert read(path).rows == [[cell or "" for cell in row] for row in rows]


@pytest.mark.parametrize("writer", WRITERS)
def test_every_writer_gives_the_same_items(writer, tmp_path):
    WRITERS[writer](ARROW, path := tmp_path / "t.parquet", "snappy")
    assert item_counts(path) == TEXT_ITEMS


def test_text_beside_other_columns_in_several_row_groups(tmp_path):
    rows = range(1_001)
    table = pa.table(
        {
            "list": [["a", "b"][: 1 + row % 2] for row in rows],
            "required": [f"r{row % 7}" for row in rows],
            "number": list(rows),
            "text": [f"t{row // 90}" for row in rows],
        }
    )
    table = table.cast(table.schema.set(1, table.schema.field(1).with_nullable(False)))
    pq.write_table(table, path := tmp_path / "t.parquet", row_group_size=110)
    assert read(path).rows == [
        [['["a"]', '["a","b"]'][row % 2], f"r{row % 7}", str(row), f"t{row // 90}"] for row in rows
    ]


@pytest.mark.parametrize("codec", ["none", "snappy", "zstd"])
def test_a_damaged_file_is_refused_or_read_as_written_or_as_arrow_reads_it(codec, tmp_path):
    table = pa.table(text_columns(120)).select(["3-0", "9-0.2", "3000-0.2"])
    write = by_arrow(data_page_size=1, write_batch_size=50, write_statistics=False)
    write(table, path := tmp_path / "t.parquet", codec)

    def rows_of(table):
        return [[(cell or "").strip() for cell in row.values()] for row in table.to_pylist()]

    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    pages_end = len(whole) - 8 - pq.read_metadata(path).serialized_size
    for position in random.integers(4, pages_end, size=300):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        try:
            rows = read(path).rows
        except fuzzyrules.InputError as error:
            assert str(error).startswith(f"{path} is cut short, damaged or no Parquet file")
            refused += 1
        else:
            assert rows == rows_of(table) or rows == rows_of(pq.read_table(path)), position
    assert 0 < refused < 300


def test_a_cut_file_and_a_wrong_checksum_are_refused(tmp_path):
    write = by_arrow(write_page_checksum=True, write_statistics=False)
    write(ARROW, path := tmp_path / "t.parquet", "none")
    whole = path.read_bytes()
    for damaged in (whole[:4], whole[:-1], whole[:200], whole.replace(b"lines", b"liner")):
        path.write_bytes(damaged)
        assert refusal(path).endswith("copy or export it again.")


def test_a_copied_and_a_rewritten_source_give_the_same_result(source, tmp_path):
    results, files = {}, {}
    for way, settings in STORED.items():
        results[way] = fuzzyrules.mine(source, beta="20%", store=tmp_path / way, **settings)
        files[way] = [path.read_bytes() for path in (tmp_path / way).rglob("rows.parquet")]
    assert files["copied"] == [source.read_bytes()]
    assert len(files["rewritten"]) == 3
    assert results["copied"].rules.height
    assert_same(*results.values())


@pytest.mark.parametrize("way", STORED)
def test_stored_rows_keep_their_types_and_are_shown_as_text(way, source, store):
    fuzzyrules.mine(source, max_level=1, store=store, **STORED[way])
    stored = pl.read_parquet(list(store.rglob("rows.parquet"))).drop("a=b, c")
    written = pl.from_arrow(ARROW).drop("a=b, c")
    assert stored.schema == written.schema
    assert Counter(stored.rows()) == Counter(written.rows())
    shown = fuzzyrules.show(stage="load", store=store).rows
    assert shown.schema == dict.fromkeys(NAMES, pl.String)
    assert shown.rows() == [tuple(cell or None for cell in row) for row in TEXT]


@pytest.mark.parametrize("way", STORED)
def test_a_rerun_needs_no_source(way, source, store):
    fuzzyrules.mine(source, beta=1, weighting="none", max_level=1, store=store, **STORED[way])
    source.unlink()
    again = fuzzyrules.rerun(store=store, missing="NA")
    assert item_counts(again) == TEXT_ITEMS - Counter([("a=b, c", "NA")])
    assert fuzzyrules.verify(store=store).problems == []
