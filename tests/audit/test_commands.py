import subprocess
import sys

import pytest

import fuzzyrules
from tests.paths import PAPER
from tests.results import frame_of
from tests.store.durability.checks import contents

COMMANDS = [
    ["runs"],
    ["show"],
    ["why", "A=A2 => C=C2", "--rows"],
    ["diff", "latest", "latest"],
    ["verify", "--all"],
    ["gc", "--keep-last", "1", "--dry-run"],
]


@pytest.mark.parametrize("arguments", COMMANDS, ids=lambda arguments: arguments[0])
def test_each_command_has_a_screen_and_json_and_changes_nothing(paper, command, arguments):
    before, run_id = contents(paper), fuzzyrules.show(store=paper)["run_id"]
    assert command(*arguments, "--store", paper)[0] == 0
    code, found = command(*arguments, "--store", paper, "--json")
    assert code == 0
    assert run_id in str(found)
    assert contents(paper) == before


@pytest.mark.parametrize("arguments", COMMANDS, ids=lambda arguments: arguments[0])
def test_no_store_is_told_and_none_is_made(command, tmp_path, arguments):
    code, screen = command(*arguments)
    assert code == 2
    assert "There is no store at" in screen
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["show", "nosuch"], "has no run 'nosuch'"),
        (["show", ""], "has no run ''"),
        (["show", "--stage", "level2"], "did you mean 'level-2'"),
        (["show", "--stage", "rules", "--limit", "-1"], "--limit"),
        (["why", "A=A1,", "C=C1"], "put quotes round all of it"),
        (["diff"], "name two runs"),
        (["verify", "--seed", "-1"], "--seed"),
    ],
)
def test_bad_arguments(paper, command, arguments, told):
    code, screen = command(*arguments, "--store", paper)
    assert code == 2
    assert told in screen


def test_the_run_may_stand_before_or_after_the_question(paper, command):
    prefix = fuzzyrules.show(store=paper)["run_id"][:4]
    before = command("why", prefix, "A=A1", "--store", paper)
    assert before == command("why", "A=A1", prefix, "--store", paper)
    assert before[1].startswith("The itemset A=A1 is in the result.")


@pytest.mark.parametrize("given", [{"beta": 100}, {"lambda_": 1}, {"rules": False}])
def test_a_run_with_no_rules_can_be_audited(store, command, given):
    result = fuzzyrules.mine(PAPER, store=store, **given)
    stages = [["show", "--stage", stage["name"]] for stage in result.manifest["stages"]]
    for arguments in COMMANDS + stages:
        assert command(*arguments, "--store", store)[0] == 0


def test_users_values_stay_text_in_the_terminal(store, command, tmp_path):
    name, value = "\x1b]0;title\x07", "\x1b[31m[red]\r\n\x9b2J\u202e"
    path = tmp_path / "\x1b[2Jtable.parquet"
    frame_of([{name: value + "x", "b": "y"}, {name: "z", "b": "w"}]).write_parquet(path)
    fuzzyrules.mine(path, beta=5, store=store)
    result = fuzzyrules.mine(path, beta=0.5, missing=["\x1b[5m"], store=store)
    stages = [["show", "--stage", stage["name"]] for stage in result.manifest["stages"]]
    questions = [["why", f"{name}={value}x => b=y", "--rows"], ["why", f"{name}=no"]]
    for arguments in [["runs"], ["show"], ["diff"], ["why", "\x1b=1"], *stages, *questions]:
        _, screen = command(*arguments, "--store", store)
        assert "\\x1b" in screen
        assert screen.replace("\n", "").isprintable()


def test_questions_on_a_plain_run_do_not_wait_for_scipys_large_modules(paper):
    script = (
        f"import sys, fuzzyrules as f; store = {str(paper)!r}; f.verify(store=store);"
        "f.show(stage='level-2', store=store); f.why('A=A2 => C=C2', store=store);"
        "print(sys.modules.keys() & {'scipy.sparse', 'scipy.special'})"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.stdout == b"set()\n", done.stderr
