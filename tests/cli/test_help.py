import shlex

import pytest

from fuzzyrules.cli.arguments import given_settings
from fuzzyrules.cli.main import build_parser, main
from fuzzyrules.schemas.settings import Settings
from tests.docs.test_manual import COMMANDS


def help_of(capsys, *command):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_opens_with_examples_that_are_valid(command, capsys):
    _purpose, examples, usage, *_ = help_of(capsys, *command.split()).split("\n\n")
    assert usage.startswith(f"usage: fuzzyrules {command}")
    title, first, *others = examples.splitlines()
    assert title == "examples:"
    for example in (first, *others):
        parsed = build_parser().parse_args(shlex.split(example)[1:])
        assert parsed.command.startswith(command)
        if parsed.command in ("run", "rerun", "inspect"):
            Settings().updated(given_settings(parsed))


def test_the_common_flags_come_first(capsys):
    text = help_of(capsys, "run").partition("usage:")[2]
    common = max(map(text.index, ["--lambda", "--beta ", "--min-confidence", "--out", "--direct"]))
    assert common < min(map(text.index, ["--json", "--tnorm", "--shard-rows", "--dask"]))
