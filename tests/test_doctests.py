import doctest
from importlib import import_module

import pytest

from tests.paths import CHECKOUT

FOLDERS = ("fuzzyrules", "flows", "tasks", "store", "schemas")
MODULES = [
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removeprefix("fuzzyrules.")
    for folder in FOLDERS
    for path in sorted((CHECKOUT / folder).rglob("*.py"))
    if "  >>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings(name):
    outcome = doctest.testmod(import_module(f"fuzzyrules.{name}"))
    assert outcome.attempted
    assert not outcome.failed
