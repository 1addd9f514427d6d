"""Shards on a real Dask cluster give what they give here."""

import json
import logging
import pickle
from contextlib import ExitStack

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import flows
from fuzzyrules.flows import on_worker
from fuzzyrules.store.cache import Store
from tests.baskets import BASKETS, by_definition, counts_of, random_baskets, write
from tests.discovery.seeded import customers
from tests.flows.dask_cluster import Cluster, metered
from tests.flows.processes import Process, dead_port, listening_hosts, wait_for
from tests.flows.projects import STAGES
from tests.paths import COMMAND
from tests.results import assert_same, frame_of, per_level
from tests.tables import SPECIAL_COLUMNS, random_rows
from tests.tasks.shape.lookups.shop import Shop

dask = pytest.importorskip("dask", reason="the dask extra is not installed")
pytestmark = pytest.mark.xdist_group("prefect")

SETTINGS = {"beta": "1%", "max_level": 3, "shard_rows": 100, "columns": SPECIAL_COLUMNS}


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


@pytest.fixture
def cluster(started):
    started.make_ready()
    return started


def add_day(folder, day):
    """Two shards of crisp, labelled, cut and multi-valued columns."""
    rows = random_rows(day, 200, [2, 3, 4], 0.1, tuple(SPECIAL_COLUMNS))
    frame_of(rows).write_csv(folder / f"{day}.csv")


@pytest.fixture
def days(tmp_path):
    (folder := tmp_path / "days").mkdir()
    for day in range(3):
        add_day(folder, day)
    return folder


def test_workers_load_encode_and_count_and_a_level_is_still_one_task(api, cluster, days, store):
    result = flows.mine_rules(days, dask=cluster.address, store=store, **SETTINGS)
    assert_same(result, fuzzyrules.mine(days, **SETTINGS))
    assert result.rules.height
    assert list(api.states(result.manifest["prefect_flow_run_id"], 9)) == STAGES
    pids, kinds = zip(*cluster.jobs(), strict=True)
    assert set(pids) == {worker.popen.pid for worker in cluster.workers}
    assert [kinds.count(kind) for kind in ("parse", "encode_shard", "count_shard")] == [3, 6, 18]


def test_workers_join_lookups(cluster, tmp_path):
    shop = Shop(tmp_path)
    shop.lookups["products"]["source"] = shop.products
    result = fuzzyrules.mine(shop.source, dask=cluster.address, **shop.settings)
    assert_same(result, fuzzyrules.mine(shop.joined, **shop.settings | {"lookups": None}))
    assert [kind for _, kind in cluster.jobs()].count("join_shard") == 4


def test_workers_pack_small_files_and_count_baskets(cluster, tmp_path, store):
    (folder := tmp_path / "baskets").mkdir()
    days = [random_baskets(day, 100) for day in range(20)]
    for number, day in enumerate(days):
        write(folder / f"{number:02}.txt", day)
    chosen = BASKETS | {"beta": 5, "shard_rows": 500, "max_level": 3}
    result = fuzzyrules.mine(folder, dask=cluster.address, store=store, **chosen)
    expected = by_definition([basket for day in days for basket in day], 5)
    assert counts_of(result) == {items: n for items, n in expected.items() if len(items) <= 3}
    kinds = [kind for _, kind in cluster.jobs()]
    assert [kinds.count(kind) for kind in ("pack", "count_members", "count_pairs")] == [1, 4, 4]


