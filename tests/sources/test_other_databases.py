"""Databases that SQLAlchemy reaches: MariaDB, DuckDB, and PostgreSQL as a stand-in for others."""

import gc
import subprocess
import sys

import duckdb
import pytest
import sqlalchemy as sa

from fuzzyrules import InputError
from fuzzyrules.schemas.errors import SourceUnavailableError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.databases.generic import AnyDatabase
from tests.sources.postgres import SECRET, free_port
from tests.sources.reading import item_counts, opened, read, refusal, texts

ENDLESS = "SELECT seq FROM seq_1_to_10000000000"


def test_a_value_is_spelled_as_from_any_other_source(mariadb):
    cells = [
        ("DECIMAL(8, 2)", "2.50", "2.5"),
        ("FLOAT", "0.1", "0.1"),
        ("DOUBLE", "3", "3"),
        ("BOOLEAN", "TRUE", "true"),
        ("TINYINT", "1", "1"),
        ("BIGINT UNSIGNED", "18446744073709551615", "18446744073709551615"),
        ("BIT(1)", "0", "false"),
        ("BIT(12)", "49", "49"),
        ("DATE", "'2024-01-31'", "2024-01-31"),
        ("DATE", "'0000-00-00'", ""),
        ("DATETIME", "'0000-00-00'", ""),
        ("DATETIME(3)", "'2024-01-31 09:30:00.5'", "2024-01-31 09:30:00.5"),
        ("TIME", "'09:30'", "09:30:00"),
        ("TIME", "'-100:30'", "-100:30:00"),
        ("ENUM('ok', 'sad')", "'sad'", "sad"),
        ("SET('a', 'b')", "'b,a'", "a,b"),
        ("JSON", """'{"b": 1}'""", '{"b": 1}'),
        ("BLOB", "x'00ff'", "0x00ff"),
        ("TEXT", "'Zoë 🍵'", "Zoë 🍵"),
    ]
    kinds, values, spellings = zip(*cells, strict=True)
    columns = ", ".join(f"c{number} {kind}" for number, kind in enumerate(kinds))
    mariadb.execute(f"CREATE TABLE t ({columns}); INSERT INTO t VALUES ({', '.join(values)})")
    mariadb.execute("INSERT INTO t VALUES ()")
    loaded = read(mariadb.url())
    assert loaded.rows == [list(spellings), [""] * len(cells)]
    assert "zero dates of column 'c9'" in loaded.notes
    assert "rounds the FLOAT column 'c1'" in loaded.notes
    assert "add + 0" in refusal(mariadb.url(), query="SELECT MAX(c7) FROM t")
    mariadb.execute("UPDATE t SET c3 = 5")
    assert "`c3` + 0" in refusal(mariadb.url())


def test_decimals_stay_numbers_as_they_grow_from_batch_to_batch(mariadb):
    query = "SELECT CAST(seq / 8 AS DECIMAL(9, 3)) AS price FROM seq_1_to_160"
    settings = {"decimal": ",", "columns": {"price": {"cuts": [5]}}}
    assert sorted(item_counts(mariadb.url(), query=query, **settings).values()) == [40, 120]


def test_a_view_by_name_also_in_another_schema(mariadb):
    mariadb.execute("CREATE VIEW `50% off` AS SELECT 'tea' AS item")
    assert read(mariadb.url(scheme="mariadb")).rows == [["tea"]]
    assert read(mariadb.url().removesuffix("/shop"), query="shop.`50% off`").rows == [["tea"]]


