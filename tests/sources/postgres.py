"""A PostgreSQL cluster of the tests' own, on loopback."""

import os
import pwd
import select
import shutil
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pytest

USER = "analyst"
SECRET = "Zq7xK2vTrw"
PASSWORD = f"p@s/s:{SECRET}?#"


@dataclass(frozen=True)
class Database:
    port: int

    def url(self, password=PASSWORD):
        login = f"{USER}:{quote(password, safe='')}" if password else USER
        return f"postgresql://{login}@127.0.0.1:{self.port}/postgres"

    def connect(self):
        import psycopg

        return psycopg.connect(self.url(), autocommit=True)

    def execute(self, sql):
        with self.connect() as connection:
            connection.execute(sql)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def dropping_proxy(port, limit):
    """Yield a port that forwards to the server, and hangs up once `limit` bytes have come back."""

    class Forwarder(socketserver.BaseRequestHandler):
        def handle(self):
            client, left = self.request, limit
            with socket.create_connection(("127.0.0.1", port)) as server:
                while left:
                    source = select.select([client, server], [], [])[0][0]
                    if not (data := source.recv(min(left, 1 << 16) if source is server else 4096)):
                        return
                    (client if source is server else server).sendall(data)
                    left -= len(data) if source is server else 0

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forwarder) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            yield proxy.server_address[1]
        finally:
            proxy.shutdown()


@pytest.fixture(scope="session")
def cluster():
    pytest.importorskip("psycopg", reason="the postgres extra is not installed")
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("PostgreSQL is not installed in /usr/lib/postgresql")
    # Not under pytest's folder, which only its owner may enter.
    folder, owner = Path(tempfile.mkdtemp(prefix="fuzzyrules-postgres-")), {}
    if os.geteuid() == 0:  # PostgreSQL refuses to run as root
        nobody = pwd.getpwnam("nobody")
        owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        os.chown(folder, nobody.pw_uid, nobody.pw_gid)

    def run(program, *arguments):
        command = [found[-1].with_name(program), "-D", "data", *arguments]
        subprocess.run(command, cwd=folder, check=True, timeout=120, **owner)

    port = free_port()
    options = f"-p {port} -h 127.0.0.1 -k '' -F -l"
    try:
        (folder / "password").write_text(PASSWORD)
        (folder / "password").chmod(0o644)
        login = ["-U", USER, "--pwfile=password", "--auth=scram-sha-256"]
        run("initdb", *login, "--no-sync", "--encoding=UTF8", "--locale=C")
        certificate = ["-out", "data/server.crt", "-keyout", "data/server.key"]
        subprocess.run(
            ["openssl", "req", "-x509", "-nodes", "-subj", "/CN=tests", *certificate],
            cwd=folder, check=True, capture_output=True, **owner,
        )  # fmt: skip
        run("pg_ctl", "start", "--wait", "--log=log", "-o", options)
        try:
            yield Database(port)
        finally:
            run("pg_ctl", "stop", "--mode=immediate")
    finally:
        shutil.rmtree(folder)


@pytest.fixture
def database(cluster, monkeypatch):
    """The cluster with no table in it, and none of the user's own connection settings."""
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PGPASSFILE", "no-such-file")
    cluster.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return cluster
