import atexit
import os
import shutil
import tempfile

import pytest

from tests.flows.processes import Serving, wait_for
from tests.flows.projects import RARELY, Project
from tests.flows.records import Api

# Prefect reads these on import. No test may reach the developer's own server or history.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="fuzzyrules-prefect-")
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="package")
def serving(tmp_path_factory):
    """One `fuzzyrules serve`, whose own server these tests share. SIGTERM must end both."""
    project = Project(tmp_path_factory.mktemp("served"))
    with Serving(project, RARELY) as serving:
        yield serving
        assert serving.is_running()
        serving.popen.terminate()
        assert serving.wait() == 0
        wait_for(lambda: not serving.survivors())
        assert "Traceback" not in serving.err


@pytest.fixture
def api(serving):
    """The shared server, which this process then has as its configured one."""
    from prefect.settings import temporary_settings

    with temporary_settings({"api.url": serving.api_url}):
        yield Api(serving.api_url)
