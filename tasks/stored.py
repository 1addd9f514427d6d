"""A run as the store holds it. Reading one changes nothing."""

from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.locations import local_path
from fuzzyrules.schemas.manifest import Manifest, mined_columns
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import layout, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Facts, Stage
from fuzzyrules.tasks.apriori.files import level_stage
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.publish.delivery import settle_deliveries
from fuzzyrules.tasks.publish.stage import ITEMSETS, PUBLISH
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.qualify.stage import DIMENSIONS, QUALIFY
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import FAILURES
from fuzzyrules.tasks.validate.stage import VALIDATE

RESULT_STAGES: dict[str, Stage[Any]] = {ITEMSETS: PUBLISH, RULES_FILE: RULES, DIMENSIONS: QUALIFY}


def open_store(store: str | Path) -> Path:
    """Return the folder of an existing store, whose runs now agree with their outputs."""
    root = local_path(store, "The store (--store)").absolute()
    runs.require_store(root)
    settle_deliveries(root)
    return root


class StoredRun:
    """A run's manifest and entries. Each entry is checked against its hashes before it is read."""

    def __init__(self, root: Path, manifest: Manifest, store: Store | None = None) -> None:
        self.root, self.manifest = root, manifest
        self.store = store or Store(root, root / layout.WORK, dry=True)

    @staticmethod
    def open(store: str | Path, run: str = runs.LATEST) -> "StoredRun":
        """Open a run by its id, a unique prefix, or `latest`."""
        root = open_store(store)
        return StoredRun(root, runs.resolve(root, run))

    @property
    def run_id(self) -> str:
        return str(self.manifest["run_id"])

    @cached_property
    def settings(self) -> Settings:
        return Settings().updated(self.manifest["settings"])

    def entries(self, stage: str) -> list[Entry[Any]]:
        """Return a stage's entries: those of its shards, then its summary entry if it has one."""
        stages = {record["name"]: record for record in self.manifest["stages"]}
        if stage not in stages:
            state = "" if self.manifest["status"] in runs.WITH_RESULT else ", as it did not finish"
            raise SettingsError(
                f"Run {self.run_id} has no stage {stage!r}{state or near(stage, stages)}; "
                f"it has {', '.join(stages) or 'none'}."
            )
        return [self._entry_at(address) for address in stages[stage]["entries"]]

    def entry(self, stage: Stage[Facts]) -> Entry[Facts]:
        return self.entries(stage)[-1]

    def _entry_at(self, address: str) -> Entry[Any]:
        _, stage, key = address.split("/")
        if (entry := self.store.find(Stage[Any](stage), key)) is None:
            fault = self.store.damage.get(address, f"{address}: it is gone")
            raise StoreError(
                f"Run {self.run_id} is damaged ({fault}); `fuzzyrules rerun {self.run_id}` "
                "rebuilds what it lacks."
            )
        return entry

    @cached_property
    def table(self) -> Table:
        return Table.of(self.entry(VALIDATE).facts["table"])

    @property
    def mined(self) -> list[str]:
        return mined_columns(self.manifest["dimensions"])

    @cached_property
    def labellings(self) -> dict[str, Labelling]:
        stored = self.entry(QUALIFY).facts["labellings"]
        return {name: Labelling.of(record) for name, record in stored.items()}

    @cached_property
    def search(self) -> Search:
        levels = [self.entry(level_stage(level["level"])) for level in self.manifest["levels"]]
        return Search(self.store, self.settings, self.table, self.entry(QUALIFY), levels)

    def result_files(self) -> dict[str, Path]:
        files = {name: self.entry(stage).folder / name for name, stage in RESULT_STAGES.items()}
        if self.manifest["rows_quarantined"]:
            files[FAILURES] = self.entry(VALIDATE).folder / FAILURES
        return files

    def result(self, name: str) -> pl.DataFrame:
        """Read the published `rules`, `itemsets` or `dimensions`."""
        return self.entry(RESULT_STAGES[f"{name}.parquet"]).read(f"{name}.parquet")

    def previous(self) -> "StoredRun | None":
        """Return the run of the same configuration before this one, if the store still has it."""
        earlier = self.manifest["previous_run"]
        manifest = earlier and runs.read_manifest(self.root, earlier)
        return StoredRun(self.root, manifest, self.store) if manifest else None
