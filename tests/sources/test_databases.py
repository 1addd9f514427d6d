"""SQLite, PostgreSQL and MariaDB: queries, refusals, and a password that is never kept."""

import sqlite3
import traceback
from contextlib import closing
from pathlib import Path

import pytest

import fuzzyrules
from fuzzyrules.cli.main import main
from fuzzyrules.schemas.errors import SourceUnavailableError
from fuzzyrules.schemas.secrets import PARAMETERS_VARIABLE, PASSWORD_VARIABLE
from tests.sources.mariadb import PASSWORD as MARIADB_PASSWORD
from tests.sources.postgres import PASSWORD, SECRET, USER, Database, dropping_proxy, free_port
from tests.sources.reading import read, refusal

SHOP = """
    CREATE TABLE "Order lines" (item text, size integer);
    INSERT INTO "Order lines" VALUES ('tea', 1), ('jam', NULL);
    CREATE TABLE staff (name text);
"""
ORDERS = [["item", "size"], ["tea", "1"], ["jam", ""]]


@pytest.fixture(params=["sqlite", "postgresql", "mariadb"])
def shop(request, tmp_path):
    if request.param == "postgresql":
        database = request.getfixturevalue("database")
        database.execute(SHOP)
        return database.url()
    if request.param == "mariadb":
        server = request.getfixturevalue("mariadb")
        server.execute(SHOP.replace('"', "`"))
        return server.url() + "?sql_mode=ANSI_QUOTES"
    with closing(sqlite3.connect(path := tmp_path / "my shop #1?.db")) as connection:
        connection.executescript(SHOP)
    return path


def test_a_table_by_name_or_by_query(shop):
    assert read(shop, query="order LINES").table == ORDERS
    assert read(shop, query='-- all\nSELECT * FROM "Order lines";\n').table == ORDERS
    assert read(shop, query="SELECT 1 AS a, 2 AS a").columns == ["a", "a_2"]


def test_percent_signs_and_colons_stay_as_typed(shop):
    loaded = read(shop, query="SELECT '5% :a %s %(b)s %%; into' AS a WHERE 'tea' LIKE 't%'")
    assert loaded.rows == [["5% :a %s %(b)s %%; into"]]


def test_more_rows_than_one_fetch(shop):
    numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 999) "
    loaded = read(shop, query=numbers + "SELECT i FROM n")
    assert loaded.rows == [[str(number)] for number in range(1, 1000)]


def test_a_wrong_query_names_the_fix(shop):
    assert "needs --query, with SQL or a table's name: 'Order lines', 'staff'" in refusal(shop)
    assert "did you mean 'staff'" in refusal(shop, query="stuff")
    assert "colour" in refusal(shop, query="SELECT colour FROM staff")
    with pytest.raises(fuzzyrules.InputError, match="has no rows"):
        fuzzyrules.mine(shop, query="staff")


@pytest.mark.parametrize(
    "query",
    [
        'DELETE FROM "Order lines" RETURNING item',
        'SELECT 1; DELETE FROM "Order lines"',
        'SELECT 1; COMMIT; DELETE FROM "Order lines"',
    ],
)
def test_a_query_changes_nothing(shop, query):
    assert "refused the query" in refusal(shop, query=query)
    assert read(shop, query="Order lines").table == ORDERS


def test_postgresqls_own_types(database):
    database.execute("CREATE TYPE mood AS ENUM ('ok', 'sad')")
    spellings = {
        "2.50::numeric": "2.5",
        "'NaN'::float": "",
        "'x'::char(3)": "x",
        "'2024-01-31 12:00+02'::timestamptz": "2024-01-31 10:00:00Z",
        "'infinity'::date": "infinity",
        "'infinity'::timestamp": "infinity",
        "'90 minutes'::interval": "01:30:00",
        """'{"b": 1.0}'::jsonb""": '{"b":"1"}',
        "ARRAY[1, NULL, 2]": '["1","2"]',
        "ARRAY['ok', 'sad']::mood[]": '["ok","sad"]',
    }
    columns = ", ".join(f"{value} AS c{index}" for index, value in enumerate(spellings))
    loaded = read(database.url(), query=f"SELECT {columns}")
    assert loaded.rows == [list(spellings.values())]
    assert loaded.list_columns == loaded.columns[-2:]


def test_a_time_stamp_is_in_utc_whatever_the_sessions_zone(database, monkeypatch):
    monkeypatch.setenv("PGTZ", "Asia/Tokyo")
    monkeypatch.setenv("PYARROW_IGNORE_TIMEZONE", "1")  # as importing Pandera does
    loaded = read(database.url(), query="SELECT '2024-01-31 12:00+02'::timestamptz")
    assert loaded.rows == [["2024-01-31 10:00:00Z"]]


def test_a_lost_connection_may_be_tried_again(database):
    with pytest.raises(SourceUnavailableError, match="cannot be reached now"):
        read(database.url(), query="SELECT pg_terminate_backend(pg_backend_pid())")


@pytest.mark.parametrize("limit", [200, 100_000], ids=["in the handshake", "among the rows"])
def test_a_dropped_tls_connection_may_be_tried_again(database, limit):
    with dropping_proxy(database.port, limit) as port:
        url = Database(port).url() + "?sslmode=require"
        with pytest.raises(SourceUnavailableError, match=r"cannot be reached now \(.*SSL"):
            read(url, query="SELECT generate_series(1, 100000)")


