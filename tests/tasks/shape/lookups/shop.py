"""A small shop in three tables, and the one table that DuckDB makes of them."""

import random
from datetime import date, timedelta

import duckdb
import polars as pl

SETTINGS = {"beta": 3, "max_level": 2, "weighting": "none", "min_confidence": 0.3}
JOINED = """
    SELECT lines.*, products.name AS "products.name", products.* EXCLUDE (id, name),
        shelves.* EXCLUDE (shelf)
    FROM (SELECT *, row_number() OVER () AS position FROM lines) AS lines
    LEFT JOIN products ON product = products.id
    LEFT JOIN shelves USING (shelf)
    ORDER BY position
"""


def lines(day, rows=120, products=(*range(1, 32), None)):
    """No table has the product 31."""
    draw = random.Random(day).choice
    return pl.DataFrame(
        {
            "order": [1000 * day + row // 3 for row in range(rows)],
            "product": [draw(products) for _ in range(rows)],
            "name": [draw(["Ann", "Bo"]) for _ in range(rows)],
        }
    )


def products(count=30):
    ids = range(1, count + 1)
    return pl.DataFrame(
        {
            "id": ids,
            "name": [f"brand {n % 3}" for n in ids],
            "shelf": [None if n == 5 else "ABCD"[n % 4] for n in ids],
            "price": [1.5 * (n % 6) for n in ids],
            "since": [date(2024, 1, 1) + timedelta(n % 5) for n in ids],
            "tags": [["new", "bio", "sale"][: n % 4] for n in ids],
        }
    )


SHELVES = pl.DataFrame({"shelf": ["A", "B", "C"], "floor": ["up", "down", "up"]})


def joined(lines, products, shelves=SHELVES):
    with duckdb.connect() as database:
        for name, table in {"lines": lines, "products": products, "shelves": shelves}.items():
            database.register(name, table.to_arrow())
        return pl.DataFrame(database.sql(JOINED).to_arrow_table()).drop("position")


class Shop:
    def __init__(self, folder):
        self.folder, self.days, self.store = folder / "shop", [], folder / "store"
        (self.folder / "lines").mkdir(parents=True)
        self.source = self.folder / "lines"
        self.stock(products())
        SHELVES.write_csv(self.folder / "shelves.csv")
        self.lookups = {
            "products": {"source": self.folder / "products.parquet", "on": {"product": "id"}},
            "shelves": {"source": self.folder / "shelves.csv", "on": "shelf"},
        }
        self.settings = {**SETTINGS, "lookups": self.lookups, "store": self.store}
        self.add_day()
        self.add_day()

    def stock(self, table):
        self.products = table
        table.write_parquet(self.folder / "products.parquet")

    def add_day(self, **options):
        self.days.append(lines(len(self.days) + 1, **options))
        self.days[-1].write_csv(self.source / f"day-{len(self.days):02}.csv")

    @property
    def joined(self):
        return joined(pl.concat(self.days), self.products)
