"""An S3 server of the tests' own, SeaweedFS, on loopback. Mark its tests `xdist_group("s3")`."""

import http.client
import http.server
import json
import os
import shutil
import socket
import subprocess
import threading
import time
import uuid
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

KEY = "AKIANIGHTLYMINER"
SECRET = "Vb8nQ4sLw2/Hc7+TzXe"
READER_KEY = "AKIAREADSONLY"
"""With the same secret, it may list and read but not write."""
_GRPC_OFFSET = 10_000  # each of the server's ports also takes this one above it
_START_SECONDS = 90


def _free_ports(count):
    """Pick ports that are free along with their twins, below those that clients are given."""
    ports, start = [], 12_000 + os.getpid() % 2_000 * 4
    for port in range(start, start + 1_000):
        with suppress(OSError), ExitStack() as probes:
            for taken in (port, port + _GRPC_OFFSET):
                probes.enter_context(socket.create_server(("127.0.0.1", taken)))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise OSError("no free ports")


def client_environment(endpoint, folder):
    """All that a client needs, so that it asks no metadata address and reads no user's file."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_MAX_ATTEMPTS": "1",
        "AWS_CONFIG_FILE": str(folder / "no-config"),
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "no-credentials"),
    }


class Server:
    def __init__(self, folder: Path):
        import s3fs

        self.folder, self._started = folder, []
        self.ports = dict(zip(("master", "volume", "filer", "s3"), _free_ports(4), strict=True))
        self.endpoint = f"http://127.0.0.1:{self.ports['s3']}"
        self.environment = client_environment(self.endpoint, folder)
        self.files = s3fs.S3FileSystem(
            key=KEY,
            secret=SECRET,
            endpoint_url=self.endpoint,
            client_kwargs={"region_name": "us-east-1"},
            config_kwargs={"retries": {"total_max_attempts": 1}},
            use_listings_cache=False,
        )
        rights = {KEY: ["Admin", "Read", "Write", "List"], READER_KEY: ["Read", "List"]}
        identities = [
            {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": may}
            for key, may in rights.items()
        ]
        (folder / "keys.json").write_text(json.dumps({"identities": identities}))

    def start_storage(self):
        """Start what holds the objects. It takes no writes for 15 s, so it is never restarted."""
        self.storage = self._weed(
            "server", "-ip=127.0.0.1", "-master.telemetry=false", "-filer", "-dir=.",
            "-volume.max=100", "-master.volumeSizeLimitMB=256", "-volume.minFreeSpace=0",
            *(f"-{name}.port={self.ports[name]}" for name in ("master", "volume", "filer")),
        )  # fmt: skip

    def start(self):
        """Start the process that speaks S3, and wait until it takes objects."""
        self.gateway = self._weed(
            "s3", f"-port={self.ports['s3']}", "-port.iceberg=0", "-config=keys.json",
            f"-filer=127.0.0.1:{self.ports['filer']}",
        )  # fmt: skip
        deadline = time.monotonic() + _START_SECONDS
        while not self._takes_objects():
            has_ended = (self.storage.poll(), self.gateway.poll()) != (None, None)
            if has_ended or time.monotonic() > deadline:
                pytest.fail(f"weed did not start:\n{(self.folder / 'log').read_text()[-2000:]}")
            time.sleep(0.1)

    def stop(self):
        self.gateway.kill()
        self.gateway.wait()

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()

    def _weed(self, service, *flags):
        command = ["weed", service, "-ip.bind=127.0.0.1", *flags]
        with (self.folder / "log").open("ab") as log:
            self._started.append(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        return self._started[-1]

    def _takes_objects(self):
        from botocore.exceptions import BotoCoreError

        with suppress(OSError, BotoCoreError):
            self.files.makedirs("tests", exist_ok=True)
            for _ in range(2):  # the very first write gets through before the 15 s are over
                self.files.pipe_file("tests/ready", b"ready")
            return self.files.cat_file("tests/ready") == b"ready"
        return False


@dataclass(frozen=True)
class Bucket:
    """A test's own prefix in the bucket `tests`. A new bucket would cost the server new volumes."""

    server: Server
    url: str

    def put(self, key, content):
        """Write text or bytes to an object, and return its URL."""
        content = content.encode() if isinstance(content, str) else content
        self.server.files.pipe_file(f"{self.url}/{key}", content)
        return f"{self.url}/{key}"

    def upload(self, folder, key):
        """Copy the files in and below a folder, and return the URL of their prefix."""
        files = (path for path in Path(folder).rglob("*") if path.is_file())
        contents = {f"{self.url}/{key}/{p.relative_to(folder)}": p.read_bytes() for p in files}
        self.server.files.pipe(contents, batch_size=8)
        return f"{self.url}/{key}"

    def get(self, key):
        return self.server.files.cat_file(f"{self.url}/{key}")

    def keys(self, below=""):
        names = self.server.files.find(f"{self.url}/{below}")
        return sorted(f"s3://{name}".removeprefix(f"{self.url}/") for name in names)


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    pytest.importorskip("s3fs", reason="the s3 extra is not installed")
    if shutil.which("weed") is None:
        pytest.skip("SeaweedFS's weed is not on PATH; conda-forge has it as seaweedfs")
    server = Server(tmp_path_factory.mktemp("s3"))
    try:
        with pytest.MonkeyPatch.context() as patch:
            point_clients_at(server.environment, patch)
            server.start_storage()
            server.start()
        yield server
    finally:
        server.close()


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty prefix, with every S3 client of this process and its children set to the server."""
    point_clients_at(s3_server.environment, monkeypatch)
    return Bucket(s3_server, f"s3://tests/{uuid.uuid4().hex[:8]}")


@pytest.fixture
def mark_folder(bucket, monkeypatch):
    """Puts an empty object that has a folder's name, for clients that only read.

    S3 holds both `a` and `a/b`, but SeaweedFS cannot. So the object is stored as `a.marker`, and
    clients go through a proxy that shows it as `a`.
    """
    marked = set()

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = 200, {"ETag": '"empty"', "Content-Length": "0"}, b""
            if self.path not in marked:
                port = bucket.server.ports["s3"]
                with closing(http.client.HTTPConnection("127.0.0.1", port)) as server:
                    server.request(self.command, self.path, headers=self.headers)
                    reply = server.getresponse()
                    status, headers = reply.status, dict(reply.headers)
                    body = reply.read().replace(b".marker</Key>", b"</Key>")
            if self.command == "GET":
                headers.pop("Transfer-Encoding", None)
                headers["Content-Length"] = str(len(body))
            self.send_response_only(status)
            for header in (headers | {"Connection": "close"}).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_HEAD = do_GET

    def mark(key):
        marked.add(bucket.put(f"{key}.marker", b"").removeprefix("s3:/").removesuffix(".marker"))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{proxy.server_port}")
        yield mark
        proxy.shutdown()


def point_clients_at(environment, patch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        patch.delenv(name)
    for name, value in environment.items():
        patch.setenv(name, value)
