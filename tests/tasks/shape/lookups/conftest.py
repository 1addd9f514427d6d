import pytest

from tests.tasks.shape.lookups.shop import Shop


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path)