def test_nothing_is_written_even_where_there_is_no_rollback(mariadb, tmp_path):
    mariadb.execute("""
        CREATE TABLE t (a int) ENGINE = MyISAM; INSERT INTO t VALUES (1);
        CREATE FUNCTION emptied() RETURNS int BEGIN DELETE FROM t; RETURN 0; END
    """)
    for query in ("SELECT emptied()", "DROP TABLE t", f"SELECT 1 INTO OUTFILE '{tmp_path}/out'"):
        assert "refused the query" in refusal(mariadb.url(), query=query)
    assert read(mariadb.url()).rows == [["1"]]
    assert not any(tmp_path.iterdir())


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_rows_stream_and_a_server_that_dies_among_them_may_be_tried_again(mariadb):
    left = opened(mariadb.url(), query=ENDLESS).batches
    assert texts(next(left)["seq"])[0] == "1"
    left.close()  # which must not wait for the other rows
    batches = opened(mariadb.url(), query=ENDLESS).batches
    mariadb.kill()
    with pytest.raises(SourceUnavailableError, match="cannot be reached now"):
        list(batches)
    gc.collect()


def test_any_other_dialect(database):
    def rows(query, url=None):
        url = (url or database.url()).replace("postgresql", "postgresql+psycopg")
        reading = AnyDatabase(url, Settings(query=query)).part().open()
        return reading.list_columns, [texts(batch[0]) for batch in reading.batches]

    database.execute("CREATE TABLE t (a int[]); INSERT INTO t VALUES ('{1, 2}'); CREATE SEQUENCE s")
    assert rows("t") == (["a"], [['["1","2"]']])
    late = "SELECT CASE WHEN i > 99 THEN ARRAY[i] END FROM generate_series(1, 100) i"
    for query, url, told in [
        (late, None, "holds arrays"),
        ("SELECT nextval('s')", None, "read-only"),
        ("t", database.url(SECRET), "refused the login"),
        ("t", f"postgresql://127.0.0.1:{free_port()}", "cannot be reached"),
        ("SELECT pg_terminate_backend(pg_backend_pid())", None, "cannot be reached"),
    ]:
        with pytest.raises(InputError, match=told):
            rows(query, url)


@pytest.fixture
def duckdb_file(tmp_path):
    with duckdb.connect(path := tmp_path / "shop.duckdb") as connection:
        connection.execute("""
            CREATE TABLE t (pair INT[2], tags TEXT[]); CREATE SEQUENCE s;
            INSERT INTO t SELECT NULL, NULL FROM range(70);
            INSERT INTO t VALUES ([1, 2], ['a']), ([2, 3], []);
            CREATE SCHEMA old; CREATE VIEW old.v AS SELECT 'tea' AS item
        """)
    return path


def test_duckdbs_arrays_are_multi_valued_and_its_schemas_are_found(duckdb_file):
    counts = item_counts(url := f"duckdb:///{duckdb_file}")
    assert counts == {("pair", "1"): 1, ("pair", "2"): 2, ("pair", "3"): 1, ("tags", "a"): 1}
    assert read(url, query="old.v").rows == [["tea"]]
    assert read("duckdb:///:memory:", query="SELECT 1").rows == [["1"]]


def test_a_duckdb_file_is_opened_read_only_and_never_made(duckdb_file, tmp_path):
    assert "read-only" in refusal(f"duckdb:///{duckdb_file}", query="SELECT nextval('s')")
    assert "There is no file" in refusal(f"duckdb:///{tmp_path}/shpo.duckdb", query="SELECT 1")
    assert list(tmp_path.iterdir()) == [duckdb_file]


def test_what_duckdb_cannot_open_read_only_is_still_read(duckdb_file, saved):
    csv = saved("a,b\n1,2\n")
    assert read(f"duckdb:///{csv}", query="FROM file").rows == [["1", "2"]]
    engine = sa.create_engine(url := f"duckdb:///{duckdb_file}", poolclass=sa.NullPool)
    with engine.connect():
        assert len(read(url).rows) == 72


def test_telling_a_database_from_other_urls_imports_no_sqlalchemy():
    program = """if True:
        import sys
        from fuzzyrules.schemas.secrets import is_database_url
        import fuzzyrules.sources.finding
        for scheme in "s3 gs abfs http file mysql mssql+pyodbc snowflake".split():
            print(int(is_database_url(f"{scheme}://a/b")), end="")
        print("", "sqlalchemy" in sys.modules)
    """
    assert subprocess.check_output([sys.executable, "-c", program]) == b"00000111 False\n"
