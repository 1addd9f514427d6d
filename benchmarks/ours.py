"""fuzzyrules as a contestant: through its public functions, with its store and output on disk."""

import json
import shutil
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

import fuzzyrules
from benchmarks.timing import Contestant, Work

Settings = Mapping[str, Any]
WARM_UP_LEVELS = 4


def mine(source: Path, folder: Path, settings: Settings) -> None:
    fuzzyrules.mine(source, store=folder / "store", out=folder / "out", **settings)


def rerun(folder: Path, settings: Settings) -> None:
    fuzzyrules.rerun(store=folder / "store", out=folder / "out", **settings)


def manifest(folder: Path) -> Any:
    return json.loads((folder / "out/manifest.json").read_bytes())


def itemsets(folder: Path) -> pl.DataFrame:
    return pl.read_parquet(folder / "out/itemsets.parquet")


def cold(source: Path, head: Path, folder: Path, settings: Settings) -> Contestant:
    """A run on an empty store."""
    before = partial(shutil.rmtree, folder, ignore_errors=True)
    return Contestant(partial(mine, source, folder, settings), _warm_up(head, settings), before)


def after(earlier: Path, work: Work, head: Path, folder: Path, settings: Settings) -> Contestant:
    """Work on a fresh copy of the folder that an earlier run left."""

    def restore() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(earlier, folder)

    return Contestant(work, _warm_up(head, settings), restore)


def _warm_up(head: Path, settings: Settings) -> Work:
    return partial(_mine_twice, head, {**settings, "max_level": WARM_UP_LEVELS})


def _mine_twice(head: Path, settings: Settings) -> None:
    """In a store of its own, first cold and then with a higher β, to reach every kernel."""
    folder = head.with_suffix(".warm")
    shutil.rmtree(folder, ignore_errors=True)
    mine(head, folder, settings)
    rerun(folder, {"beta_at": {2: "50%"}})
