"""Guesses that other files overrule, and cached readings that an older release got wrong."""

import shutil

import pytest

import fuzzyrules
from fuzzyrules.sources import orange
from fuzzyrules.tasks.load.parsing import ParseJob
from tests.sources.reading import CASES, item_counts

ITEMS = {"beta": 1, "weighting": "none", "max_level": 1, "rules": False}
WORDS = "tea,jam\ntea\nmilk,jam\n"


def note_codes(result):
    return [note["code"] for part in result.manifest["inputs"] for note in part["note_data"]]


@pytest.mark.parametrize("files", [1, 20])
def test_numbers_among_words_are_one_item_in_any_file(files, saved, store):
    for number in range(files):
        saved(WORDS + f"item {number}\n", f"days/{number:02}.csv")
    folder = saved("7 11\n", "days/05a.csv").parent
    whole = saved("".join(path.read_text() for path in sorted(folder.iterdir())))
    settings = {"baskets": True, "store": store, "keep_runs": 1, **ITEMS}
    result = fuzzyrules.mine(folder, **settings)
    assert item_counts(result) == item_counts(whole, baskets=True)
    assert item_counts(result)["item", "7 11"] == 1
    assert note_codes(result) == ["separator_of_other_files"]
    assert result.manifest["rows_read"] == result.manifest["rows"]
    saved("jam,bun\n", "days/99.csv")
    assert fuzzyrules.mine(folder, **settings).manifest["rows_read"] == 1
    assert fuzzyrules.mine(folder, **settings).manifest["rows_read"] == 0
    assert fuzzyrules.verify(store=store, all=True).problems == []


def test_a_cached_guess_follows_the_files_that_come_and_go(saved, store):
    folder = saved("7 11\n", "days/1.csv").parent
    assert item_counts(folder, baskets=True, store=store) == {("item", "7"): 1, ("item", "11"): 1}
    words = saved(WORDS, "days/2.csv")
    assert ("item", "7 11") in item_counts(folder, baskets=True, store=store)
    words.unlink()
    assert ("item", "7 11") not in item_counts(folder, baskets=True, store=store)


@pytest.mark.parametrize(
    ("most", "other", "split", "fix"),
    [
        ("tea;jam\njam;bun\n", "Smith, Ann\n", "Ann", ";"),
        ("1,2\n2,3\n", "7 11\n", "11", ","),
        ("1 2\n2 3\n", "tea,jam\n", "jam", "space"),
    ],
)
def test_files_with_different_separators_are_noted(most, other, split, fix, saved):
    folder = saved(most, "days/1.csv").parent
    saved(other, "days/2.csv")
    result = fuzzyrules.mine(folder, baskets=True, **ITEMS)
    assert ("item", split) in item_counts(result)
    (note,) = result.manifest["inputs"][1]["note_data"]
    assert (note["code"], note["fix"]) == ("separators_differ", {"separator": fix})
    assert ("item", other.strip()) in item_counts(folder, baskets=True, **note["fix"])


def test_a_file_of_single_items_needs_no_note(saved):
    for number, lines in enumerate(["tea;jam\n", "tea\njam\n", "7\n11\n"]):
        folder = saved(lines, f"days/{number}.csv").parent
    assert note_codes(fuzzyrules.mine(folder, baskets=True, **ITEMS)) == []


@pytest.mark.parametrize(("first", "last"), [("tea\n", "tea;jam\n"), ("7\n", "7,11\n")])
def test_the_separator_may_first_show_after_many_lines(first, last, saved):
    counts = item_counts(saved(first * 300 + last * 2), baskets=True)
    assert sorted(counts.values()) == [2, 302]


@pytest.mark.parametrize("others", [2, 20])
def test_only_a_misread_file_of_an_older_store_is_read_again(others, saved, store, monkeypatch):
    for number in range(others):
        folder = saved("plan\tleft\n" + "a\ty\n" * (number + 1), f"days/{number}.tab").parent
    shutil.copy(CASES / "orange.tab", folder / "1a.tab")
    with monkeypatch.context() as older:  # it knew no such header, and stored no note_data
        facts = ParseJob.facts
        older.setattr(orange, "header_size", lambda *_: 0)
        older.setattr(
            ParseJob, "facts", lambda *a: {k: v for k, v in facts(*a).items() if k != "note_data"}
        )
        rows = fuzzyrules.mine(folder, store=store, **ITEMS).manifest["rows"]
    for rows_read in (20, 0):
        manifest = fuzzyrules.mine(folder, store=store, **ITEMS).manifest
        assert (manifest["rows"], manifest["rows_read"]) == (rows - 2, rows_read)
