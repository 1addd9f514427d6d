"""The notes of the levels and of the rules stage."""

import pytest

import fuzzyrules
from fuzzyrules.tasks.apriori import advice
from fuzzyrules.tasks.rules import stage
from tests.paths import PAPER
from tests.results import per_level, recomputed


@pytest.mark.parametrize(("betas", "level"), [([100], 1), ([1, 100], 2)])
def test_the_fix_of_an_empty_level_keeps_what_it_promises(betas, level, store):
    notes = fuzzyrules.mine(PAPER, beta=betas, store=store).manifest["note_data"]
    (empty,) = (note for note in notes if note["code"] == "empty_level")
    fixed = fuzzyrules.rerun(store=store, **empty["fix"])
    assert per_level(fixed)[level - 1] == empty["fields"]["kept"] > 0


def test_entries_that_hold_sentences_are_reused(store):
    settings = {"beta": [1, 100], "store": store}
    with pytest.MonkeyPatch.context() as patch:  # store the notes as the releases did
        patch.setattr(advice, "lower_beta", lambda *_: "Lower β.")
        patch.setattr(stage, "idle_patterns", lambda *_: ["A side is idle."])
        fuzzyrules.mine(PAPER, **settings)
    again = fuzzyrules.mine(PAPER, **settings)
    assert not recomputed(again)
    assert again.manifest["notes"][-2:] == ["Lower β.", "A side is idle."]
    assert [note["code"] for note in again.manifest["note_data"][-2:]] == ["sentence"] * 2
