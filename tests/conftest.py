import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fuzzyrules.cli.main import main
from fuzzyrules.kernels import compiled

os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"

# Test tables are tiny, yet it is the compiled kernels that must be right.
compiled.COMPILE_FROM_STEPS = 0

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SLOW = (
    "tests/flows/",
    "tests/remote/",
    "tests/durability/",
    "tests/nights/",
    "tests/shape/test_against_brute_force.py",
    "tests/caching/test_cached_equals_cold.py",
    "tests/load/test_other_databases.py",
    "tests/load/test_row_order.py",
    "tests/mining/test_kernel_cache.py",
    "tests/use/test_page",
    "tests/use/test_pmml_scoring.py",
    "tests/test_manual.py::test_the_walk_through",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker("slow")


@pytest.fixture
def store(tmp_path: Path) -> Path:
    return tmp_path / "store"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return command
