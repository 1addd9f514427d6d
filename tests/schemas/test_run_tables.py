"""A run stores no table that fails its model, and the public models accept its files."""

import numpy as np
import polars as pl
import pytest
from pandera.errors import SchemaError, SchemaErrors

import fuzzyrules
from fuzzyrules.schemas import Dimensions, Itemsets, Rules, checking, results
from fuzzyrules.schemas.checking import check_table
from fuzzyrules.schemas.errors import BrokenTableError
from fuzzyrules.tasks.apriori import counting
from tests.paths import CHECKOUT, PAPER


@pytest.mark.parametrize(
    ("model", "stage"),
    [
        ("Rows", "rows"),
        ("Values", "rows"),
        ("Failures", "check"),
        ("Profile", "validate"),
        ("Dimensions", "qualify"),
        ("Items", "qualify"),
        ("Bitmaps", "encode"),
        ("Candidates", "level-1"),
        ("ShardCounts", "level-1"),
        ("Rules", "rules"),
        ("Itemsets", "publish"),
    ],
)
def test_a_stage_whose_table_is_bad_stores_nothing(model, stage, monkeypatch, store, tmp_path):
    def check_spoiled(schema, table):
        if schema.name == model:
            table = table.select(pl.lit(-1).alias(table.columns[0]))
        check_table(schema, table)

    monkeypatch.setattr(checking, "check_table", check_spoiled)
    settings = {"shard_rows": 5, "columns": {"A": {"nullable": False}}, "max_level": 2}
    with pytest.raises(BrokenTableError, match=f"The {model} table"):
        fuzzyrules.mine(PAPER, store=store, out=tmp_path / "out", **settings)
    assert not list(store.glob(f"stages/{stage}/*"))
    assert not list(tmp_path.glob("out/*"))


def test_a_count_that_goes_wrong_is_caught(monkeypatch, store):
    monkeypatch.setattr(counting, "count_shard", lambda _, job: np.full(len(job.items), 10**6))
    with pytest.raises(BrokenTableError, match="count_is_at_most"):
        fuzzyrules.mine(PAPER, store=store)
    assert not list(store.glob("stages/level-1/*"))


ODD_NAMES = pl.DataFrame(
    {
        "a": ["x", "É", "z"] * 4,
        "a b": ["x", "x", "Y"] * 4,
        "a=b": ["1", "10", "2"] * 4,
        "tags": [["q", "p"]] * 12,
    }
)


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        (ODD_NAMES, {"beta": 1}),
        (PAPER, {"beta": 1, "lambda_": 3, "significance": 1}),
        (PAPER, {"beta": 100}),
        (
            pl.DataFrame({"n": range(12), "k": list("aaaaaabbbbbb")}),
            {"columns": {"n": {"fuzzy": 3}}},
        ),
    ],
    ids=["odd names", "p-values", "empty", "fuzzy"],
)
def test_the_public_models_accept_published_files(source, settings, tmp_path):
    fuzzyrules.mine(source, out=tmp_path / "out", **settings)
    for model in (Rules, Itemsets, Dimensions):
        table = model.validate(
            pl.read_parquet(tmp_path / "out" / f"{model.__name__.lower()}.parquet")
        )
        assert table.height or settings == {"beta": 100}
        with pytest.raises(SchemaError):
            model.validate(table.drop(table.columns[-1], table.columns[1]))


@pytest.mark.parametrize("model", [Rules, Itemsets, Dimensions])
def test_the_public_models_accept_the_files_of_the_last_release(model):
    published = CHECKOUT / "tests" / "formats" / "1" / "published"
    assert model.validate(pl.read_parquet(published / f"{model.__name__.lower()}.parquet")).height


def test_a_lazy_validation_lists_every_fault_by_row():
    itemsets = fuzzyrules.mine(PAPER, lambda_=3, beta=[2, 2, 1.5]).itemsets
    bad = itemsets.with_columns(pl.col("items").list.reverse(), support=-1.0)
    with pytest.raises(SchemaErrors) as raised:
        results.Itemsets.validate(bad, lazy=True)
    assert dict(raised.value.failure_cases["check"].value_counts().rows()) == {
        "items_are_sorted_and_distinct": 6 + 2,  # those of levels 2 and 3
        "support_is_between_0_and_count": 14,
    }
