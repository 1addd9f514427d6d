"""What we use of Prefect beyond its public interface.

test_embedded.py covers the rest of it: the server that we start, and the events that it must get.
"""

import asyncio
import re
from datetime import UTC, datetime, timedelta
from importlib import metadata

import pytest

from fuzzyrules.flows import mine_rules
from fuzzyrules.flows.orchestration import prefect_internals
from tests.paths import CHECKOUT

pytestmark = pytest.mark.xdist_group("prefect")


def test_prefect_has_an_upper_bound():
    (wanted,) = (line for line in metadata.requires("fuzzyrules") if re.match("prefect[<>]", line))
    assert "<" in wanted


def test_no_other_module_reaches_into_prefects_server_or_workers():
    inner = re.compile(r"prefect\.(server\.[\w.]+|events\.worker|[\w.]*_\w+) import|PREFECT__")
    allowed = re.compile(r"prefect\.cache_policies import")
    files = [
        path.name
        for path in CHECKOUT.glob("flows/**/*.py")
        if inner.search(allowed.sub("", path.read_text()))
    ]
    assert files == ["prefect_internals.py"]


def test_a_schedule_is_worked_out_without_a_server():
    first = asyncio.run(prefect_internals.first_scheduled_time("0 2 * * *", "Asia/Kolkata"))
    in_utc = datetime.fromtimestamp(first.timestamp(), UTC)
    assert (in_utc.hour, in_utc.minute) == (20, 30)
    assert timedelta() <= in_utc - datetime.now(UTC) <= timedelta(days=1)
    with pytest.raises((ValueError, IndexError)):
        asyncio.run(prefect_internals.first_scheduled_time("0 2 30 2 *", "UTC"))


def test_a_copy_of_the_flow_still_hides_passwords():
    copy = mine_rules.with_options(name="another")
    shown = copy.serialize_parameters({"source": "postgresql://me:secret@localhost/db"})
    assert copy.name == "another"
    assert "secret" not in shown["source"]


def test_only_the_source_is_required():
    assert mine_rules.parameters.required == ["source"]
