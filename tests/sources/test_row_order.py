"""A query that gives the same rows in another order."""

import random
import sqlite3
from contextlib import closing

import polars as pl
import pytest

import fuzzyrules
from tests.results import assert_same

ROWS = 300


@pytest.fixture
def shop(tmp_path):
    draw = random.Random(1)

    def row(number):
        basket = {f"p{draw.randrange(limit)}" for limit in (5, 20, 5000, 5000)}
        return number, *draw.choices("xyz", k=3), draw.randrange(1, 9), " ".join(sorted(basket))

    with closing(sqlite3.connect(path := tmp_path / "shop.db", isolation_level=None)) as database:
        database.execute("CREATE TABLE t (id, a, b, c, size, basket)")
        database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", map(row, range(ROWS)))
    return path


def query(order, columns="a, b, c"):
    return f"SELECT {columns} FROM t ORDER BY {order}"


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ("a, b, c", {"shard_rows": ROWS}),
        ("id, a, b, size", {"columns": {"size": {"fuzzy": 2}}}),
        ("a, b, c, size", {"row_weight": "size"}),
        ("a, basket", {"columns": {"basket": {"split": " "}}, "lambda_": 1000}),
    ],
    ids=["one shard", "degrees", "weights", "sparse"],
)
def test_the_order_does_not_change_the_result(shop, store, columns, settings):
    settings = {"lambda_": 4, "weighting": "none", "shard_rows": 110, "keep_runs": 1} | settings

    def mine(order, beta, **more):
        return fuzzyrules.mine(shop, query=query(order, columns), beta=beta, **settings, **more)

    first = mine("id", "10%", store=store)
    assert_same(mine("b, id DESC", "10%", store=store), first)
    assert_same(mine("a, c, id", "2%", store=store), mine("id", "2%"))
    assert fuzzyrules.verify(store=store).ok


def test_values_that_change_rows_are_counted_again(shop, store):
    for rows in ("('x', 'x'), ('y', 'y')", "('x', 'y'), ('y', 'x')"):
        settings = {"query": f"VALUES {rows}", "beta": 1, "weighting": "none"}
        assert_same(
            fuzzyrules.mine(shop, store=store, **settings), fuzzyrules.mine(shop, **settings)
        )


def test_rows_keep_the_numbers_that_this_runs_query_gave_them(shop, store, tmp_path):
    settings = {
        "columns": {"id": {"min": 1}}, "on_invalid": "quarantine", "shard_rows": 110,
        "store": store, "out": tmp_path / "out",
    }  # fmt: skip
    for order, row in (("id", 1), ("id DESC", ROWS)):
        fuzzyrules.mine(shop, query=query(order, "id, a, b"), **settings)
        assert pl.read_parquet(tmp_path / "out" / "failures.parquet")["row"].to_list() == [row]


def test_a_servers_shuffled_rows_are_no_new_rows(mariadb, store, tmp_path):
    mariadb.execute("CREATE TABLE t SELECT seq % 3 a, seq % 4 b, seq % 2 c FROM seq_1_to_300")
    for _ in range(2):
        result = fuzzyrules.mine(
            mariadb.url(), query=query("RAND()"), shard_rows=110, store=store, out=tmp_path / "out"
        )
    failed = [check["name"] for check in result.manifest["checks"] if not check["passed"]]
    assert failed == ["new_rows"]
