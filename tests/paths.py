"""Where the tests' data and the installed command are."""

import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent
DATA = CHECKOUT / "data"
PAPER = DATA / "paper.csv"
COMMAND = str(Path(sys.executable).with_name("fuzzyrules"))


def shared(name):
    """A public table that may not be copied into the project."""
    path = CHECKOUT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return path
