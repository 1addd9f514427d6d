"""Published tables open alike in every common reader, and let it skip row groups."""

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import fuzzyrules
from tests.paths import PAPER

NAMES = ["itemsets", "rules", "dimensions", "failures"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("published") / "out"
    contract = {"columns": {"F": {"allowed": ["F1", "F2", "F4"]}}, "max_invalid": 0.5}
    fuzzyrules.mine(PAPER, beta=1, out=out, on_invalid="quarantine", **contract)
    return out


@pytest.mark.parametrize("name", NAMES)
def test_every_column_has_a_common_codec_and_statistics(out, name):
    (group,) = pq.read_metadata(out / f"{name}.parquet").to_dict()["row_groups"]
    for column in group["columns"]:
        assert column["compression"] in ("SNAPPY", "ZSTD")
        assert column["statistics"]["has_min_max"], column["path_in_schema"]


@pytest.mark.parametrize("name", NAMES)
def test_polars_arrow_duckdb_and_pandas_read_the_same(out, name):
    path = out / f"{name}.parquet"
    table = pl.read_parquet(path)
    assert table.height
    assert pq.read_table(path).to_pylist() == table.to_dicts()
    assert duckdb.read_parquet(str(path)).fetchall() == table.rows()
    assert pd.read_parquet(path).shape == table.shape
    assert "dictionary" not in str(pq.read_schema(path).types)
    assert "Enum" not in str(table.schema) and "Categorical" not in str(table.schema)


def test_statistics_bound_the_text_of_items(out):
    """An Enum's bounds could follow its own order, and a reader would then skip rows wrongly."""
    (group,) = pq.read_metadata(out / "itemsets.parquet").to_dict()["row_groups"]
    items = pl.read_parquet(out / "itemsets.parquet")["items"].explode().struct.unnest()
    for column, texts in zip(group["columns"], items, strict=False):
        bounds = column["statistics"]
        assert bounds["min"] <= texts.min() and texts.max() <= bounds["max"]
