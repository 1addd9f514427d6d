import re
import resource
import subprocess
import threading

import numpy as np
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.tasks.apriori import counting, shard_items
from tests.paths import COMMAND, DATA, PAPER, shared
from tests.results import per_level, recomputed

ADULT = {"lambda_": 16, "beta": "0.1%", "weighting": "none", "rules": False}
MEMORY_CAP = 4 << 30


def run_capped(tmp_path, *arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    command = [COMMAND, "run", *arguments, "--direct", "--weighting", "none", "--out", "out"]
    return subprocess.run(command, cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True)


def test_every_way_out_that_a_refusal_names_fits(store, tmp_path):
    source, out = DATA / "adult.csv.gz", tmp_path / "out"
    with pytest.raises(fuzzyrules.LimitError, match="Level 3 would add") as refusal:
        fuzzyrules.mine(source, **ADULT, max_candidates=5000, store=store, out=out)
    assert not out.exists()
    beta, limit = re.search(
        r"--beta-at 2=(\S+) or --max-level 2 or --max-candidates (\d+)", str(refusal.value)
    ).groups()

    def mine(**changes):
        return fuzzyrules.mine(source, **ADULT, store=store, **changes)

    assert list(recomputed(mine(max_candidates=5000, max_level=2))) == ["rules", "publish"]
    assert 4000 < sum(per_level(mine(max_level=3, beta_at={2: beta}), "candidates")) <= 5000
    assert sum(per_level(mine(max_level=3, max_candidates=limit), "candidates")) == int(limit)


def test_a_cached_level_is_held_to_the_limit_too(store):
    fuzzyrules.mine(DATA / "paper.toml", store=store)
    with pytest.raises(fuzzyrules.LimitError, match="Level 2 would add 13 candidates to the 11"):
        fuzzyrules.mine(DATA / "paper.toml", store=store, max_candidates=23)
    with pytest.raises(fuzzyrules.LimitError, match=r"Level 1 would add 11.* --lambda 2 or"):
        fuzzyrules.mine(PAPER, lambda_=3, max_candidates=10)
    assert fuzzyrules.mine(PAPER, lambda_=2, max_candidates=10, max_level=1).itemsets.height


def test_too_many_products_are_not_answered_with_lambda():
    with pytest.raises(fuzzyrules.LimitError, match=r"cached, and --max-candidates 3 would fit"):
        fuzzyrules.mine(pl.DataFrame({"a": [["x", "y", "z"]]}), baskets=True, max_candidates=2)


@pytest.mark.slow
def test_an_exploding_level_is_refused_under_a_memory_cap(tmp_path):
    cells = np.random.default_rng(1).integers(0, 2, (200, 1500))
    pl.DataFrame(cells).write_csv(tmp_path / "wide.csv")
    done = run_capped(tmp_path, "wide.csv", "--beta", "1")  # level 3 would hold 4.5 billion
    assert done.returncode == 3, done.stderr
    assert "Level 3 would add over" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_mushroom_fits_the_default_limits_and_its_rules_do_not(tmp_path):
    arguments = [shared("tables/mushroom.csv.gz"), "--lambda", "12", "--beta", "5%"]
    refused = run_capped(tmp_path, *arguments)
    assert refused.returncode == 3, refused.stderr
    assert "--max-" in refused.stderr
    assert "3,654,361 itemsets" in run_capped(tmp_path, *arguments, "--no-rules").stdout


def test_a_million_ids_are_counted_exactly():
    table = pl.select(id=pl.int_range(1_000_000).cast(pl.String), odd=pl.int_range(1_000_000) % 2)
    assert fuzzyrules.mine(table).dimensions["cardinality"].to_list() == [1_000_000, 2]


def test_bitmaps_too_large_for_a_shard_are_refused_with_a_size_that_fits(monkeypatch):
    monkeypatch.setattr(shard_items, "MAX_SHARD_BITMAP_BYTES", 1 << 10)
    table = pl.select(a=pl.int_range(1000) % 10, b=pl.int_range(1000) % 7)
    with pytest.raises(fuzzyrules.LimitError, match=r"17 items over 1,000 rows") as refusal:
        fuzzyrules.mine(table, beta=1)
    (rows,) = re.findall(r"--shard-rows (\d+)", str(refusal.value))
    assert per_level(fuzzyrules.mine(table, beta=1, shard_rows=rows)) == [17, 70]


def test_a_level_is_counted_on_the_thread_that_ctrl_c_reaches(monkeypatch):
    threads, total = set(), counting.CandidateCounter.total

    def watched(*arguments):
        threads.add(threading.current_thread())
        return total(*arguments)

    monkeypatch.setattr(counting.CandidateCounter, "total", watched)
    fuzzyrules.mine(DATA / "adult.csv.gz", **ADULT)
    assert threads == {threading.current_thread()}
