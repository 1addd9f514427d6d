import json
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fuzzyrules.kernels.threads import (
    THREAD_FROM_STEPS,
    calling_back_here,
    few_at_once,
    in_threads,
    meanwhile,
    over_ranges,
)
from tests.paths import COMMAND, PAPER


@pytest.fixture(autouse=True, params=["1", "3"])
def threads(request, monkeypatch):
    monkeypatch.setenv("FUZZYRULES_THREADS", request.param)


def test_nested_work_keeps_its_order():
    def row(at):
        pieces = over_ranges(lambda a, b: range(at + a, at + b), 50, THREAD_FROM_STEPS)
        return [number for piece in pieces for number in piece]

    expected = [list(range(at, at + 50)) for at in range(20)]
    assert in_threads(row, range(20), THREAD_FROM_STEPS) == expected


def test_the_error_is_that_of_the_first_job_to_have_one():
    later_failed = threading.Event()

    def job(at):
        if at == 1:
            later_failed.wait(0.2)
        elif at > 1:
            later_failed.set()
        if at:
            raise ValueError(at)

    with pytest.raises(ValueError, match=r"^1$"):
        in_threads(job, range(9), THREAD_FROM_STEPS)


def test_an_error_beside_a_block_is_raised():
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0, THREAD_FROM_STEPS):
        pass


def test_a_few_jobs_run_at_once_and_may_spread_their_own_work():
    room = threading.Semaphore(2)

    def job(at):
        assert room.acquire(blocking=False), "more than two jobs are under way"
        time.sleep(0.01 * (at % 3))
        doubled = in_threads(lambda number: 2 * number, [at, at + 1], THREAD_FROM_STEPS)
        room.release()
        return doubled

    assert list(few_at_once(job, range(9), most=2)) == [[2 * at, 2 * at + 2] for at in range(9)]


def test_no_job_is_still_under_way_once_one_has_failed():
    begun, ended = [], []

    def job(at):
        begun.append(at)
        time.sleep(0.05 if at else 0)
        ended.append(at)
        if not at:
            raise ValueError(at)

    with pytest.raises(ValueError, match=r"^0$"):
        list(few_at_once(job, range(100), most=2))
    assert sorted(begun) == sorted(ended)
    assert len(begun) < 100


def test_jobs_under_way_end_early_once_nobody_waits_for_them():
    pieces, has_begun = [], threading.Event()

    def piece(number):
        has_begun.set()
        pieces.append(number)
        time.sleep(0.01)

    def jobs():
        yield 1
        has_begun.wait()
        raise KeyboardInterrupt

    def long_job(_):
        in_threads(piece, range(1000), THREAD_FROM_STEPS)

    with pytest.raises(KeyboardInterrupt):
        list(few_at_once(long_job, jobs(), most=2))
    assert 0 < len(pieces) < 1000


def test_a_callback_runs_on_the_callers_thread_and_keeps_its_error():
    def work(callback):
        with ThreadPoolExecutor(1) as elsewhere:
            return elsewhere.submit(callback, 1).result() + 1

    assert calling_back_here(work, lambda n: n + threading.get_ident()) == threading.get_ident() + 2
    assert calling_back_here(lambda _: "never asked", print) == "never asked"
    with pytest.raises(ZeroDivisionError):
        calling_back_here(work, lambda n: n / 0)


@pytest.mark.slow
def test_several_shards_are_mined_with_one_thread_of_polars(tmp_path):
    """Counting writes tables, so it must not hold that thread meanwhile."""
    flags = ["--lambda", "3", "--beta", "2,2,1.5", "--shard-rows", "4", "--direct", "--json"]
    done = subprocess.run(
        [COMMAND, "run", PAPER, *flags],
        env=os.environ | {"POLARS_MAX_THREADS": "1"},
        cwd=tmp_path,
        capture_output=True,
        timeout=60,
    )
    assert json.loads(done.stdout)["rules"] == 21
