import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fuzzyrules.cli import progress
from fuzzyrules.cli.main import main
from fuzzyrules.kernels import compiled

os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"

# Test tables are tiny, yet it is the compiled kernels that must be right.
compiled.COMPILE_FROM_STEPS = 0
# What a command prints must not depend on how busy the machine is.
progress.SECONDS_BETWEEN_LINES = 3600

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
    "tests/sources/objects/",
    "tests/store/durability/",
    "tests/tasks/compare/",
    "tests/tasks/shape/test_against_brute_force.py",
    "tests/store/test_cached_equals_cold.py",
    "tests/sources/test_other_databases.py",
    "tests/sources/test_row_order.py",
    "tests/kernels/test_kernel_cache.py",
    "tests/tasks/report/test_page",
    "tests/tasks/publish/test_prefix.py",
    "tests/use/test_pmml_scoring.py",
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
def saved(tmp_path):
    """Writes text or bytes exactly as given."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return command
