from datetime import UTC, datetime, timedelta

import pytest

import fuzzyrules
from fuzzyrules import LimitError, SettingsError, gc
from fuzzyrules.store import runs
from tests.paths import DATA
from tests.store.durability.checks import contents


@pytest.fixture
def ids(store):
    """Three runs, which ended 40, 20 and 10 days ago."""
    found = []
    for days, confidence in ((40, 0.5), (20, 0.6), (10, 0.8)):
        manifest = fuzzyrules.mine(
            DATA / "paper.toml", min_confidence=confidence, store=store
        ).manifest
        then = (datetime.now(UTC) - timedelta(days)).isoformat()
        with runs.running(store, runs.new_run_id()) as cache:
            runs.save(cache, manifest | {"started": then, "finished": then})
        found.append(manifest["run_id"])
    return found


def test_either_rule_keeps_a_run_and_a_dry_run_changes_nothing(store, ids):
    before = contents(store)
    for rule, removed in (
        ({"keep_last": 5}, 0),
        ({"keep_last": 2}, 1),
        ({"older_than": "30d"}, 1),
        ({"older_than": "2w"}, 2),
        ({"older_than": timedelta()}, 2),
        ({"older_than": "30d", "keep_last": 1}, 1),
        ({"older_than": "1h", "keep_last": 3}, 0),
    ):
        assert gc(store=store, dry_run=True, **rule)["removed_runs"] == ids[:removed]
    assert contents(store) == before


def test_only_what_no_kept_run_needs_goes(store, ids):
    for folder in ("work", "stages", "stages/rules", "runs"):
        (store / folder / ".DS_Store").write_text("a file manager's")
    (store / "runs" / "notes.json").write_text("[]")
    before = contents(store)
    planned, done = gc(keep_last=1, store=store, dry_run=True), gc(keep_last=1, store=store)
    assert done == planned | {"dry_run": False}
    gone = before.keys() - contents(store).keys()
    assert {name.rsplit("/", 1)[0] for name in gone} == {"runs", *done["removed_entries"]}
    assert [address.split("/")[1] for address in done["removed_entries"]] == ["rules"] * 2
    assert done["freed_bytes"] == sum(len(before[name]) for name in gone if "stages/" in name)
    assert len(gone) == 2 + 2 * 2
    assert fuzzyrules.verify(ids[2], store=store)
    assert all(stage["reused"] for stage in fuzzyrules.rerun(store=store).manifest["stages"])


def test_failed_runs_do_not_push_out_the_last_good_one(store, ids):
    with pytest.raises(LimitError):
        fuzzyrules.rerun(beta=1, max_candidates=12, store=store)
    assert gc(keep_last=1, store=store)["removed_runs"] == ids[:2]


@pytest.mark.parametrize(
    "rule", [{}, {"keep_last": 0}, {"older_than": "30"}, {"older_than": "-1d"}]
)
def test_a_rule_that_cannot_be_meant(paper, rule):
    with pytest.raises(SettingsError, match=r"--keep-last|--older-than"):
        gc(store=paper, **rule)
