"""Seeded conditions give the rows that DuckDB gives, or are refused."""

import duckdb
import polars as pl
import pytest

import fuzzyrules
from tests.tasks.shape.conditions import ZONE, StoredTable, seeded_conditions, seeded_table

TABLE = seeded_table()
# A CSV file has only one type for fractions, and none for durations.
AS_IN_CSV = TABLE.drop("wait").with_columns(pl.col("m", "single").cast(pl.Float64))


def duckdb_rows(table):
    """Return a function from a condition to its rows, or to None if DuckDB refuses it."""
    connection = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
    connection.execute(f"SET timezone = '{ZONE}'")
    connection.register("given", table.to_arrow())
    # DuckDB refuses to overflow, so it has an answer to check only with wider integers.
    widened = "small::INT AS small, u::INT AS u, big::HUGEINT AS big"
    widened += ", t::TIME AS t, ms::TIMESTAMP AS ms"  # in microseconds, as a literal is
    connection.execute(f"CREATE TABLE cases AS SELECT * REPLACE ({widened}) FROM given")

    def rows(condition):
        try:
            query = f"SELECT id FROM cases WHERE {condition}\nORDER BY id"
            return [number for (number,) in connection.execute(query).fetchall()]
        except duckdb.Error:
            return None

    return rows


def saved(table, path):
    if path.suffix == ".parquet":
        table.write_parquet(path)
    else:
        table.with_columns(pl.col("z").dt.strftime("%FT%T%.f%:z")).write_csv(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "table", "seed"),
    [("t.parquet", TABLE, 1), ("t.csv", AS_IN_CSV, 2)],
    ids=["typed", "text"],
)
def test_seeded_conditions(tmp_path, store, name, table, seed):
    stored, expected = StoredTable(saved(table, tmp_path / name), store), duckdb_rows(table)
    answers = {condition: expected(condition) for condition in seeded_conditions(200, seed)}
    answers = {condition: rows for condition, rows in answers.items() if rows is not None}
    wrong, refused = [], []
    for condition, rows in answers.items():
        try:
            if stored.rows(condition) != rows:
                wrong.append(condition)
        except fuzzyrules.SettingsError as error:
            refused.append(str(error))
    assert wrong == []
    assert sum(0 < len(rows) < table.height for rows in answers.values()) >= 150
    assert len(refused) <= 0.04 * len(answers), refused
