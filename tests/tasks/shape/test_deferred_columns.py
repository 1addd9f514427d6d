"""Lists that are not mined are not grouped, and nothing that a user sees differs for that."""

import random
from datetime import date

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.audit.exporting import export_stages
from fuzzyrules.tasks.stored import StoredRun
from tests.results import assert_same, per_level, recomputed

ORDERS = {"group_by": "order", "items": "product", "weighting": "none", "beta": 3, "max_level": 2}
LISTS = ["day", "price", "shelf", "size"]


def order_lines():
    """Orders whose lines are scattered, with cells that are missing or differ only in case."""
    draw = random.Random(0).choice
    orders = [draw(range(30)) for _ in range(90)]
    return pl.DataFrame(
        {
            "order": order,
            "product": draw("abcd"),
            "price": draw([0.5, 2.0, None, None]),
            "shelf": draw(["top", "Top", "low", None]),
            "size": draw([1, 2, 3]),
            "day": date(2024, 3, draw([1, 2])),
            "shop": draw([f"s{order % 3}", f"S{order % 3}", None]),
        }
        for order in orders
    )


@pytest.mark.parametrize("where", [None, "size < 3"])
def test_a_deferred_column_has_its_facts_and_comes_back_from_the_store(tmp_path, store, where):
    lines, source = order_lines(), tmp_path / "lines.parquet"
    lines.write_parquet(source)
    given = ORDERS | {"fold_case": True, "missing_as_item": True, "shard_rows": 50, "where": where}
    whole = fuzzyrules.mine(source, store=tmp_path / "whole", **given)
    result = fuzzyrules.mine(source, store=store, include="product", **given)
    source.unlink()
    fuzzyrules.gc(keep_last=1, store=store)

    run = StoredRun.open(store)
    stored = [entry for entry in run.entries("validate") if "rows.parquet" in entry.hashes]
    assert stored[0].facts["columns"] == ["order", "product", "shop"]
    lines = lines.sql(f"select * from self where {where or 'true'}")
    lines = lines.with_columns(pl.col(pl.String).str.to_lowercase())
    for column in result.manifest["dimensions"]:
        cells = pl.col(column["dimension"]).drop_nulls()
        sizes = lines.group_by("order").agg(size=cells.n_unique())["size"]
        assert column["missing"] == (sizes == 0).sum()
        assert column["multi_valued"] == (sizes > 1).any()
        assert column["cardinality"] == lines.select(cells.n_unique()).item() + (sizes == 0).any()
    assert fuzzyrules.verify(store=store, all=True).problems == []
    shown = (fuzzyrules.show(one, stage="validate").rows for one in (result, whole))
    assert next(shown).equals(next(shown))
    assert_same(fuzzyrules.rerun(store=store, include=[]), whole)


def test_a_deferred_column_is_exported_as_a_mined_one_is(tmp_path):
    exported = []
    for name, exclude in {"deferred": LISTS, "mined": []}.items():
        store = tmp_path / name
        fuzzyrules.mine(order_lines(), store=store, exclude=exclude, shard_rows=50, **ORDERS)
        folder = export_stages(StoredRun.open(store), tmp_path / f"{name}-stages")
        exported.append([pl.read_parquet(folder / file) for file in ("rows", "profile.parquet")])
    for deferred, mined in zip(*exported, strict=True):
        assert deferred.equals(mined)


def test_excluding_a_column_of_groups_counts_nothing_again(store):
    fuzzyrules.mine(order_lines(), store=store, **ORDERS)
    result = fuzzyrules.rerun(store=store, exclude="size")
    assert per_level(result, "counted")[1] == 0
    assert recomputed(result)["validate"].startswith("exclude")


@pytest.mark.parametrize(
    "cells",
    [
        pl.Series([2**63 - 1, None, -(2**63), 2**53 + 1]),
        pl.Series([2**64 - 1, None, 0, 7], dtype=pl.UInt64),
        pl.Series([0.1 + 0.2, None, -float("inf"), 5e-324]),
        pl.Series([1e22, 1e19, 123456789.125, 1.7976931348623157e308]),
    ],
)
def test_numbers_keep_every_digit_in_their_groups(store, cells):
    fuzzyrules.mine(pl.DataFrame({"order": range(4), "n": cells}), store=store, group_by="order")
    run = StoredRun.open(store)
    (reader,) = run.table.readers(run.store)
    assert reader.frame(["n"])["n"].equals(cells, check_dtypes=True)