@pytest.mark.parametrize("shape", [{"group_by": "n", "items": "c0"}, {"row_weight": "n"}])
def test_workers_give_a_table_its_shape(cluster, store, shape):
    rows = random_rows(1, 90, [3, 2, 3])
    table = frame_of(rows).with_columns(
        n=pl.int_range(90) % 8, day=pl.date(2024, 3, 1 + pl.int_range(90) // 9)
    )
    chosen = shape | {
        "beta": 1, "shard_rows": 30, "max_level": 2, "where": "c1 = 'v0'",
        "window": {"column": "day", "days": 6}, "columns": {"day": {"parts": "weekend"}},
    }  # fmt: skip
    result = fuzzyrules.mine(table, dask=cluster.address, store=store, **chosen)
    assert_same(result, fuzzyrules.mine(table, **chosen))
    kinds = {kind.lstrip("_") for _, kind in cluster.jobs()}
    assert {"tally_shard", "derive_date_parts", "check_shard"} <= kinds
    assert kinds & {"group", "rows_with_digit"}


def test_workers_count_what_distinct_rules_share(cluster, store):
    chosen = {"target": "churn", "shard_rows": 1500}
    result = fuzzyrules.discover(customers(), dask=cluster.address, store=store, **chosen)
    assert_same(result, fuzzyrules.discover(customers(), **chosen))
    assert {"holding_each", "holding_any"} <= {kind.lstrip("_") for _, kind in cluster.jobs()}


def test_a_cluster_counts_only_what_a_local_run_has_not(cluster, days, store):
    settings = SETTINGS | {"beta": 0.001}
    fuzzyrules.mine(days, store=store, **settings)
    add_day(days, 3)
    result = fuzzyrules.mine(days, dask=cluster.address, store=store, **settings)
    assert_same(result, fuzzyrules.mine(days, **settings))
    assert (result.manifest["rows_read"], per_level(result, "shards_counted")[0]) == (200, 2)


def test_a_worker_killed_in_mid_level_changes_nothing(cluster, days, store, caplog):
    def kill_after_two_shards(record):
        if record.getMessage() == "level-2: 2 of 30":
            cluster.kill_at_the_next_job()
        return True

    caplog.set_level(logging.DEBUG, "fuzzyrules")
    log, settings = logging.getLogger("fuzzyrules"), SETTINGS | {"shard_rows": 20}
    log.addFilter(kill_after_two_shards)
    try:
        result = fuzzyrules.mine(days, dask=cluster.address, store=store, **settings)
    finally:
        log.removeFilter(kill_after_two_shards)
    cluster.await_one_death()
    assert_same(result, fuzzyrules.mine(days, **settings))


def test_no_rows_travel(cluster, tmp_path, store):
    """The table is random bits, which no encoding could send in fewer bytes."""
    bits = np.random.default_rng(0).integers(2, size=(1_000_000, 8), dtype=np.int8)
    pl.from_numpy(bits).write_parquet(path := tmp_path / "bits.parquet")
    with metered(cluster.address) as (address, sizes):
        fuzzyrules.mine(path, dask=address, store=store, beta="1%", max_level=2, shard_rows=1 << 19)
    assert 0 < sum(sizes) < bits.size / 8 / 5


def test_many_candidates_are_sent_once_for_all_shards(cluster, tmp_path, store):
    path, settings = tmp_path / "wide.csv", {"beta": 0.1, "max_level": 3, "rules": False}
    frame_of(random_rows(0, 400, [4] * 14)).write_csv(path)
    result = fuzzyrules.mine(path, dask=cluster.address, store=store, shard_rows=100, **settings)
    assert_same(result, fuzzyrules.mine(path, **settings))
    assert [kind for _, kind in cluster.jobs()].count("candidates") == 1


def test_a_table_in_memory_is_loaded_here_and_counted_there(cluster, days, store):
    table = pl.read_csv(days / "0.csv", infer_schema=False)
    result = fuzzyrules.mine(table, dask=cluster.address, store=store, **SETTINGS)
    assert_same(result, fuzzyrules.mine(table, **SETTINGS))
    assert {kind for _, kind in cluster.jobs()} & {"parse", "count_shard"} == {"count_shard"}


def test_bad_data_on_a_worker_is_the_same_error(cluster, days, store):
    (days / "3.csv").write_text((days / "0.csv").read_text() + "v0,v1\n")
    with pytest.raises(fuzzyrules.InputError) as here:
        fuzzyrules.mine(days, **SETTINGS)
    with pytest.raises(fuzzyrules.InputError) as there:
        fuzzyrules.mine(days, dask=cluster.address, store=store, **SETTINGS)
    assert str(there.value) == str(here.value)


def test_a_scheduler_that_is_down_is_named_unless_all_is_cached(project):
    with dead_port() as port, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        address = f"tcp://127.0.0.1:{port}"
        with pytest.raises(fuzzyrules.FuzzyRulesError, match=f"No Dask scheduler .* {address}"):
            fuzzyrules.mine(project.config, dask=address)
        assert_same(fuzzyrules.mine(project.config), fuzzyrules.mine(project.config, dask=address))


def test_a_cluster_with_no_worker_and_then_no_scheduler_gives_one_sentence(project, monkeypatch):
    monkeypatch.setattr("fuzzyrules.flows.dispatch.WORKERLESS_SECONDS", 0)
    with ExitStack() as stack:
        empty = Cluster(project.folder, stack)
        with pytest.raises(fuzzyrules.FuzzyRulesError, match=f"`dask worker {empty.address}`"):
            fuzzyrules.mine(project.config, dask=empty.address)
        command = [COMMAND, "run", project.config, "--direct", "--dask", empty.address]
        run = stack.enter_context(Process(command, project.folder))
        run.until(lambda: empty.scheduler.err.count("Starting established connection") == 2)
        empty.scheduler.popen.kill()
        assert run.wait() == 1
    [line] = run.err_lines
    assert empty.address in line


def test_a_worker_refuses_another_release_and_a_store_that_it_cannot_see(store):
    call = pickle.dumps((print, Store(store, store / "work"), None))
    with pytest.raises(fuzzyrules.FuzzyRulesError, match=r"install 0\.0\.1 there"):
        on_worker.work("0.0.1", call)
    with pytest.raises(fuzzyrules.StoreError, match="cannot see the store"):
        on_worker.work(on_worker.release(), call)


def test_a_local_cluster_is_quiet_stays_on_loopback_and_ends_with_the_run(project):
    command = [COMMAND, "run", project.config, "--direct", "--dask", "local", "--json", "--verbose"]
    hosts = set()
    with Process(command, project.folder, FUZZYRULES_THREADS="2") as run:
        wait_for(
            lambda: hosts.update(listening_hosts([run.popen, *run.family])) or not run.is_running()
        )
        assert run.wait() == 0, run.err
        wait_for(lambda: not run.survivors())
    assert hosts == {"127.0.0.1"}
    assert json.loads(run.out)["rules"] == 21
    told = [line.partition(":")[0] for line in run.err_lines]
    assert told == ["starting a local Dask cluster", *STAGES]
