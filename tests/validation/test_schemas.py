"""Each schema takes what its stage wrote, and rejects the same table with one thing wrong."""

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.schemas import results, tables
from fuzzyrules.schemas.checked import BrokenTableError
from fuzzyrules.tasks.apriori import count_cache as ledger
from fuzzyrules.tasks.stored import StoredRun
from tests.paths import PAPER

COLUMNS = ["TID", "A", "B", "C", "D", "E", "F"]
N, SHARD = 9, 5  # one of the paper's rows is quarantined; the first shard is whole


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    store = tmp_path_factory.mktemp("schemas") / "store"
    contract = {"TID": {"allowed": [f"T{at}" for at in range(1, 10)]}}
    fuzzyrules.mine(
        PAPER, lambda_=3, beta=1, shard_rows=5, columns=contract, on_invalid="quarantine",
        max_invalid=0.1, store=store,
    )  # fmt: skip
    run = StoredRun.open(store)
    shard, level = run.entries("load")[0], run.entry("level-2")
    counts = level.read("shard-counts-0.parquet")
    return {
        "rows": (tables.rows(COLUMNS), shard.read("rows.parquet")),
        "values": (tables.values(SHARD), shard.read("values.parquet")),
        "failures": (tables.failures(10), run.entry("validate").read("failures.parquet")),
        "profile": (tables.profile(N), run.entry("validate").read("profile.parquet")),
        "dimensions": (tables.dimensions(3), run.result("dimensions")),
        "items": (tables.ITEMS, run.entry("qualify").read("items.parquet")),
        "bitmaps": (tables.bitmaps(SHARD), run.entries("encode")[0].read("bitmaps.parquet")),
        "candidates": (tables.candidates(2, N), level.read("candidates.parquet")),
        "counts": (tables.shard_counts(dict.fromkeys(counts.columns, SHARD)), counts),
        "itemsets": (results.itemsets(N), run.result("itemsets")),
        "rules": (results.rules(N), run.result("rules")),
    }


@pytest.mark.parametrize(
    ("name", "fault", "complaint"),
    [
        ("rows", pl.lit(1).alias("A"), "every column is text"),
        ("values", pl.col("value") + " ", "trimmed"),
        ("values", pl.col("count") * 0, "sum to N"),
        ("failures", pl.col("row") + 10, "row ≤ N"),
        ("profile", pl.col("missing") + 10, "missing ≤ N"),
        ("dimensions", pl.lit(True).alias("qualified"), "n.D. ≤ λ"),
        ("dimensions", pl.lit(None, pl.String).alias("reason"), "never null"),
        ("items", pl.col("cardinality") + 1, "n.D. items"),
        ("bitmaps", pl.lit(b"too many bits").alias("bits"), "a bit a row"),
        ("candidates", pl.col("count") + N, "count ≤ N"),
        ("candidates", pl.col("count").cast(pl.Int64), "Float64"),
        ("candidates", pl.lit("A=A2").cast(pl.dtype_of("item_1")).alias("item_2"), "per dimension"),
        ("counts", pl.all() + SHARD, "the shard's rows"),
        ("itemsets", pl.col("count") + N, "count ≤ N"),
        ("itemsets", pl.col("items").list.eval(pl.element().first().repeat_by(2).explode(
            empty_as_null=False)), "per dimension"),
        ("rules", pl.col("confidence") + 1, "confidence ≤ 1"),
        ("rules", pl.col("antecedent_count") * 0, "count ≤ antecedent_count"),
    ],
)  # fmt: skip
def test_a_bad_table_is_rejected(written, name, fault, complaint):
    schema, table = written[name]
    schema.validate(table)
    with pytest.raises(BrokenTableError, match=complaint):
        schema.validate(table.with_columns(fault))


def test_every_list_of_a_long_table_is_checked(written, monkeypatch):
    monkeypatch.setattr(results, "LISTS_IN_CACHE", 3)
    schema, table = written["itemsets"]
    schema.validate(table := table.filter(level=2).head(7))
    for row in range(7):
        lists = table["items"].to_list()
        lists[row][1] = lists[row][0]
        with pytest.raises(BrokenTableError, match="per dimension"):
            schema.validate(table.with_columns(items=pl.Series(lists)))


def test_a_stage_that_goes_wrong_stores_nothing(monkeypatch, store):
    monkeypatch.setattr(ledger, "count_shard", lambda _, job: np.full(len(job.items), 10**6))
    with pytest.raises(BrokenTableError, match="count ≤ N"):
        fuzzyrules.mine(PAPER, store=store)
    assert not list(store.glob("stages/level-1/*"))
