import pytest

import fuzzyrules
from fuzzyrules import LimitError, SettingsError, show
from tests.paths import DATA, PAPER
from tests.results import as_tuple


def test_a_level_names_its_items(paper):
    level = show(stage="level-2", store=paper)
    frequent = {
        ",".join(value for _, value in as_tuple(row["items"])): row["support"]
        for row in level.rows.filter("frequent").iter_rows(named=True)
    }
    assert frequent == {"A1,E1": 2.5, "A2,C2": 2, "A2,D1": 2, "C2,D1": 2.5, "C2,E1": 2, "D1,E1": 2}
    assert level.betas.filter("current")["frequent"].to_list() == [6]


@pytest.mark.parametrize(
    ("source", "given"),
    [
        (PAPER, {"lambda_": 3, "beta": 1}),
        (DATA / "titanic.csv", {"beta": "1%"}),
        (DATA / "titanic.csv", {"beta": ["1%", "90%"]}),
    ],
)
def test_other_betas_keep_what_a_run_with_them_keeps(store, source, given):
    first = fuzzyrules.mine(source, max_level=2, rules=False, store=store, **given)
    betas = show(stage="level-2", store=store).betas
    assert betas.height > 4
    for beta, kept in betas.select("beta", "frequent").gather_every(3).iter_rows():
        again = fuzzyrules.rerun(first.run_id, beta_at={2: beta}, store=store)
        assert again.manifest["levels"][1]["frequent"] == kept


def test_every_stage_shows_its_rows(paper, command):
    # 13 pairs of the 6 frequent items differ in dimension; 6 + 6 + 2 itemsets are frequent.
    sizes = {"load": 10, "validate": 7, "qualify": 7, "encode": 11, "level-1": 11, "level-2": 13}
    sizes |= {"level-3": 2, "rules": 21, "publish": 14}
    assert [stage["name"] for stage in show(store=paper)["stages"]] == list(sizes)
    for stage, size in sizes.items():
        _, found = command("show", "--stage", stage, "--store", paper, "--json")
        assert (found["row_count"], len(found["rows"])) == (size, size)
        code, screen = command("show", "--stage", stage, "--store", paper, "--limit", 1)
        assert code == 0
        assert f"and {size - 1} more" in screen


def test_the_history_tells_what_changed_and_what_failed(store):
    first = fuzzyrules.mine(DATA / "paper.toml", store=store)
    second = fuzzyrules.rerun(min_confidence=0.8, store=store)
    with pytest.raises(LimitError):
        fuzzyrules.rerun(beta=1, max_candidates=12, store=store)
    history = fuzzyrules.runs(store=store)
    assert history.select("status", "latest", "rules").rows() == [
        ("complete", False, 21),
        ("complete", True, 4),
        ("failed", False, 0),
    ]
    assert history["changes"][1].to_list() == ["min_confidence 0.5 → 0.8"]
    assert show(store=store)["run_id"] == second.run_id
    assert show(first.run_id[:8], store=store) == first.manifest
    failed = history["run_id"][2]
    assert show(failed, stage="level-1", store=store).rows["frequent"].sum() == 10
    assert fuzzyrules.verify(failed, store=store)
    with pytest.raises(SettingsError, match="failed, so it has no result"):
        fuzzyrules.why("A=A1", failed, store=store)
