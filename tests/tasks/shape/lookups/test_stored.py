"""A lookup is stored with its run, and a night pays only for what has changed."""

import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fuzzyrules
from tests.results import assert_same, per_level
from tests.tasks.shape.lookups.shop import SETTINGS, joined, lines, products

slow = pytest.mark.slow


@slow
def test_a_run_needs_no_source_afterwards(shop):
    result = fuzzyrules.mine(shop.source, **shop.settings)
    expected = fuzzyrules.mine(shop.joined, **SETTINGS)
    shutil.rmtree(shop.folder)
    assert fuzzyrules.gc(keep_last=1, store=shop.store)["removed_entries"] == []

    rows = fuzzyrules.why("floor=down", result, rows=True).rows
    assert (
        rows["cells"]
        .struct["product"]
        .cast(int)
        .equals(shop.joined.filter(floor=pl.lit("down"))["product"])
    )
    new = lines(9).drop("name")  # the lookup's column is still named products.name
    whole = joined(lines(9), products()).drop("name")
    assert_frame_equal(fuzzyrules.evaluate(new, result), fuzzyrules.evaluate(whole, expected))
    assert_same(
        fuzzyrules.rerun(result, where="price > 2"),
        fuzzyrules.mine(shop.joined, **SETTINGS, where="price > 2"),
    )


@slow
def test_apply_takes_rows_with_the_key_or_the_columns_or_a_newer_lookup(shop):
    result = fuzzyrules.mine(shop.source, **shop.settings)
    expected = fuzzyrules.mine(shop.joined, **SETTINGS)
    shop.stock(products(31))
    bought = lines(9, products=[1, 2, 31])
    stored, newer = (joined(bought, products(count)) for count in (30, 31))
    assert not fuzzyrules.apply(stored, expected).equals(fuzzyrules.apply(newer, expected))
    for new, given, whole in [
        (bought, {}, stored),
        (newer, {}, newer),
        (newer.drop("product"), {}, newer),
        (bought, {"lookups": shop.lookups}, newer),
    ]:
        assert_frame_equal(
            fuzzyrules.apply(new, result, **given), fuzzyrules.apply(whole, expected)
        )


@slow
def test_a_night_counts_only_the_shards_whose_matches_changed(shop):
    def night():
        result = fuzzyrules.mine(shop.source, **shop.settings | {"beta": 0.5, "max_level": 1})
        stage = next(stage for stage in result.manifest["stages"] if stage["name"] == "encode")
        return result, set(stage["entries"])

    _, first = night()
    shop.add_day(products=[1, 40, 41])
    shop.stock(products(41).filter(pl.col("id") != 31).reverse())
    plan = fuzzyrules.dry_run(shop.source, **shop.settings)
    assert (plan[0]["name"], plan[0]["reused"]) == ("load", False)
    _, second = night()
    assert len(second - first) == 1

    shop.stock(shop.products.with_columns(pl.when(pl.col("id") != 40).then("shelf")))
    assert fuzzyrules.dry_run(shop.source, **shop.settings)[0]["reason"] == (
        "the lookup products changed"
    )
    result, third = night()
    assert len(third - second) == 1
    assert_same(result, fuzzyrules.mine(shop.joined, **SETTINGS | {"beta": 0.5, "max_level": 1}))


@slow
def test_a_new_product_recounts_no_old_shard(shop):
    settings = shop.settings | {"beta": 0.5, "include": ["name", "floor"]}
    fuzzyrules.mine(shop.source, **settings)
    shop.add_day(products=[40])
    shop.stock(products(40).filter(pl.col("id") != 31))
    assert per_level(fuzzyrules.mine(shop.source, **settings), "shards_counted")[1] == 1


@slow
def test_a_rerun_reads_only_a_lookup_that_is_given_anew(shop):
    first = fuzzyrules.mine(shop.source, **shop.settings)
    shutil.rmtree(shop.folder)
    newer = {"products": {"source": products(31), "on": {"product": "id"}}}
    second = fuzzyrules.rerun(first, lookups=newer)
    whole = joined(pl.concat(shop.days), products(31))
    assert_same(second, fuzzyrules.mine(whole, **SETTINGS))
    assert_same(fuzzyrules.rerun(second), second)
    bare = fuzzyrules.rerun(second, lookups=None)
    assert bare.dimensions["dimension"].to_list() == ["order", "product", "name"]


@slow
def test_a_damaged_lookup_is_read_again_unless_it_has_changed(shop):
    result = fuzzyrules.mine(shop.source, **shop.settings)
    shard = shop.store / "stages/rows" / result.manifest["lookups"]["products"][0]["shards"][0]
    shutil.rmtree(shard)
    assert not fuzzyrules.verify(result).ok
    assert_same(fuzzyrules.rerun(result), result)
    shutil.rmtree(shard)
    shop.stock(products(31))
    with pytest.raises(fuzzyrules.InputError, match="no longer stored, and has changed"):
        fuzzyrules.rerun(result)


@slow
def test_the_checks_pass_a_usual_night_and_hold_one_whose_lookup_is_cut_short(shop, tmp_path):
    settings = shop.settings | {"out": tmp_path / "out", "checks": "hold", "keep_runs": 1}
    fuzzyrules.mine(shop.source, **settings)
    shop.add_day()
    shop.stock(products(31))
    assert fuzzyrules.mine(shop.source, **settings).manifest["baseline_run"]
    shop.add_day()
    shop.lookups["shelves"]["separator"] = ","
    assert fuzzyrules.mine(shop.source, **settings).manifest["baseline_run"]
    shop.add_day()
    shop.stock(products(40)[35:])
    with pytest.raises(fuzzyrules.HeldError, match="'price' is no longer mined"):
        fuzzyrules.mine(shop.source, **settings)


@slow
def test_apply_needs_neither_a_store_nor_its_old_place(shop, tmp_path):
    expected = fuzzyrules.apply(
        joined(lines(9), products()), fuzzyrules.mine(shop.joined, **SETTINGS)
    )
    shop.lookups["products"]["source"] = products()
    storeless = fuzzyrules.mine(shop.source, **shop.settings | {"store": None})
    fuzzyrules.mine(shop.source, **shop.settings)
    shutil.rmtree(shop.folder)
    assert_frame_equal(fuzzyrules.apply(lines(9), storeless), expected)
    moved = shop.store.rename(tmp_path / "moved")
    assert_frame_equal(fuzzyrules.apply(lines(9), store=moved), expected)


@slow
def test_a_changed_lookup_shows_in_a_diff_and_makes_no_old_row_new(shop, tmp_path):
    settings, source = shop.settings | {"out": tmp_path / "out"}, tmp_path / "growing.csv"
    shop.days[0].write_csv(source)
    first = fuzzyrules.mine(source, **settings)
    pl.concat(shop.days).write_csv(source)
    shop.stock(products().with_columns(pl.col("price") + 1))
    second = fuzzyrules.mine(source, **settings)
    assert second.manifest["recent_new_rows"] == [len(shop.days[1])]
    changed = [change["name"] for change in fuzzyrules.diff(first, second).inputs]
    assert changed == [str(source), str(shop.folder / "products.parquet")]
    with pytest.raises(fuzzyrules.SettingsError, match="holds the rows themselves"):
        fuzzyrules.export(shop.folder / "shelves.csv", second)
