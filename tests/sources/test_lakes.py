"""Delta Lake and Iceberg tables that their libraries write and change, against their readers."""

import gzip
import json
import pickle
import shutil
import struct
import subprocess
import sys
import uuid
import zlib
from collections import Counter
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fuzzyrules
from fuzzyrules import SettingsError
from fuzzyrules.schemas.manifest import failed_checks
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.finding import find_parts
from tests.sources.reading import item_counts, read, refusal

deltalake = pytest.importorskip("deltalake")
catalogs = pytest.importorskip("pyiceberg.catalog.sql")
manifests = pytest.importorskip("pyiceberg.manifest")

MINING = {"beta": 1, "weighting": "none", "max_level": 1, "rules": False}


def sales(start, stop):
    ids = range(start, stop)
    return pa.table(
        {
            "id": ids,
            "shop": [("a b", "x/%y", None)[n % 3] for n in ids],
            "paid": [("cash", "card")[n % 2] for n in ids],
        }
    )


class Delta:
    def __init__(self, folder, rows, **options):
        self.path = folder / "sales"
        deltalake.write_deltalake(self.path, rows, **options)

    @property
    def table(self):
        return deltalake.DeltaTable(self.path)

    @property
    def snapshot(self):
        return self.table.version()

    def rows(self, snapshot=None):
        return pa.table(deltalake.DeltaTable(self.path, version=snapshot).scan())

    def append(self, rows):
        deltalake.write_deltalake(self.path, rows, mode="append", schema_mode="merge")

    def change(self):
        self.table.update({"paid": "'gift'"}, predicate="id < 50")
        self.table.delete("id >= 90")

    def logged(self, kind):
        lines = (self.path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
        return next(action[kind] for action in map(json.loads, lines) if kind in action)

    def commit(self, **actions):
        """Write to the log what deltalake reads but cannot write."""
        lines = (json.dumps({kind: action}) for kind, action in actions.items())
        (self.path / "_delta_log" / f"{self.snapshot + 1:020}.json").write_text("\n".join(lines))


class Iceberg:
    def __init__(self, folder, rows, partition_by=()):
        catalog = catalogs.SqlCatalog("own", uri="sqlite://", warehouse=f"file://{folder}")
        catalog.create_namespace("shop")
        self.path, self.table = (
            folder / "shop/sales",
            catalog.create_table("shop.sales", rows.schema),
        )
        for column in partition_by:
            self.table.update_spec().add_identity(column).commit()
        self.table.append(rows)

    @property
    def snapshot(self):
        return self.table.current_snapshot().snapshot_id

    def rows(self, snapshot=None):
        return self.table.scan(snapshot_id=snapshot).to_arrow()

    def append(self, rows):
        self.table.update_schema().union_by_name(rows.schema).commit()
        self.table.append(rows)

    def change(self):
        self.table.overwrite(sales(0, 50).set_column(2, "paid", [["gift"] * 50]), "id < 50")
        self.table.delete("id >= 90")

    def delete_by_file(self, content, positions):
        """Commit a delete file, which pyiceberg reads but does not write."""
        (task,) = self.table.scan().plan_files()
        path = self.path / "data" / "deletes.parquet"
        paths = [task.file.file_path] * len(positions)
        pq.write_table(pa.table({"file_path": paths, "pos": positions}), path)
        deletes = manifests.DataFile.from_args(
            content=manifests.DataFileContent[content],
            file_path=f"file://{path}",
            file_format=manifests.FileFormat.PARQUET,
            partition=task.file.partition,
            record_count=len(positions),
            file_size_in_bytes=path.stat().st_size,
        )
        with self.table.transaction() as change, change.update_snapshot().fast_append() as append:
            append.append_data_file(deletes)


@pytest.fixture(params=[Delta, Iceberg])
def lake(request, tmp_path):
    return request.param(tmp_path / "lake", sales(0, 100), partition_by=["shop"])


@pytest.fixture(autouse=True)
def lake_folder(tmp_path):
    (tmp_path / "lake").mkdir()


def rows_of(source, **settings):
    """The cells' texts, in any order. Parts are pickled, as on their way to a Dask worker."""
    parts = [source]
    if not isinstance(source, pa.Table):
        found = pickle.loads(pickle.dumps(find_parts(source, Settings().updated(settings))))
        parts = [batch for part in found for batch in part.open().batches]
    tables = map(read, parts)
    return Counter(tuple(zip(t.columns, row, strict=True)) for t in tables for row in t.rows)


def test_updates_deletes_and_added_columns_give_the_librarys_rows(lake, store):
    first = lake.snapshot
    lake.change()
    assert rows_of(lake.path) == rows_of(lake.rows())
    assert rows_of(lake.path).total() == 90
    lake.append(sales(100, 110).append_column("tip", [[1] * 10]))
    assert rows_of(lake.path) == rows_of(lake.rows())
    assert rows_of(lake.path, snapshot=first) == rows_of(sales(0, 100))
    result = fuzzyrules.mine(lake.path, store=store, **MINING)
    assert item_counts(result) == item_counts(lake.rows())
    assert result.manifest["snapshot"] == lake.snapshot


def test_only_new_files_are_read_and_snapshots_share_them(lake, store):
    def mined(run):
        return [run.manifest[key] for key in ("snapshot", "rows", "rows_read")]

    first = lake.snapshot
    base = fuzzyrules.mine(lake.path, store=store, **MINING).manifest["run_id"]
    lake.append(sales(100, 130))
    assert mined(fuzzyrules.mine(lake.path, store=store, **MINING)) == [lake.snapshot, 130, 30]
    assert mined(fuzzyrules.rerun(store=store, snapshot=first)) == [first, 100, 0]
    assert mined(fuzzyrules.rerun(store=store, snapshot=None)) == [lake.snapshot, 130, 0]
    assert mined(fuzzyrules.rerun(base, store=store, drop="id")) == [first, 100, 100]


def test_a_runs_snapshot_is_not_carried_to_new_rows(tmp_path, store):
    lake = Delta(tmp_path, sales(0, 60))
    lake.append(sales(60, 70))
    run = fuzzyrules.mine(lake.path, snapshot=0, store=store, beta=1, consequent="paid")
    assert len(fuzzyrules.apply(lake.path, run)) == len(fuzzyrules.apply(lake.rows(), run))
    with pytest.raises(SettingsError, match="--snapshot needs a Delta Lake or Iceberg table"):
        fuzzyrules.mine(sales(0, 10), snapshot=0)


def test_a_tables_files_are_never_read_as_plain_ones(lake, tmp_path):
    file = next(lake.path.rglob("*.parquet"))
    (link := tmp_path / "link").symlink_to(file.parent)
    for source in (file.parent, file.parent.parent / "*/*.parquet", tmp_path / "lake", link):
        assert f"of the {type(lake).__name__} table {lake.path}," in refusal(source)
    (note,) = [n for n in fuzzyrules.mine(file, **MINING).manifest["notes"] if "one file" in n]
    assert str(lake.path) in note


def test_without_the_libraries_tables_are_refused_with_the_install_command(tmp_path):
    tables = [kind(tmp_path / "lake", sales(0, 3)).path for kind in (Delta, Iceberg)]
    program = (
        "import sys; sys.modules.update(deltalake=None, pyiceberg=None)\n"
        "from fuzzyrules.cli.main import main\n"
        "print([main(['inspect', table]) for table in sys.argv[1:]])"
    )
    done = subprocess.run([sys.executable, "-c", program, *tables], capture_output=True, text=True)
    assert done.stdout == "[2, 2]\n"
    assert all(
        f"pip install 'fuzzyrules[{extra}]'" in done.stderr for extra in ("delta", "iceberg")
    )


def test_unknown_vacuumed_and_empty_snapshots_are_refused(lake):
    first, files = lake.snapshot, list(lake.path.rglob("*.parquet"))
    with pytest.raises(SettingsError, match=rf"no (version|snapshot) 77\b.* {first}"):
        read(lake.path, snapshot=77)
    lake.table.delete()
    assert "has no rows" in refusal(lake.path)
    files[0].unlink()
    assert f"needs {files[0]}, which is gone" in refusal(lake.path, snapshot=first)


@pytest.mark.parametrize("mapping", ["none", "name", "id"])
def test_delta_types_partitions_and_renamed_columns(tmp_path, mapping):
    keys = {
        "day": [date(2024, 1, 31), None],
        "at": [datetime(2024, 1, 31, 9, 30, tzinfo=UTC), None],
        "open": [True, False],
        "price": [Decimal("2.50"), None],
    }
    nested = {"geo": [{"zip": "1", "n": 2}, None], "tags": [[{"tag": "a"}], []]}
    nested["sizes"] = pa.array(
        [[("k", {"size": 1})], None], pa.map_(pa.string(), pa.struct({"size": pa.int64()}))
    )
    rows, mode = pa.table(keys | nested), {"delta.columnMapping.mode": mapping}
    lake = Delta(tmp_path, rows, partition_by=list(keys), configuration=mode)
    assert rows_of(lake.path) == rows_of(rows)
    if mapping != "none":
        metadata = lake.logged("metaData")
        for old, new in {"day": "date", "geo": "place", "zip": "code", "tag": "word"}.items():
            metadata = json.loads(
                json.dumps(metadata)
                .replace(f'"{old}\\"', f'"{new}\\"')
                .replace(f'"{old}"', f'"{new}"')
            )
        lake.commit(metaData=metadata)
        assert {"date", "place"} < set(lake.rows().column_names)
        assert rows_of(lake.path) == rows_of(lake.rows())
        assert rows_of(lake.path / "_delta_log" / f"{0:020}.json") == rows_of(rows)


def test_a_deletion_vector_changes_the_rows_of_a_cached_file(tmp_path, store):
    (folder := tmp_path / "a b").mkdir()
    enabled = {"delta.enableDeletionVectors": "true"}
    groups = deltalake.WriterProperties(max_row_group_size=30)
    lake = Delta(folder, sales(0, 100), configuration=enabled, writer_properties=groups)
    fuzzyrules.mine(lake.path, store=store, **MINING)
    # The protocol's magic number, and a 64-bit Roaring bitmap with one array of three rows.
    bitmap = struct.pack("<IQIIIHHI3H", 1681511377, 1, 0, 12346, 1, 0, 2, 16, 0, 7, 42)
    framed = struct.pack(f">BI{len(bitmap)}sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
    (lake.path / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(framed)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": 3}
    file = lake.logged("add")
    lake.commit(
        remove={"path": file["path"], "dataChange": True}, add=file | {"deletionVector": vector}
    )
    assert set(lake.rows()["id"].to_pylist()) == set(range(100)) - {0, 7, 42}
    assert rows_of(lake.path) == rows_of(lake.rows())
    assert fuzzyrules.mine(lake.path, store=store, **MINING).manifest["rows"] == 97


def test_unreadable_features_are_refused_by_name(tmp_path):
    delta, iceberg = (kind(tmp_path / "lake", sales(0, 9)) for kind in (Delta, Iceberg))
    features = dict.fromkeys(("readerFeatures", "writerFeatures"), ("rowShuffling",))
    delta.commit(protocol={"minReaderVersion": 3, "minWriterVersion": 7, **features})
    assert "rowShuffling" in refusal(delta.path)
    iceberg.delete_by_file("EQUALITY_DELETES", [1])
    assert "uses equality deletes" in refusal(iceberg.path)


def test_iceberg_deletes_by_position_renames_and_moves(tmp_path, store):
    lake = Iceberg(tmp_path / "lake", sales(0, 100))
    fuzzyrules.mine(lake.path, store=store, **MINING)
    lake.delete_by_file("POSITION_DELETES", [0, 7, 42])
    assert fuzzyrules.mine(lake.path, store=store, **MINING).manifest["rows"] == 97
    lake.table.update_schema().rename_column("paid", "means").commit()
    expected = lake.rows()
    assert item_counts(lake.path, store=store) == item_counts(expected)
    assert rows_of(lake.path.rename(tmp_path / "moved")) == rows_of(expected)


def test_which_iceberg_metadata_file_counts(tmp_path):
    lake = Iceberg(tmp_path / "lake", sales(0, 10))
    first = Path(lake.table.metadata_location.removeprefix("file://"))
    lake.table.append(sales(10, 30))
    last = Path(lake.table.metadata_location.removeprefix("file://"))
    assert any(last.name in note for note in fuzzyrules.mine(lake.path, **MINING).manifest["notes"])
    shutil.copy(first, last.with_name(f"{last.name[:6]}{uuid.UUID(int=0)}.metadata.json"))
    assert "Only its catalog knows" in refusal(lake.path)
    assert rows_of(last).total() == 30
    first.with_name("version-hint.text").write_text(first.name)
    assert rows_of(lake.path).total() == 10
    notes = fuzzyrules.mine(lake.path, **MINING).manifest["notes"]
    assert any(f"Read {first.name}, as version-hint.text says" in note for note in notes)


@pytest.mark.parametrize("suffix", [".metadata.json", ".gz.metadata.json", ".metadata.json.gz"])
def test_a_hadoop_table_is_read_at_its_last_version_whatever_its_hint(tmp_path, suffix):
    lake = Iceberg(tmp_path / "lake", sales(0, 10))
    lake.table.append(sales(10, 30))
    lake.table.append(sales(30, 60))
    folder = lake.path / "metadata"
    for version, file in enumerate(sorted(folder.glob("*.metadata.json")), 1):
        file.rename(last := folder / f"v{version}.metadata.json")
    content = last.read_bytes()
    last.unlink()
    (folder / f"v4{suffix}").write_bytes(gzip.compress(content) if "gz" in suffix else content)
    assert rows_of(lake.path) == rows_of(folder / f"v4{suffix}") == rows_of(sales(0, 60))
    for hint in ("2", "3\n", "4", ""):
        (folder / "version-hint.text").write_text(hint)
        assert rows_of(lake.path).total() == 60
    (folder / "version-hint.text").write_text("5")
    assert "names no metadata file" in refusal(lake.path)


@pytest.mark.parametrize(("written", "declared"), [("x", "./x"), ("./x", "x/"), ("x", "x")])
def test_an_iceberg_table_with_relative_paths(tmp_path, monkeypatch, written, declared):
    monkeypatch.chdir(tmp_path)
    catalog = catalogs.SqlCatalog("shop", uri="sqlite://")
    catalog.create_namespace("shop")
    table = catalog.create_table("shop.sales", sales(0, 10).schema, location=written)
    table.append(sales(0, 10))
    file = Path(table.metadata_location)
    file.write_text(json.dumps(json.loads(file.read_text()) | {"location": declared}))
    monkeypatch.chdir(tmp_path / "lake")
    assert rows_of(tmp_path / "x") == rows_of(sales(0, 10))


def test_rewritten_rows_are_not_new_to_the_checks(tmp_path, store):
    def night():
        run = fuzzyrules.mine(lake.path, store=store, out=tmp_path / "out", **MINING).manifest
        return [check["name"] for check in failed_checks(run)], run["recent_new_rows"]

    def without_ids(start, stop):
        return sales(start, stop).drop_columns("id")

    lake = Delta(tmp_path, without_ids(0, 100))
    night()
    lake.append(without_ids(100, 130))
    lake.table.optimize.compact()
    assert night() == ([], [30])
    lake.table.delete("paid = 'cash' and shop = 'a b'")
    assert night() == (["new_rows"], [30])
