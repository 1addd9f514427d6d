"""With lookups, a run gives what it gives on the table that DuckDB has joined beforehand."""

import json
import pickle
import sqlite3
from datetime import datetime
from decimal import Decimal

import pandera.polars as pa
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.schemas.job import make_job
from tests.results import assert_same
from tests.tasks.shape.lookups.shop import SETTINGS, SHELVES, joined, lines, products

slow = pytest.mark.slow
SKU = {"product": {"rename": "sku"}}
SHAPES = [
    pytest.param({"shard_rows": 70}, marks=slow),
    {"group_by": "order", "where": "price > 2 AND floor = 'up'"},
    pytest.param({"columns": {"since": {"parts": ["weekday"]}, "price": {"fuzzy": 3}}}, marks=slow),
    pytest.param({"window": {"column": "since", "days": 3}, "missing_as_item": True}, marks=slow),
    pytest.param({"columns": {"products.name": {"rename": "brand"}}, "items": "tags"}, marks=slow),
    pytest.param({"where": "sku < 4", "row_weight": "sku", "columns": SKU}, marks=slow),
]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_result_is_that_of_the_joined_table(shop, shape):
    result = fuzzyrules.mine(shop.source, **shop.settings, **shape)
    assert_same(result, fuzzyrules.mine(shop.joined, **SETTINGS, **shape))
    assert result.rules.height
    assert fuzzyrules.verify(result, all=True).ok


@slow
def test_columns_of_every_type_and_name_keep_their_values(tmp_path):
    tokyo = pl.Series([datetime(2024, 1, 1, 23)] * 3).dt.replace_time_zone("Asia/Tokyo")
    columns = {
        "flag": [True, False, None],
        "enum": pl.Series(["x", " y", None], dtype=pl.Enum([" y", "x", "unused"])),
        "amount": [Decimal("1.50"), Decimal("2.25"), None],
        "float": pl.Series([0.1, float("nan"), 2], dtype=pl.Float32),
        "record": [{"a": 1}, {"a": 2}, None],
        "empty": [None] * 3,
        "at": tokyo,
        "list": [[1, 2], [], None],
        "^x.*$": ["a;b", "", "a"],
    }
    pl.DataFrame({"key": [0, 1, 2], **columns}).write_parquet(path := tmp_path / "all.parquet")
    table, rows = pl.DataFrame({"key": [2, 0, 9, 1, 0]}), pl.Series([2, 0, None, 1, 0])
    whole = table.to_dict() | {
        name: pl.Series("c", one).gather(rows) for name, one in columns.items()
    }
    settings = {"beta": 0.1, "max_level": 2, "where": "flag OR amount > 2 OR key > 1"}
    settings["columns"] = {"at": {"parts": ["hour"]}, "float": {"cuts": [0.1]}}
    result = fuzzyrules.mine(table, lookups={"all": {"source": path, "on": "key"}}, **settings)
    assert_same(result, fuzzyrules.mine(pl.DataFrame(whole), **settings))


def test_unmatched_rows_are_counted_in_a_note(shop):
    inspection = fuzzyrules.inspect(shop.source, lookups=shop.lookups)
    assert inspection.columns["dimension"].to_list() == shop.joined.columns
    keys = shop.joined["product"]
    assert (
        f"{keys.null_count() + (keys == 31).sum()} of 240 rows match no row of the lookup "
        f"'products', so its columns are missing in them: {keys.null_count()} have no key, and it "
        "lacks keys such as '31'."
    ) in inspection.notes


@slow
def test_contracts_and_a_schema_see_the_joined_columns(shop):
    schema = pa.DataFrameSchema({"price": pa.Column(float, pa.Check.lt(7), nullable=True)})
    rules = {"on_invalid": "quarantine", "max_invalid": 0.9, "schema": schema}
    rules["columns"] = {"floor": {"nullable": False}}
    failures = fuzzyrules.mine(shop.source, **shop.settings, **rules).failures
    second_day = failures.filter(pl.col("file").str.ends_with("day-02.csv"))["row"] - 1
    is_invalid = shop.joined[120:].select(pl.col("floor").is_null() | (pl.col("price") >= 7))
    assert sorted(set(second_day)) == is_invalid.to_series().arg_true().to_list()


