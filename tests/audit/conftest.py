import json

import pytest

import fuzzyrules
from fuzzyrules.cli.main import main
from tests.paths import DATA


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    """A store with the paper's example, which no test changes."""
    store = tmp_path_factory.mktemp("paper") / "store"
    fuzzyrules.mine(DATA / "paper.toml", store=store)
    return store


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Gives the exit code, and what was printed or, with --json, its value."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def command(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in arguments else out + err

    return command
