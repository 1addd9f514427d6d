import json
import shutil
from itertools import cycle

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import SettingsError, StoreError
from tests.paths import PAPER
from tests.results import assert_same
from tests.store.durability.checks import ANSWERS, NEW, OLD, contents, published, whole_entries
from tests.store.durability.processes import Process, mining


def altered(content):
    middle = next(at for at in range(len(content) // 2, len(content)) if content[at] > 64)
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


HARMS = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "altered": lambda path: path.write_bytes(altered(path.read_bytes())),
    "deleted": lambda path: path.unlink(),
}


def mine(store, beta=OLD):
    return fuzzyrules.mine(PAPER, lambda_=3, beta=beta, store=store)


def test_each_damaged_table_is_a_miss_with_a_warning(fresh):
    store = fresh() / "store"
    sound = fuzzyrules.open_run(store=store)
    tables = sorted(store.glob("stages/*/*/*.parquet"))
    assert len(tables) > 8
    for path, harm in zip(tables, cycle(HARMS.values())):
        harm(path)
        result = mine(store)
        assert_same(result, sound)
        assert any(path.relative_to(store).as_posix() in note for note in result.manifest["notes"])
        assert whole_entries(store)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("pattern", ["stages/*/*/entry.json", "**/*.*"])
def test_many_damaged_files_at_once(fresh, harm, pattern):
    folder = fresh()
    for path in list((folder / "store").glob(pattern)):
        HARMS[harm](path)
    process = Process(mining(folder, NEW)).wait()
    assert process.code == 0, process.told
    assert "warning: A cached file is damaged" in process.told
    assert published(folder / "out") == NEW
    assert fuzzyrules.gc(keep_last=1, store=folder / "store")["kept_runs"]
    assert fuzzyrules.verify(store=folder / "store")


def test_a_valid_table_with_other_counts_is_not_recalled_for_another_beta(fresh):
    store = fresh() / "store"
    for path in store.glob("stages/level-*/*/candidates.parquet"):
        pl.read_parquet(path).with_columns(pl.col("count") + 1).write_parquet(path)
    result = mine(store, NEW)
    assert (result.itemsets.height, result.rules.height) == ANSWERS[NEW]


def test_an_entry_copied_under_another_key(fresh):
    store = fresh() / "store"
    (old,) = store.glob("stages/rules/*")
    mine(store, NEW)
    (new,) = set(store.glob("stages/rules/*")) - {old}
    shutil.copytree(new, old, dirs_exist_ok=True)
    assert mine(store).rules.height == ANSWERS[OLD][1]


def test_an_altered_manifest_is_not_rerun(fresh):
    (path,) = (store := fresh() / "store").glob("runs/*.json")
    path.write_text(path.read_text().replace('"lambda": 3', '"lambda": 2'))
    with pytest.raises(StoreError, match="has changed since it was written"):
        fuzzyrules.rerun(path.stem, store=store)
    assert fuzzyrules.gc(keep_last=1, store=store)["removed_runs"] == [path.stem]


@pytest.mark.parametrize("marked", ["format.json", "runs/0123456789ab.json"])
def test_a_newer_format_is_refused_by_name_and_left_alone(fresh, marked):
    store = fresh() / "store"
    (store / "format.json").unlink()
    (store / marked).write_text('{"format_version": 3}')
    before = contents(store)
    for use in (
        lambda store: mine(store),
        lambda store: fuzzyrules.gc(keep_last=1, store=store),
        fuzzyrules.runs,
        fuzzyrules.rerun,
        fuzzyrules.verify,
    ):
        with pytest.raises(SettingsError, match=r"has format 3 and .* reads formats up to 2"):
            use(store=store)
    assert contents(store) == before


def test_a_folder_of_other_files_is_no_store(tmp_path):
    (tmp_path / "stages" / "one" / "two").mkdir(parents=True)
    with pytest.raises(SettingsError, match="is no fuzzyrules store"):
        mine(tmp_path)
    with pytest.raises(SettingsError, match="There is no store"):
        fuzzyrules.gc(keep_last=1, store=tmp_path)
    assert (tmp_path / "stages" / "one" / "two").exists()


def test_a_store_holds_only_json_and_parquet_that_names_its_origin(store):
    columns = {"F": {"allowed": ["F1", "F2", "F4"]}, "B": {"split": "B"}}
    given = {"on_invalid": "quarantine", "max_invalid": 0.5, "shard_rows": 4, "columns": columns}
    fuzzyrules.mine(PAPER, beta=1, store=store, **given)
    assert fuzzyrules.verify(store=store).problems == []
    files = contents(store)
    assert files.pop("lock") == b""
    for name, content in files.items():
        if name.endswith(".json"):
            assert json.loads(content)["format_version"] == 2
            continue
        metadata = pl.read_parquet_metadata(store / name)
        stamp = [metadata[f"fuzzyrules.{key}"] for key in ("stage", "key", "format_version")]
        assert stamp == [*name.split("/")[1:3], "2"]
