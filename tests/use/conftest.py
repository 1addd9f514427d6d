from functools import partial

import pytest

from tests.paths import DATA
from tests.sources.postgres import cluster, database  # noqa: F401
from tests.use.engines import in_duckdb, in_postgres, in_sqlite


@pytest.fixture
def paper(command):
    """The command, in a folder whose store holds a run of the paper's example."""
    assert command("run", DATA / "paper.toml", "--direct")[0] == 0
    return command


@pytest.fixture(params=["duckdb", "sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def engine(request):
    """Runs a query on a table."""
    if request.param == "postgres":
        return partial(in_postgres, request.getfixturevalue("database"))
    return {"duckdb": in_duckdb, "sqlite": in_sqlite}[request.param]
