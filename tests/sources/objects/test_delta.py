"""Tables on a real S3 server."""

import json

import pytest

import fuzzyrules
from fuzzyrules import InputError
from fuzzyrules.schemas.errors import SourceUnavailableError
from tests.sources.objects.s3 import KEY, SECRET
from tests.sources.reading import item_counts, refusal
from tests.sources.test_lakes import MINING, Delta, Iceberg, rows_of, sales

pytestmark = pytest.mark.xdist_group("s3")


def test_a_delta_table_is_read_by_its_log(bucket, store, tmp_path, monkeypatch):
    lake = Delta(tmp_path, sales(0, 100), partition_by="shop")
    lake.change()
    url = bucket.upload(lake.path, "lake/sales")
    assert item_counts(url, store=store) == item_counts(lake.rows())
    lake.append(sales(100, 130))
    bucket.upload(lake.path, "lake/sales")
    manifest = fuzzyrules.mine(url, store=store, **MINING).manifest
    assert [manifest[key] for key in ("snapshot", "rows", "rows_read")] == [3, 120, 30]
    assert KEY not in json.dumps(manifest) and SECRET not in json.dumps(manifest)
    assert rows_of(url, snapshot=0) == rows_of(sales(0, 100))
    for source in (f"{bucket.url}/lake", f"{url}/shop=a%20b", f"{url}/*/*.parquet"):
        assert f"of the Delta table {url}," in refusal(source)

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-wrong-secret")
    with pytest.raises(InputError, match="was refused") as refused:
        fuzzyrules.mine(url)
    assert not isinstance(refused.value, SourceUnavailableError)


def test_empty_objects_that_mark_folders_hide_no_table(bucket, mark_folder, tmp_path):
    lake = Delta(tmp_path, sales(0, 100))
    lake.change()
    url = bucket.upload(lake.path, "lake/sales")
    for key in ("lake", "lake/sales", "lake/sales/_delta_log"):
        mark_folder(key)
    assert rows_of(url) == rows_of(lake.rows())
    assert f"of the Delta table {url}," in refusal(f"{bucket.url}/lake")


def test_an_iceberg_table_is_refused_by_name(bucket, tmp_path):
    url = bucket.upload(Iceberg(tmp_path, sales(0, 10)).path, "lake/sales")
    for source in (url, f"{url}/data", f"{bucket.url}/lake"):
        assert "Iceberg table" in refusal(source)
