import doctest
import shutil
from importlib import import_module

import pytest

from tests.paths import CHECKOUT, DATA

FOLDERS = ("fuzzyrules", "flows", "tasks", "sources", "kernels", "store", "schemas")
MODULES = [
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removeprefix("fuzzyrules.")
    for folder in FOLDERS
    for path in sorted((CHECKOUT / folder).rglob("*.py"))
    if "  >>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(import_module(f"fuzzyrules.{name}"))
    assert outcome.attempted
    assert not outcome.failed
