"""The manifest of a run, filled in as its stages finish."""

import platform
import time
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import TypeVar

from fuzzyrules.schemas.facts import QualifyFacts
from fuzzyrules.schemas.job import Job, Loaded
from fuzzyrules.schemas.manifest import DimensionRecord, Manifest, Status, snapshot_of
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import runs
from fuzzyrules.store.layout import FORMAT_VERSION
from fuzzyrules.tasks.apriori.level import MinedLevel
from fuzzyrules.tasks.publish.stage import PUBLISH
from fuzzyrules.tasks.qualify.stage import QUALIFY
from fuzzyrules.tasks.rules.stage import RULES
from fuzzyrules.tasks.session import Recipe, Session, StageResult, log
from fuzzyrules.tasks.shape.naming import included_columns
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.words import differing_settings
from fuzzyrules.tasks.validate.stage import Validated

T = TypeVar("T")

LIBRARIES = ("fuzzyrules", "polars", "pandera", "numba", "numpy", "pyarrow", "prefect")


@cache
def _versions() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in LIBRARIES}
    return versions | {"python": platform.python_version()}


def _previous(history: list[Manifest], job: Job) -> Manifest | None:
    """Find the last complete run of the job's configuration.

    A re-run that published nothing was an experiment, so a night is not compared with it.
    """
    candidates = [run for run in history if run["configuration"] == job.configuration]
    if job.base_run is None:
        candidates = [run for run in candidates if run["published"] or not run["base_run"]]
    return next(reversed(runs.complete(candidates)), None)


def _what_changed(stage: str, recipe: Recipe, earlier: Manifest | None) -> Note:
    """Compare a stage's recipe with that of the same stage in an earlier run."""
    if earlier is None:
        return note("first_run")
    before = {done["name"]: done["recipe"] for done in earlier["stages"]}.get(stage)
    if before is None:
        return note("stage_not_reached")
    if before["version"] != recipe.version:
        return note("new_version")
    if changes := list(differing_settings(before["settings"], recipe.settings)):
        return note("settings_changed", changes=changes)
    for name, fingerprint in recipe.inputs.items():
        if before["inputs"].get(name) != fingerprint:
            return note("input_changed", input=name)
    return note("source_unhashed") if stage == "load" else note("stage_not_stored")


def _warn_of_unmined(settings: Settings, dimensions: list[DimensionRecord]) -> None:
    columns = {column["dimension"]: column for column in dimensions}
    for name in included_columns(settings, list(columns)):
        if not (column := columns[name])["qualified"]:
            log.warning("--include names %r, which is not mined: %s.", name, column["reason"])


