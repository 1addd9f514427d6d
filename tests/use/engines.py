"""Running exported SQL on a Polars table in each database."""

import sqlite3
from contextlib import closing

import duckdb
import polars as pl

from fuzzyrules.schemas.names import quoted

TYPES = {
    pl.String: "TEXT",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE PRECISION",
    pl.Float32: "REAL",
    pl.Boolean: "BOOLEAN",
    pl.Date: "DATE",
    pl.Decimal: "DECIMAL(18, 3)",
}


def _create(rows):
    columns = (f"{quoted(name)} {TYPES[kind.base_type()]}" for name, kind in rows.schema.items())
    return f"CREATE TABLE new_rows ({', '.join(columns)})"


def _answer(cursor):
    names = [column[0] for column in cursor.description]
    table = pl.DataFrame(cursor.fetchall(), names, orient="row", infer_schema_length=None)
    return table.sort("fuzzyrules_row")


def in_duckdb(query, rows):
    with duckdb.connect() as connection:
        connection.register("new_rows", rows.to_arrow())
        return _answer(connection.execute(query))


def in_sqlite(query, rows):
    # SQLite has no such types, and gives the text of a number the type of its column.
    cells = rows.cast(
        {pl.Float32: pl.String, pl.Date: pl.String, pl.selectors.decimal(): pl.String}
    )
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute(_create(rows))
        places = ", ".join("?" * rows.width)
        connection.executemany(f"INSERT INTO new_rows VALUES ({places})", cells.rows())
        return _answer(connection.execute(query))


def in_postgres(database, query, rows):
    with database.connect() as connection:
        connection.execute(f"DROP TABLE IF EXISTS new_rows; {_create(rows)}")
        with connection.cursor().copy("COPY new_rows FROM STDIN") as copy:
            for row in rows.iter_rows():
                copy.write_row(row)
        return _answer(connection.execute(query))
