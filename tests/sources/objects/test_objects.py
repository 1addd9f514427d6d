"""Objects as a source, on a real S3 server. The same files in a folder give the expected result."""

import gzip
import json
import logging
import re
import sqlite3
import sys
import tempfile
import tomllib
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import InputError, SettingsError
from fuzzyrules.schemas.errors import SourceUnavailableError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.finding import find_parts
from tests.results import assert_same
from tests.sources.objects.s3 import KEY, SECRET

pytestmark = pytest.mark.xdist_group("s3")
MINING = {"beta": "5%", "weighting": "none"}


def day(number, rows=12):
    lines = (f"{'ab'[n % 2]},{'xyz'[(n * n + number) % 3]},{number}-{n}\n" for n in range(rows))
    return "shop,item,id\n" + "".join(lines)


@pytest.fixture
def downloads(caplog):
    """The keys that s3fs asks the server for, from its log. `before` is called ahead of each."""

    class Downloads(logging.Handler):
        def __init__(self):
            super().__init__()
            self.keys, self.before = [], lambda key: None

        def emit(self, record):
            if found := re.match(r"CALL: get_object .*'Key': '\w+/([^']*)'", record.getMessage()):
                self.keys.append(found[1])
                self.before(found[1])

    caplog.set_level(logging.DEBUG, "s3fs")
    logging.getLogger("s3fs").addHandler(handler := Downloads())
    yield handler
    logging.getLogger("s3fs").removeHandler(handler)


def test_every_format_is_found_and_read_as_in_a_folder(bucket, tmp_path, monkeypatch):
    folder, table = tmp_path / "sales", pl.read_csv(day(0).encode())
    texts = {
        "_src=app/a b+é%20.csv": day(1).encode(),
        "_src=app/part-00001.csv.gz": gzip.compress(b""),
        "_src=app/part-00002": b"",
        "_src=web.md/x[1]/b.tsv.gz": gzip.compress(day(2).replace(",", "\t").encode()),
        "_src=web.md-2/c.jsonl": table.write_ndjson().encode(),
        "_raw/d.csv": day(3).encode(),
        **dict.fromkeys(["_SUCCESS", "README", ".old/e.csv", "_temporary/f.csv", "g.tmp"], b"x"),
    }
    for name, content in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    table.write_parquet(folder / "h.parquet")
    table.write_ipc(folder / "_src=app/i.arrow")
    table.write_excel(folder / "_src=app/j.xlsx")
    url = bucket.upload(folder, "sales")
    bucket.put("sales-old/k.csv", day(4))

    def found(source):
        parts = find_parts(source, Settings())
        return [(part.name.partition("/sales/")[2], part.partition) for part in parts]

    for rest in (
        "", "/", "/h.parquet", "/*", "/**", "/**/*.csv", "/_r*/*.csv", "/_src=???", "/.o*/*",
        "/_src=web.md/x[1]", "/_src=web.md/x[1]/*.gz", "/*/x[1]/*", "/[gh].*", "/_raw",
    ):  # fmt: skip
        assert found(url + rest) == found(f"{folder}{rest}"), rest
    assert len(found(url)) == 6

    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    for settings in (MINING, MINING | {"drop": "id"}):
        remote, local = (fuzzyrules.mine(source, **settings) for source in (url, folder))
        assert_same(remote, local)
        assert remote.manifest["notes"] == local.manifest["notes"]
    assert remote.manifest["rows"] == 72
    assert not list(scratch.iterdir())


def test_an_empty_object_that_marks_a_folder_is_no_file(bucket, mark_folder):
    url = bucket.put("days/2024/01/31/a.csv", day(0))
    for key in ("days", "days/2024", "days/2024/01/31"):
        mark_folder(key)
    for source in (bucket.url, f"{bucket.url}/days", f"{bucket.url}/d*"):
        assert [part.name for part in find_parts(source, Settings())] == [url]


def test_a_night_downloads_only_what_is_new(bucket, tmp_path, store, downloads):
    (folder := tmp_path / "days").mkdir()
    for number in range(20):  # enough to be packed
        (folder / f"{number:02}.csv").write_text(day(number))
    url = bucket.upload(folder, "days")

    def night():
        downloads.keys.clear()
        result = fuzzyrules.mine(url, store=store, out=f"{url}/rules", **MINING)
        assert_same(result, fuzzyrules.mine(folder, **MINING))
        return sorted(key for key in downloads.keys if key != "days/rules/manifest.json")

    assert night() == [f"days/{number:02}.csv" for number in range(20)]
    assert night() == []
    for name in ("20.csv", "07.csv"):  # a new object, and then another content of the same size
        content = day(int(name[:2])).replace("a,", "c,")
        (folder / name).write_text(content)
        bucket.put(f"days/{name}", content)
        assert night() == [f"days/{name}"]


def test_a_listing_of_over_a_thousand_objects_is_complete(bucket):
    urls = [f"{bucket.url}/{number:04}.csv" for number in range(1010)]
    bucket.server.files.pipe(dict.fromkeys(urls, b"a\n1\n"), batch_size=8)
    assert [part.name for part in find_parts(bucket.url, Settings())] == urls