def test_an_untrusted_certificate_is_not_tried_again(database):
    for parameters in ("sslrootcert=system", "sslrootcert=absent.crt"):
        url = f"{database.url()}?sslmode=verify-full&{parameters}"
        assert "refused the login" in refusal(url, query="SELECT 1")


@pytest.fixture
def command(tmp_path, monkeypatch, capfd, caplog):
    """Runs a command, and fails if the password is in its output, its log or any file."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level("DEBUG")

    def run(*arguments):
        code, said = main(arguments), "".join(capfd.readouterr())
        assert SECRET not in said + caplog.text
        for path in tmp_path.rglob("*"):
            assert SECRET not in path.name
            if path.is_file() and path.suffix != ".toml":
                assert SECRET.encode() not in path.read_bytes(), path
        return code, said

    return run


def test_the_password_is_in_nothing_that_a_run_leaves(database, command, monkeypatch):
    database.execute(SHOP)
    options = ["--query", "Order lines", "--direct", "--json", "--out", "out", "--max-level", "1"]
    bare = database.url(password=None)
    Path("job.toml").write_text(f'source = "{database.url()}"')
    unescaped = bare.replace("@", f":{PASSWORD}@")
    for source in (database.url(), unescaped, f"{bare}?password={PASSWORD}", "job.toml"):
        code, said = command("run", source, *options)
        assert code == 0
        assert bare in said
    assert "refused the login" in command("run", bare, *options)[1]
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert command("run", bare, *options)[0] == 0


def test_the_password_is_in_no_error(database, command):
    place = f"127.0.0.1:{database.port}"
    for source, told in {
        database.url(SECRET): "refused the login",
        database.url() + "_gone": "does not exist",
        database.url() + "?colour=red": "is not a valid URL",
        database.url(): "refused the query",
        f"nosuch://{USER}:{SECRET}@{place}/postgres": "is no URL of a known database",
        f"jdbc:postgresql://{place}/postgres?password={SECRET}": "is no URL of a known database",
        f"host=127.0.0.1 port={database.port} password={SECRET}": "is no URL",
        str(Path(database.url())): "is no URL",
    }.items():
        code, said = command("run", source, "--query", "SELECT nothing", "--direct")
        assert code == 2
        assert told in said
        with pytest.raises(fuzzyrules.FuzzyRulesError) as refused:
            fuzzyrules.mine(source, query="SELECT nothing")
        assert SECRET not in "".join(traceback.format_exception(refused.value))
    assert command(database.url())[0] == command("run", "t.csv", database.url())[0] == 2


def test_mariadbs_password_comes_from_the_url_or_the_environment(mariadb, command, monkeypatch):
    mariadb.execute("CREATE TABLE t (a int); INSERT INTO t VALUES (1), (1), (2)")
    options, bare = ["--direct", "--json", "--out", "out"], mariadb.url(password=None)
    unescaped = bare.replace("@", f":{MARIADB_PASSWORD}@")
    for source in (unescaped, f"{bare}?passwd={MARIADB_PASSWORD}"):
        code, said = command("run", source, *options)
        assert code == 0
        assert bare in said
    assert command("init", mariadb.url())[0] == 0
    (written,) = Path().glob("*.toml")
    assert SECRET not in written.read_text()
    assert f"give it in {PASSWORD_VARIABLE}" in written.read_text()
    assert "refused the login" in command("run", str(written), *options)[1]
    for variable, prefix in ((PASSWORD_VARIABLE, ""), (PARAMETERS_VARIABLE, "password=")):
        with monkeypatch.context() as patch:
            patch.setenv(variable, prefix + MARIADB_PASSWORD)
            assert command("run", str(written), *options, "--checks", "off")[0] == 0


def test_only_a_server_that_is_down_is_tried_again_and_no_error_has_a_secret(mariadb, command):
    down = f"127.0.0.1:{free_port()}"
    for source, told in {
        f"mysql://{USER}:{SECRET}@{down}/shop": "cannot be reached now",
        mariadb.url(SECRET): "refused the login",
        mariadb.url() + "_gone": "Unknown database",
        mariadb.url(): "refused the query",
        f"{mariadb.url()}?access_token={SECRET}": "is not a valid URL",
        f"mysql://{USER}:{SECRET}@127.0.0.1:port/shop": "is not a valid URL",
        mariadb.url(scheme="mysql+aiomysql"): "write mysql://",
        mariadb.url(scheme="mysql+nosuch"): "write mysql://",
        mariadb.url(scheme="mysql+cymysql"): "pip install cymysql",
        f"trino://{USER}@{down}/shop?access_token={SECRET}": "pip install trino",
        f"mssql+nosuch:///?odbc_connect=DSN%3Dshop%3BPWD%3D%7Ba%3B{SECRET}%7D": "DSN%3Dshop",
        str(Path(mariadb.url())): "is no URL",
    }.items():
        with pytest.raises(fuzzyrules.FuzzyRulesError, match=told) as refused:
            fuzzyrules.mine(source, query="SELECT nothing")
        assert isinstance(refused.value, SourceUnavailableError) == ("reached" in told)
        assert SECRET not in "".join(traceback.format_exception(refused.value))
        assert command("run", source, "--query", "SELECT nothing", "--direct")[0] == 2
