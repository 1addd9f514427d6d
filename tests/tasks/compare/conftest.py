import pytest

from tests.tasks.compare.month import Month


@pytest.fixture
def month(tmp_path):
    """A job that holds, after its first load and one ordinary night."""
    month = Month(tmp_path, checks="hold")
    month.add(), month.add()
    month.mine()
    month.last = month.night()
    return month
