"""fuzzyrules as a contestant: through its public functions, with its store and output on disk."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fuzzyrules


def mine(source: Path, folder: Path, settings: Mapping[str, Any]) -> None:
    fuzzyrules.mine(source, store=folder / "store", out=folder / "out", **settings)


def rerun(folder: Path, settings: Mapping[str, Any]) -> None:
    fuzzyrules.rerun(store=folder / "store", out=folder / "out", **settings)
