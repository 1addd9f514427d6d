"""Publishing to a prefix of a real S3 server."""

import json

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import HeldError, SettingsError, StoreError
from fuzzyrules.schemas.errors import OutUnavailableError
from tests.paths import PAPER
from tests.sources.objects.s3 import READER_KEY
from tests.sources.objects.test_objects import MINING, day

pytestmark = pytest.mark.xdist_group("s3")


def pointer(bucket):
    return json.loads(bucket.get("rules/manifest.json"))


def test_a_night_is_held_then_published_and_verified(bucket, command, tmp_path, store):
    (days := tmp_path / "days").mkdir()
    (days / "0.csv").write_text(day(0))
    job = tmp_path / "job.toml"
    job.write_text(
        f'source = "days"\nstore = "store"\nout = "{bucket.url}/rules/"\nchecks = "hold"\n'
        "report = true\nbeta = 1\n"
    )
    code, screen, _ = command("run", job, "--direct")
    first = fuzzyrules.open_run(store=store)
    assert code == 0 and f"The files are in {bucket.url}/rules/{first.run_id}." in screen
    files = pointer(bucket)["files"]
    assert pl.read_parquet(bucket.get(f"rules/{files['rules.parquet']}")).equals(first.rules)
    assert json.loads(bucket.get(f"rules/{files['manifest.json']}")) == first.manifest
    assert bucket.keys() == sorted(f"rules/{key}" for key in [*files.values(), "manifest.json"])

    (days / "1.csv").write_text(day(0))
    with pytest.raises(HeldError, match="duplicate_files") as held:
        fuzzyrules.mine(job)
    assert held.value.manifest["baseline_run"] == pointer(bucket)["run_id"] == first.run_id
    code, screen, _ = command("publish", held.value.run_id, "--store", store)
    assert code == 0 and f"to {bucket.url}/rules:" in screen
    assert pointer(bucket)["run_id"] == held.value.run_id
    assert fuzzyrules.verify(store=store).checks["published"]
    assert "has replaced" in fuzzyrules.verify(first).published

    changed = bucket.put(f"rules/{held.value.run_id}/rules.parquet", "other")
    bucket.server.files.rm_file(gone := f"{bucket.url}/rules/{held.value.run_id}/report.html")
    problems = fuzzyrules.verify(store=store).problems
    assert [problem.partition(": ")[0] for problem in problems] == [changed, gone]


def test_keep_runs_deletes_only_our_files_of_older_runs(bucket):
    def night(**settings):  # with no store, as on a worker with no lasting disk
        return fuzzyrules.mine(PAPER, out=f"{bucket.url}/rules", **MINING, **settings).run_id

    ids = [night(), night(), night()]
    assert pointer(bucket)["earlier_runs"] == [ids[1], ids[0]]
    bucket.put(f"rules/{ids[0]}/notes.txt", "mine")
    ids.append(night(keep_runs=3))
    assert bucket.keys(f"rules/{ids[0]}") == [f"rules/{ids[0]}/notes.txt"]
    assert [len(bucket.keys(f"rules/{run_id}")) for run_id in ids[1:]] == [4, 4, 4]


def test_a_place_that_is_not_ours_is_refused(bucket, monkeypatch):
    for foreign in ("not JSON", "[]", '{"run_id": "1", "files": ["manifest.json"]}'):
        bucket.put("rules/manifest.json", foreign)
        with pytest.raises(SettingsError, match="not written there by fuzzyrules"):
            fuzzyrules.mine(PAPER, out=f"{bucket.url}/rules")
        assert bucket.get("rules/manifest.json") == foreign.encode()
    with pytest.raises(SettingsError, match="no bucket s3://no-such-bucket;"):
        fuzzyrules.mine(PAPER, out="s3://no-such-bucket/rules")
    with pytest.raises(SettingsError, match="is an object; give --out a prefix"):
        fuzzyrules.mine(PAPER, out=f"{bucket.url}/rules/manifest.json")
    with pytest.raises(SettingsError, match="holds the source"):
        fuzzyrules.mine(f"{bucket.url}/rules", out=bucket.url)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", READER_KEY)
    with pytest.raises(StoreError, match="was refused") as refused:
        fuzzyrules.mine(PAPER, out=f"{bucket.url}/other")
    assert not isinstance(refused.value, OutUnavailableError)
    assert bucket.keys() == ["rules/manifest.json"]
