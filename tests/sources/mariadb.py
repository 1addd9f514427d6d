"""A MariaDB server of the tests' own, on loopback."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote

import pytest

from fuzzyrules.schemas.secrets import PARAMETERS_VARIABLE, PASSWORD_VARIABLE
from tests.sources import postgres
from tests.sources.postgres import USER, free_port

PASSWORD = f"{postgres.PASSWORD}é€"


class MariaDB:
    def __init__(self, program, folder):
        self.port, self.process, self._folder = free_port(), None, folder
        (folder / "data").mkdir()
        self._command = [
            program, "--no-defaults", f"--datadir={folder}/data", f"--tmpdir={folder}",
            "--innodb-log-file-size=4M", "--innodb-flush-log-at-trx-commit=0",
            *(["--user=root"] if os.geteuid() == 0 else []),
        ]  # fmt: skip

    def install(self, installer):
        subprocess.run(
            [installer, *self._command[1:], "--skip-test-db"],
            check=True, timeout=120, stdout=subprocess.DEVNULL,
        )  # fmt: skip
        grant = f"GRANT ALL ON *.* TO {USER}@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'"
        (self._folder / "login.sql").write_bytes(f"SET NAMES utf8mb4;\n{grant};".encode())

    def start(self):
        import pymysql

        place = [f"--port={self.port}", "--bind-address=127.0.0.1", "--socket=socket"]
        files = [f"--init-file={self._folder}/login.sql", f"--log-error={self._folder}/log"]
        self.process = subprocess.Popen([*self._command, *place, *files, "--skip-name-resolve"])
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(pymysql.OperationalError):
                return self.execute("CREATE DATABASE IF NOT EXISTS shop", database=None)
            time.sleep(0.05)
        raise RuntimeError((self._folder / "log").read_text())

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def url(self, password=PASSWORD, scheme="mysql"):
        login = f"{USER}:{quote(password, safe='')}" if password else USER
        return f"{scheme}://{login}@127.0.0.1:{self.port}/shop"

    def execute(self, sql, database="shop"):
        import pymysql

        connection = pymysql.connect(
            host="127.0.0.1", port=self.port, user=USER, password=PASSWORD.encode(),
            database=database, autocommit=True, ssl_disabled=True,
            client_flag=pymysql.constants.CLIENT.MULTI_STATEMENTS,
        )  # fmt: skip
        with closing(connection), connection.cursor() as cursor:
            cursor.execute(sql.strip())


@pytest.fixture(scope="session")
def mariadb_server():
    pytest.importorskip("pymysql", reason="the mysql extra is not installed")
    path = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
    program, installer = (shutil.which(n, path=path) for n in ("mariadbd", "mariadb-install-db"))
    if not (program and installer):
        pytest.skip("MariaDB is not installed (Debian's mariadb-server)")
    with tempfile.TemporaryDirectory(prefix="fuzzyrules-mariadb-") as folder:
        server = MariaDB(program, Path(folder))
        try:
            server.install(installer)
            server.start()
            yield server
        finally:
            server.kill()


@pytest.fixture
def mariadb(mariadb_server, monkeypatch):
    """The server with no table in it, and none of the user's own secrets."""
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    monkeypatch.delenv(PARAMETERS_VARIABLE, raising=False)
    if mariadb_server.process.poll() is not None:
        mariadb_server.start()
    mariadb_server.execute("DROP DATABASE shop; CREATE DATABASE shop CHARACTER SET utf8mb4")
    return mariadb_server