class Record:
    """Times each stage and fills in the manifest. A quiet record, as of a trial, logs nothing."""

    def __init__(
        self, session: Session, run_id: str, flow_run_id: str | None, *, is_quiet: bool = False
    ) -> None:
        job, root = session.job, session.store.root
        self.history = runs.history(root, brief=True)
        previous = _previous(self.history, job)
        previous = previous and runs.read_manifest(root, previous["run_id"])
        self._session, self._is_quiet = session, is_quiet or session.store.dry
        self._earlier = runs.resolve(root, job.base_run) if job.base_run else previous
        self._noted_damage: set[str] = set()
        self.manifest: Manifest = {
            "format_version": FORMAT_VERSION,
            "run_id": run_id,
            "status": runs.RUNNING,
            "error": None,
            "started": runs.now(),
            "finished": None,
            "configuration": job.configuration,
            "source": job.location,
            "previous_run": previous["run_id"] if previous else None,
            "base_run": job.base_run,
            "prefect_flow_run_id": flow_run_id,
            "settings": job.settings.to_json(),
            "user_schema": job.has_schema,
            "schema_text": job.schema_text,
            "rows": 0,
            "rows_read": 0,
            "rows_quarantined": 0,
            "rows_skipped": 0,
            "detected": {},
            "itemsets": 0,
            "rules": 0,
            "stopped_because": None,
            "notes": list(map(sentence, session.notes)),
            "note_data": session.notes,
            "inputs": [],
            "dimensions": [],
            "levels": [],
            "highlights": [],
            "stages": [],
            "labels": {},
            "published": [],
            "published_to": None,
            "checks": [],
            "baseline_run": None,
            "recent_new_rows": [],
            "history": None,
            "notable": [],
            "versions": _versions(),
        }
        if job.chosen:
            self.manifest["chosen"] = list(job.chosen)
        if job.held_out:
            self.manifest["held_out"] = job.held_out

    def run(self, name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]:
        """Run a stage, and record it."""
        log.debug("%s", name)
        started = time.perf_counter()
        result = stage()
        seconds = time.perf_counter() - started
        recipe, damaged = result.recipe, self._note_damage()
        reason = None if result.reused else self.reason(name, recipe, damaged)
        why = sentence(reason) if reason else None
        self.manifest["stages"].append(
            {
                "name": name,
                "key": result.key,
                "reused": result.reused,
                "reason": why,
                "reason_data": reason,
                "seconds": round(seconds, 4),
                "files": list(
                    dict.fromkeys(file for entry in result.entries for file in entry.files)
                ),
                "entries": list(dict.fromkeys(entry.address for entry in result.entries)),
                "recipe": {
                    "version": recipe.version,
                    "settings": recipe.settings,
                    "inputs": recipe.inputs,
                },
            }
        )
        self._add(result.output)
        self._spell_notes()
        if not self._is_quiet:
            log.info("%s: %s", name, printable(f"{seconds:.2f} s, {why}") if why else "reused")
        return result

    def reason(self, name: str, recipe: Recipe, damaged: bool) -> Note:
        """Explain why a stage is not reused."""
        from_level = self._session.job.from_level
        if from_level and name.startswith("level-") and int(name.split("-")[1]) >= from_level:
            return note("forced_recount", from_level=from_level)
        return note("stage_damaged") if damaged else _what_changed(name, recipe, self._earlier)

    def finish(self, status: Status, error: str | None = None) -> None:
        self._note_damage()
        self._spell_notes()
        self.manifest |= {"status": status, "error": error, "finished": runs.now()}

    def _spell_notes(self) -> None:
        self.manifest["notes"] = list(map(sentence, self._session.notes))

    def _note_damage(self) -> bool:
        """Report the damage that was found since the last call, and return whether there is any."""
        faults = set(self._session.store.damage.values()) - self._noted_damage
        for fault in sorted(faults):
            log.warning("A cached file is damaged and is not used: %s.", fault)
            self._session.note(note("cache_damaged", fault=fault))
        self._noted_damage |= faults
        return bool(faults)

    def _add(self, output: object) -> None:
        """Copy a stage's figures into the manifest."""
        manifest = self.manifest
        if isinstance(output, Loaded):
            manifest["inputs"], manifest["rows_read"] = output.inputs, output.rows_read
            if output.lookups:
                manifest["lookups"] = output.lookups
            if (snapshot := snapshot_of(output.inputs)) is not None:
                manifest["snapshot"] = snapshot
        elif isinstance(output, Validated):
            manifest["rows"], manifest["rows_skipped"] = output.table.rows, output.skipped
            manifest["detected"] = output.detected
            manifest["rows_quarantined"] = output.entry.facts["invalid"]
        elif QUALIFY.holds(output):
            manifest["dimensions"] = output.facts["dimensions"]
            if "excluded_items" in output.facts:
                manifest["excluded_items"] = output.facts["excluded_items"]
            self._add_labels(output.facts)
            if not self._is_quiet:
                _warn_of_unmined(self._session.settings, manifest["dimensions"])
        elif isinstance(output, MinedLevel):
            self._add_level(output)
        elif RULES.holds(output):
            facts = output.facts
            manifest["rules"], manifest["highlights"] = facts["rules"], facts["highlights"]
            manifest["dropped"] = facts["dropped"]
            manifest["dependencies"] = facts.get("dependencies", [])
            manifest["twins"] = facts.get("twins", [])
            if "rules_tested" in facts:
                manifest["rules_tested"] = facts["rules_tested"]
            if "scorecard" in facts:
                manifest["scorecard"] = facts["scorecard"]
        elif PUBLISH.holds(output):
            manifest["itemsets"] = output.facts["itemsets"]

    def _add_labels(self, qualified: QualifyFacts) -> None:
        before, moved = self._earlier["labels"] if self._earlier else {}, []
        for name, labelling in qualified["labellings"].items():
            from_data = name in qualified["labels_from_data"]
            self.manifest["labels"][name] = {**labelling, "from_data": from_data}
            if from_data and before.get(name, labelling).get("labels") != labelling["labels"]:
                moved.append(name)
        if moved:
            self._session.note(note("labels_moved", columns=moved))

    def _add_level(self, mined: MinedLevel) -> None:
        facts = mined.facts
        beta = self._session.settings.beta_of(facts["level"])
        self.manifest["levels"].append(
            {
                "level": facts["level"],
                "beta": float(beta.support(self.manifest["rows"])),
                "beta_as_given": str(beta),
                "candidates": facts["candidates"],
                "frequent": facts["frequent"],
                "counted": mined.counted,
                "shards_counted": mined.shards_counted,
            }
        )
        if "free" in facts:
            self.manifest["levels"][-1]["free"] = facts["free"]
        self.manifest["stopped_because"] = mined.stopped_because
        if facts["advice"] and not self._session.settings.distinct:
            self._session.note(facts["advice"])
