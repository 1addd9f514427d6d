import pytest

from tests.paths import DATA


@pytest.fixture
def paper(command):
    """The command, in a folder whose store holds a run of the paper's example."""
    assert command("run", DATA / "paper.toml", "--direct")[0] == 0
    return command