def test_an_object_that_is_replaced_is_not_read_as_the_listed_one(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    url = bucket.put("sales.csv", day(0))
    [listed] = find_parts(url, Settings())
    bucket.put("sales.csv", day(1))
    with pytest.raises(SourceUnavailableError, match="changed while it was read"):
        listed.open()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stage", ["load", "publish"])
def test_a_server_that_stops_leaves_the_last_result_whole(bucket, store, downloads, stage):
    url, out = f"{bucket.url}/days", f"{bucket.url}/rules"
    bucket.put("days/0.csv", day(0))
    first = fuzzyrules.mine(url, store=store, out=out, **MINING)
    published = {key: bucket.get(key) for key in bucket.keys("rules")}
    for number in range(1, 9):
        bucket.put(f"days/{number}.csv", day(number))

    def stop(key):
        # The pointer is read before mining, and again before and after the files are uploaded.
        if key == "days/8.csv" if stage == "load" else downloads.keys.count(key) == 3:
            bucket.server.stop()

    downloads.keys.clear()
    downloads.before = stop
    try:
        with pytest.raises(fuzzyrules.FuzzyRulesError, match="cannot be reached"):
            fuzzyrules.mine(url, store=store, out=out, **MINING)
    finally:
        downloads.before = lambda key: None
        bucket.server.stop()
        bucket.server.start()
    assert {key: bucket.get(key) for key in published} == published
    assert (bucket.keys("rules") == list(published)) == (stage == "load")
    assert fuzzyrules.verify(first).checks["published"]

    resumed = fuzzyrules.mine(url, store=store, out=out, keep_runs=1, **MINING)
    assert resumed.manifest["rows"] == 9 * 12
    assert resumed.manifest["rows_read"] <= (4 * 12 if stage == "load" else 0)
    assert json.loads(bucket.get("rules/manifest.json"))["run_id"] == resumed.run_id
    folders = {Path(key).parent.name for key in bucket.keys("rules")}
    assert folders == {"rules", first.run_id, resumed.run_id}


def test_the_login_may_come_from_a_profile(bucket, tmp_path, monkeypatch):
    url = bucket.put("sales.csv", day(0))
    login = "[{}]\naws_access_key_id = {}\naws_secret_access_key = {}\n"
    files = {
        "AWS_SHARED_CREDENTIALS_FILE": login.format("default", KEY, "a-wrong-secret")
        + login.format("night", KEY, SECRET),
        "AWS_CONFIG_FILE": "[profile night]\nregion = us-east-1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(InputError, match="was refused") as refused:
        fuzzyrules.mine(url)
    assert not isinstance(refused.value, SourceUnavailableError)  # so it is not retried
    monkeypatch.setenv("AWS_PROFILE", "night")
    manifest = json.dumps(fuzzyrules.mine(url, **MINING).manifest)
    assert KEY not in manifest and SECRET not in manifest


def test_what_cannot_be_mined_is_named(bucket, tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.execute("CREATE TABLE sales (a)")
    causes = {
        bucket.put("shop.db", (tmp_path / "shop.db").read_bytes()): "download it",
        bucket.put("empty.csv", ""): "is empty",
        bucket.put("cut.parquet", "PAR1"): "cut short",
        f"{bucket.url}/gone": "no data file at",
        "s3://no-such-bucket/*.csv": "check the bucket",
    }
    for url, cause in causes.items():
        with pytest.raises(InputError, match=cause) as refused:
            fuzzyrules.mine(url)
        assert url in str(refused.value)
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(SettingsError, match=re.escape("pip install 'fuzzyrules[s3]'")):
        fuzzyrules.mine("s3://another-bucket/sales.csv")


def test_urls_are_not_taken_for_paths_and_keys_in_them_are_not_shown(bucket, command, tmp_path):
    url = bucket.put("days/0.csv", day(0, 60))
    assert command("init", f"{bucket.url}/days/")[0] == 0
    written = tomllib.loads((tmp_path / "days.toml").read_text())
    assert (written["source"], written["checks"]) == (f"{bucket.url}/days", "hold")
    out = f"{bucket.url}/rules"
    assert command("discover", url, "--target", "shop", "--out", out, "--save", "q.toml")[0] == 0
    assert tomllib.loads((tmp_path / "q.toml").read_text())["out"] == out
    assert command("run", "days.toml", "--direct")[0] == 0
    local = fuzzyrules.evaluate(pl.read_csv(day(0, 60).encode()))
    assert fuzzyrules.evaluate(f"{bucket.url}/days").equals(local)
    before, keyed = set(tmp_path.iterdir()), f"s3://{KEY}:{SECRET}@tests/x"
    for arguments in (
        ["run", keyed],
        ["run", url, keyed],
        ["run", f"{url}?X-Amz-Credential={KEY}"],
        ["run", url, "--out", keyed],
        ["run", url, "--store", keyed],
        ["run", f"{keyed}.toml"],
        ["runs", "--store", keyed],
        ["verify", "--out", keyed],
        ["publish", "latest", "--out", keyed],
        ["apply", url, "--out", f"{keyed}.csv"],
        ["diff", "latest", "latest", "--out", f"{keyed}.parquet"],
        ["init", url, "--out", f"{keyed}.toml"],
    ):
        code, out, err = command(*arguments)
        assert code == 2 and "s3://" in err, arguments
        assert KEY not in out + err and SECRET[:8] not in out + err, arguments
    assert set(tmp_path.iterdir()) == before
