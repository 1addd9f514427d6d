"""Our own decoder of Parquet pages, on the files of three writers, sound and damaged."""

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fuzzyrules import InputError
from fuzzyrules.sources import row_groups
from fuzzyrules.tasks.parquet import page_codes
from tests.load.reading import read

ROWS = 5_003


def by_arrow(**options):
    return lambda table, path, codec: pq.write_table(table, path, compression=codec, **options)


def by_polars(table, path, codec):
    codec = codec.replace("none", "uncompressed")
    pl.from_arrow(table).write_parquet(path, compression=codec, row_group_size=2_000)


def by_duckdb(table, path, codec):
    duckdb.from_arrow(table).write_parquet(
        str(path), compression=codec.replace("none", "uncompressed")
    )


WRITERS = {
    "arrow": by_arrow(),
    "small pages and groups": by_arrow(data_page_size=1, write_batch_size=13, row_group_size=1_700),
    "a dictionary that overflows": by_arrow(dictionary_pagesize_limit=900, write_batch_size=99),
    "format 1": by_arrow(version="1.0"),
    "polars": by_polars,
    "duckdb": by_duckdb,
}
LEFT_TO_ARROW = {
    "second page version": ("zstd", by_arrow(data_page_version="2.0")),
    "checksums": ("zstd", by_arrow(write_page_checksum=True)),
    "no dictionary": ("zstd", by_arrow(use_dictionary=False)),
    "another codec": ("gzip", by_arrow()),
}


def columns(rows=ROWS):
    random, made = np.random.default_rng(0), {}
    for size in (1, 2, 3, 9, 17, 33, 65, 129, 255, 256, 257, 3_000):
        for holes in (0, 0.2):
            picks = random.integers(size, size=rows)
            picks[rows // 3 : rows // 2] = picks[0]  # a long run among the packed ones
            is_null = random.random(rows) < holes
            cells = zip(picks.tolist(), is_null, strict=True)
            made[f"{size}-{holes}"] = [None if null else f"é{pick}-{pick}" for pick, null in cells]
    return made | {"late": [None] * (rows - 1) + ["x"]}


def as_read(made):
    return [[cell or "" for cell in row] for row in zip(*made.values(), strict=True)]


@pytest.fixture
def decoded(monkeypatch):
    """Whether each try at a column's pages succeeded."""
    tries, decode = [], page_codes.read_codes

    def watched(*given):
        tries.append((codes := decode(*given)) is not None)
        return codes

    monkeypatch.setattr(page_codes, "read_codes", watched)
    monkeypatch.setattr(page_codes, "FROM_CELLS", 0)
    return tries


@pytest.mark.parametrize("codec", ["none", "snappy", "zstd"])
@pytest.mark.parametrize("writer", WRITERS)
def test_every_cell_is_read_as_written(writer, codec, decoded, tmp_path):
    made = columns()
    WRITERS[writer](pa.table(made), path := tmp_path / "t.parquet", codec)
    assert read(path).rows == as_read(made)
    assert len(decoded) >= 16
    assert all(decoded)


@pytest.mark.parametrize("kind", LEFT_TO_ARROW)
def test_other_pages_are_left_to_arrow(kind, decoded, tmp_path):
    made, (codec, write) = columns(300), LEFT_TO_ARROW[kind]
    write(pa.table(made), path := tmp_path / "t.parquet", codec)
    assert read(path).rows == as_read(made)
    assert not any(decoded)


def test_text_beside_other_columns_in_several_spans(decoded, tmp_path, monkeypatch):
    monkeypatch.setattr(row_groups, "SPAN_CELLS", 1_000)
    rows = range(1_001)
    made = {
        "list": [["a", "b"][: 1 + row % 2] for row in rows],
        "required": [f"r{row % 7}" for row in rows],
        "number": list(rows),
        "text": [f"t{row // 90}" for row in rows],
    }
    table = pa.table(made)
    table = table.cast(table.schema.set(1, table.schema.field(1).with_nullable(False)))
    pq.write_table(table, path := tmp_path / "t.parquet", row_group_size=110)
    assert [row[1:] for row in read(path).rows] == [
        [f"r{row % 7}", str(row), f"t{row // 90}"] for row in rows
    ]
    assert len(decoded) > 2
    assert all(decoded)


@pytest.mark.parametrize("codec", ["none", "snappy", "zstd"])
def test_a_damaged_file_is_read_as_arrow_reads_it_or_as_it_was_written(
    codec, decoded, tmp_path, monkeypatch
):
    def outcome(from_cells):
        monkeypatch.setattr(page_codes, "FROM_CELLS", from_cells)
        try:
            return read(path).table
        except InputError:
            return None

    made = columns(120)
    table = pa.table({name: made[name] for name in ("3-0", "9-0.2", "3000-0.2")})
    write = by_arrow(data_page_size=1, write_batch_size=50, write_statistics=False)
    write(table, path := tmp_path / "t.parquet", codec)
    written, sound, random = read(path).table, path.read_bytes(), np.random.default_rng(0)
    pages_end, refused = len(sound) - 8 - pq.read_metadata(path).serialized_size, 0
    for at in random.integers(4, pages_end, size=300):
        damaged = bytearray(sound)
        damaged[at] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        ours = outcome(0)
        assert ours in (outcome(10**9), written), at
        refused += ours is None
    assert 0 < refused < 300
    assert not all(decoded)