@slow
def test_many_small_files_and_a_lookup_of_several_unlike_files(shop):
    for _ in range(20):
        shop.add_day(rows=6)
    shop.days[1].drop("product").write_csv(shop.source / "day-02.csv")
    shop.days[1] = shop.days[1].with_columns(product=pl.lit(None, pl.Int64))
    (folder := shop.folder / "products").mkdir()
    shop.products[:20].write_parquet(folder / "a.parquet")
    shop.products[20:].drop("tags", "price").write_csv(folder / "b.csv")
    shop.products = shop.products.with_columns(
        pl.when(pl.col("id") <= 20).then(pl.col("tags", "price"))
    )
    shop.lookups["products"]["source"] = folder
    assert_same(
        fuzzyrules.mine(shop.source, **shop.settings), fuzzyrules.mine(shop.joined, **SETTINGS)
    )


@slow
def test_a_toml_file_with_a_database_and_a_flag_that_replaces_one_lookup(shop, command):
    with sqlite3.connect(shop.folder / "shop.db") as database:
        database.execute("CREATE TABLE shelves (shelf TEXT, floor TEXT, secret TEXT)")
        database.executemany("INSERT INTO shelves VALUES (?, ?, 'x')", SHELVES.rows())
    (shop.folder / "shop.toml").write_text(
        'source = "lines"\n[lookups.products]\nsource = "gone.csv"\non = "id"\n'
        '[lookups.shelves]\nsource = "shop.db"\nquery = "shelves"\ndrop = "secret"\non = "SHELF"'
    )
    flag = 'products = { source = "shop/products.parquet", on = { product = "id" } }'
    code, out, _ = command("inspect", "shop/shop.toml", "--lookups", flag, "--json")
    assert code == 0
    assert [column["dimension"] for column in json.loads(out)["columns"]] == shop.joined.columns


def test_frames_and_passwords_stay_out_of_the_settings():
    url = "postgresql://ann:hush@127.0.0.1/shop"
    lookups = {"a": {"source": url, "on": "x"}, "b": {"source": SHELVES, "on": "x"}}
    job = make_job(SHELVES, {"lookups": lookups})
    assert job.settings.to_json()["lookups"] == {
        "a": {"source": "postgresql://ann@127.0.0.1/shop", "on": "x"},
        "b": {"source": None, "on": "x"},
    }
    assert b"hush" not in pickle.dumps(job.settings) + repr(job).encode()
    assert job.of_lookup("a").source == url
    assert job.of_lookup("b").source is SHELVES


@slow
def test_frames_serve_as_lookups_also_in_discover():
    lookups = {
        "products": {"source": products(), "on": {"product": "id"}},
        "shelves": {"source": SHELVES.to_pandas(), "on": "shelf"},
    }
    table = lines(1, 600).drop("order")
    result = fuzzyrules.discover(table, target="floor", lookups=lookups)
    assert result.rules.height
    assert_same(result, fuzzyrules.discover(joined(table, products()), target="floor"))


@pytest.mark.parametrize(
    ("lookup", "message"),
    [
        ({"on": "shelf"}, "needs both source and on"),
        ({"source": SHELVES, "on": []}, "on must be a column"),
        ({"source": SHELVES, "on": "shelf", "seperator": ";"}, "did you mean 'separator'"),
        ({"source": SHELVES, "on": "shelf", "skip_rows": -1}, "Lookup 's': skip_rows"),
        ({"source": SHELVES, "on": "shelve"}, "'shelve', which the table lacks"),
        ({"source": SHELVES, "on": "id"}, "'id', which the lookup lacks"),
        ({"source": SHELVES, "on": {"tags": "shelf"}}, "the key 'tags' holds lists"),
        ({"source": SHELVES.clear(), "on": "shelf"}, "has no rows"),
        ({"source": "gone.csv", "on": "shelf"}, "Lookup 's': There is no file"),
        ({"source": SHELVES, "on": "shelf", "query": "t"}, "lookups.s.query needs a SQLite file"),
        ("s.csv", "a name and a table"),
    ],
)
def test_a_wrong_lookup_is_refused_with_its_cause(lookup, message):
    with pytest.raises((fuzzyrules.SettingsError, fuzzyrules.InputError), match=message):
        fuzzyrules.inspect(products(), lookups={"s": lookup})
