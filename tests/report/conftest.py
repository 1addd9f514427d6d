import pytest

from fuzzyrules.cli.main import main
from tests.paths import DATA


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return command


@pytest.fixture
def paper(command):
    """The command, in a folder whose store holds a run of the paper's example."""
    assert command("run", DATA / "paper.toml", "--direct")[0] == 0
    return command
