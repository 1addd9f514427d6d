"""Each release's program gets the answers today that the release gave it."""

import json
from importlib import import_module

import pytest

from tests.releases.accepted import expected_today
from tests.releases.comparing import differences, place_of
from tests.releases.program import HERE

MOST_SHOWN = 12
RECORDED = sorted((path.parent.name, path.stem) for path in HERE.glob("answers/*/*.json"))


def program_of(release):
    return import_module(f"tests.releases.program_{release}").program


@pytest.mark.slow
@pytest.mark.parametrize(("release", "step"), RECORDED)
def test_replay(release, step, tmp_path):
    recorded = json.loads((HERE / "answers" / release / f"{step}.json").read_bytes())
    faults = []
    for path, old, new in differences(recorded, program_of(release).answers(step, tmp_path)):
        place = place_of(step, path)
        expected = expected_today(release, place, old)
        if any(differences(expected, new)):
            faults.append(f"{place}\n  expected: {expected!r:.800}\n  today:    {new!r:.800}")
    if faults:
        heading = f"Answers that differ from those of {release}: {len(faults)}"
        pytest.fail("\n".join([heading, *faults[:MOST_SHOWN]]), pytrace=False)


def test_every_step_is_recorded():
    releases = [path.stem.removeprefix("program_") for path in HERE.glob("program_*.py")]
    steps = [(release, step) for release in releases for step in program_of(release).steps]
    assert sorted(steps) == RECORDED


@pytest.mark.parametrize(
    ("recorded", "today", "paths"),
    [
        ({"a": 1}, {"a": 1, "b": 2}, []),
        ({"a": None}, {}, [("a",)]),
        ({"a": 1}, {"a": 1.0}, [("a",)]),
        ({"a": 1}, {"a": True}, [("a",)]),
        ({"a": [0.5, "x"]}, {"a": [0.500001, "X"]}, [("a", 0), ("a", 1)]),
        ({"a": ["x"]}, {"a": ["x", "y"]}, [("a",)]),
        ({"column order": ["a", "b"]}, {"column order": ["a", "new", "b"]}, []),
        ({"column order": ["a", "b"]}, {"column order": ["a"]}, [("column order",)]),
    ],
)
def test_only_keys_and_columns_may_be_added(recorded, today, paths):
    assert [path for path, _, _ in differences(recorded, today)] == paths
