"""A store that d3eb2a5 wrote serves as last night's.

`last_night` holds the store and the output of two nights of `inputs/nightly.toml`: a first load of
three days, and then the fourth day. It is never made anew.
"""

import shutil

import polars as pl
import pytest
from blake3 import blake3

import fuzzyrules
from tests.releases.program import HERE
from tests.results import assert_same, rules_of

pytestmark = pytest.mark.slow

RECORDED_IN = "/srv/rules"
ROWS_A_DAY = 40
DEAR_DRINKS_ARE_BEER = "price > 5 => drink=beer"


def relocate(folder, old, new):
    """Rewrite the paths in a job's manifests, as a job is known by the path of its TOML file."""
    for path in folder.glob("store/runs/*.json"):
        rest = path.read_bytes().partition(b"\n")[2].replace(old.encode(), new.encode())
        checksum = blake3(b"null" + len(rest).to_bytes(8, "little") + rest).hexdigest(16)
        path.write_bytes(b'{"checksum": "%s",\n%s' % (checksum.encode(), rest))
    published = folder / "published/manifest.json"
    published.write_bytes(published.read_bytes().replace(old.encode(), new.encode()))


@pytest.fixture
def last_night(tmp_path, monkeypatch):
    """Work in a copy of the job's folder, and give the id of its last run."""
    for name in ("inputs", "last_night"):
        shutil.copytree(HERE / name, tmp_path, dirs_exist_ok=True)
    relocate(tmp_path, RECORDED_IN, str(tmp_path.resolve()))
    monkeypatch.chdir(tmp_path)
    return fuzzyrules.show(store="store")["run_id"]


def counted_sales(files):
    return pl.read_csv(files).filter(pl.col("shop") != "test")


def beers(files):
    return (counted_sales(files)["drink"] == "beer").sum()


def cold_run(**settings):
    return fuzzyrules.mine("nightly.toml", store="cold", out="cold-out", **settings)


def test_a_good_night_reads_only_its_file_and_is_published(last_night):
    shutil.copy("late/05.csv", "days")
    tonight = fuzzyrules.mine("nightly.toml")
    manifest = tonight.manifest
    assert manifest["rows_read"] == ROWS_A_DAY
    assert manifest["baseline_run"] == manifest["previous_run"] == last_night
    assert len(manifest["recent_new_rows"]) == 2
    assert [check["name"] for check in manifest["checks"] if not check["passed"]] == []
    assert manifest["rows"] == counted_sales("days/*.csv").height
    count, *_ = rules_of(tonight)[(("price", "(5, inf)"),), (("drink", "beer"),)]
    assert count == beers("days/*.csv")
    assert_same(tonight, cold_run())
    assert pl.read_parquet("published/rules.parquet").equals(tonight.rules)
    assert fuzzyrules.diff(store="store").old_run == last_night
    for run in (last_night, tonight):
        assert fuzzyrules.verify(run, store="store", all=True).problems == []


@pytest.mark.parametrize(
    ("arrival", "check"),
    [("late/06-no-drink.csv", "columns"), ("days/02.csv", "duplicate_files"), (None, "new_rows")],
)
def test_a_bad_night_is_held(last_night, tmp_path, arrival, check):
    published = {path: path.read_bytes() for path in (tmp_path / "published").iterdir()}
    if arrival:
        pl.read_csv(arrival).reverse().write_csv("days/05.csv")
    with pytest.raises(fuzzyrules.HeldError) as held:
        fuzzyrules.mine("nightly.toml")
    manifest = held.value.manifest
    assert manifest["baseline_run"] == last_night
    assert check in [verdict["name"] for verdict in manifest["checks"] if not verdict["passed"]]
    assert {path: path.read_bytes() for path in (tmp_path / "published").iterdir()} == published
    assert fuzzyrules.show(store="store")["run_id"] == last_night


def test_the_old_run_answers_questions_with_its_source_gone(last_night):
    mined_beers, expected = beers("days/*.csv"), cold_run(beta="5%")
    shutil.rmtree("days")
    assert fuzzyrules.verify(store="store", all=True).problems == []

    explained = fuzzyrules.why(DEAR_DRINKS_ARE_BEER, store="store", rows=True)
    assert (explained.in_result, explained.row_count) == (True, mined_beers)
    assert fuzzyrules.trend(DEAR_DRINKS_ARE_BEER, store="store")["count"].sum() == mined_beers

    matches = fuzzyrules.apply("late/05.csv", store="store")
    dear = matches.filter(antecedent="price > 5", consequent="drink=beer")
    assert dear.height == beers("late/05.csv")

    again = fuzzyrules.rerun(store="store", beta="5%")
    assert (again.manifest["base_run"], again.manifest["rows_read"]) == (last_night, 0)
    assert_same(again, expected)
