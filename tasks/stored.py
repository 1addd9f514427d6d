"""A run as the store holds it. Reading one changes nothing."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.locations import is_object_url, local_path
from fuzzyrules.schemas.manifest import Manifest, decimal_marks, mined_columns
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import DEFAULT_STORE, Settings
from fuzzyrules.store import layout, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Facts, Stage
from fuzzyrules.tasks.apriori.files import level_stage
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.encode.stage import ENCODE, encode
from fuzzyrules.tasks.publish.delivery import settle_deliveries
from fuzzyrules.tasks.publish.destination import Destination, destination
from fuzzyrules.tasks.publish.folder import MANIFEST, Folder
from fuzzyrules.tasks.publish.stage import ITEMSETS, PUBLISH
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.qualify.stage import DIMENSIONS, QUALIFY
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE, evidence_of
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.profile import needs_full_profile, profile
from fuzzyrules.tasks.table.shard import FAILURES
from fuzzyrules.tasks.validate.stage import VALIDATE

RESULT_STAGES: dict[str, Stage[Any]] = {ITEMSETS: PUBLISH, RULES_FILE: RULES, DIMENSIONS: QUALIFY}


def open_store(store: str | Path) -> Path:
    """Return the folder of an existing store, after settling any interrupted publishing."""
    root = local_path(store, "The store (--store)").absolute()
    runs.require_store(root)
    settle_deliveries(root)
    return root


def output_named(run: str | Path) -> Destination | None:
    """Return the output folder or prefix, if `run` names one and not a run's id."""
    if run in (runs.LATEST, runs.PUBLISHED):
        return None
    name = os.path.expanduser(str(run))
    is_path = isinstance(run, Path) or os.sep in name or os.path.isdir(name)
    is_id = isinstance(run, str) and re.fullmatch("[0-9a-f]*", run)
    return destination(run) if is_path and (not is_id or Path(name, MANIFEST).exists()) else None


def find_run(store: str | Path, run: str | Path) -> tuple[str | Path, str]:
    """Return a run's store and its name there. An output folder gives the run that it holds."""
    if (output := output_named(run)) is None:
        return store, str(run)
    if (manifest := output.current()) is None:
        raise SettingsError(
            f"{output} holds no published run; name a folder that --out has written, or a run "
            "that `fuzzyrules runs` lists."
        )
    run_id = manifest["run_id"]
    given = [store] if Path(store) != Path(DEFAULT_STORE) else []
    for candidate in (*given, *_likely_stores(manifest, output), store):
        path = runs.manifest_path(Path(candidate).expanduser(), run_id)
        if os.path.exists(path):
            return store if Path(candidate) == Path(store).resolve() else candidate, run_id
    raise SettingsError(
        f"{output} holds run {run_id}, which is in no store that can be found; give --store if "
        "its store has moved. A run that had no lasting store, or that gc has removed, must be "
        "mined again."
    )


def _likely_stores(manifest: Manifest, output: Destination) -> Iterator[Path]:
    """Yield where the store may be. Places beside the output go first, as it may be a copy."""
    recorded = manifest.get("published_from")
    if isinstance(output, Folder):
        here = output.path.resolve()
        if recorded and manifest["published_to"]:
            yield (here / os.path.relpath(recorded, manifest["published_to"])).resolve()
        else:
            yield from (parent / manifest["settings"]["store"] for parent in here.parents)
    yield from [Path(recorded)] if recorded else ()


def output_of(root: Path, manifest: Manifest) -> str | None:
    """Return where a run was published, or where that is now if it has moved with the store."""
    place, recorded = manifest["published_to"], manifest.get("published_from")
    if place and recorded and Path(recorded) != root and not is_object_url(place):
        moved = Folder((root / os.path.relpath(place, recorded)).resolve())
        if (held := moved.current()) and held["run_id"] in runs.run_ids(root):
            return moved.location
    return place


class StoredRun:
    """A run's manifest and entries. Each entry is checked against its hashes before it is read."""

    def __init__(self, root: Path, manifest: Manifest, store: Store | None = None) -> None:
        self.root, self.manifest = root, manifest
        self.store = store or Store(root, root / layout.WORK, dry=True)

    @staticmethod
    def open(store: str | Path, run: str | Path = runs.LATEST) -> "StoredRun":
        """Open a run by its id, a unique prefix, `latest`, `published` or its output folder."""
        store, run = find_run(store, run)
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
    def divisors(self) -> dict[str, int]:
        """What each mined column's counts are divided by."""
        is_weighted = self.settings.weighting != "none"
        mined = (column for column in self.manifest["dimensions"] if column["qualified"])
        sizes = {column["dimension"]: column["cardinality"] for column in mined}
        return sizes if is_weighted else dict.fromkeys(sizes, 1)

    @cached_property
    def labellings(self) -> dict[str, Labelling]:
        stored = self.entry(QUALIFY).facts["labellings"]
        return {name: Labelling.of(record) for name, record in stored.items()}

    @cached_property
    def decimal_marks(self) -> dict[str, str]:
        return decimal_marks(self.entry(QUALIFY).facts["labellings"])

    @cached_property
    def search(self) -> Search:
        levels = [self.entry(level_stage(level["level"])) for level in self.manifest["levels"]]
        return Search(self.store, self.settings, self.table, self.entry(QUALIFY), levels)

    @cached_property
    def evidence(self) -> Evidence:
        """What the rules stage tested the rules on."""
        self.entries(ENCODE)  # refuses a run whose items are damaged
        session = Session(Job(None, self.settings, self.manifest["configuration"]), self.store)
        encoded = encode(session, self.table, self.entry(QUALIFY).facts).output
        return evidence_of(session, self.search, encoded, self.entry(VALIDATE).facts["decimal"])

    def group_profile(self) -> pl.DataFrame:
        """Profile the groups. The stored `commonest` of a deferred column counts lines instead."""
        groups = replace(self.table, deferred={})
        in_full = needs_full_profile(self.store, groups, self.settings.lambda_)
        return profile(self.store, groups, in_full=in_full)

    def result_files(self) -> dict[str, Path]:
        files = {name: self.entry(stage).folder / name for name, stage in RESULT_STAGES.items()}
        if self.manifest["rows_quarantined"]:
            files[FAILURES] = self.entry(VALIDATE).folder / FAILURES
        return files

    def previous(self) -> "StoredRun | None":
        """Return the run of the same configuration before this one, if the store still has it."""
        earlier = self.manifest["previous_run"]
        manifest = earlier and runs.read_manifest(self.root, earlier)
        return StoredRun(self.root, manifest, self.store) if manifest else None
