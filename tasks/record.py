"""The manifest of a run, filled in as its stages finish."""

import platform
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.names import listing, printable
from fuzzyrules.store import runs
from fuzzyrules.store.layout import FORMAT_VERSION
from fuzzyrules.store.runs import Manifest
from fuzzyrules.tasks import reasons
from fuzzyrules.tasks.session import Recipe, Session, StageResult, log
from fuzzyrules.tasks.validate.cells import Table

LIBRARIES = ("fuzzyrules", "polars", "pandera", "numba", "numpy", "pyarrow", "prefect")


@cache
def _versions() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in LIBRARIES}
    return versions | {"python": platform.python_version()}


def _previous(root: Path, job: Job) -> Manifest | None:
    """A re-run that published nothing was an experiment, and no night follows on from it."""
    own = [one for one in runs.history(root) if one["configuration"] == job.configuration]
    if job.base_run is None:
        own = [one for one in own if one["published"] or not one["base_run"]]
    return next(reversed(runs.complete(own)), None)


class Record:
    def __init__(self, session: Session, run_id: str, flow_run_id: str | None) -> None:
        job, root = session.job, session.store.root
        previous = _previous(root, job)
        self._session = session
        self._earlier = runs.resolve(root, job.base_run) if job.base_run else previous
        self._damage_told: set[str] = set()
        self.manifest: Manifest = {
            "format_version": FORMAT_VERSION,
            "run_id": run_id,
            "status": runs.RUNNING,
            "error": None,
            "started": runs.now(),
            "finished": None,
            "configuration": job.configuration,
            "source": job.location,
            "previous_run": previous and previous["run_id"],
            "base_run": job.base_run,
            "prefect_flow_run_id": flow_run_id,
            "settings": job.settings.to_json(),
            "user_schema": job.schema is not None,
            **dict.fromkeys(("rows", "rows_read", "rows_quarantined", "itemsets", "rules"), 0),
            "stopped_because": None,
            "notes": session.notes,
            **{name: [] for name in ("inputs", "dimensions", "levels", "highlights", "stages")},
            "labels": {},
            "published": [],
            "versions": _versions(),
        }

    def run(self, name: str, work: Callable[[], StageResult]) -> StageResult:
        log.debug("%s", name)
        started = time.perf_counter()
        result = work()
        seconds = time.perf_counter() - started
        damaged = self._tell_damage()
        why = None if result.reused else self.reason(name, result.recipe, damaged)
        self.manifest["stages"].append(
            {
                "name": name,
                "key": result.key,
                "reused": why is None,
                "reason": why,
                "seconds": round(seconds, 4),
                "files": list(dict.fromkeys(file for one in result.entries for file in one.files)),
                "entries": list(dict.fromkeys(entry.address for entry in result.entries)),
                "recipe": asdict(result.recipe),
            }
        )
        self.manifest |= self._learned(result)
        if not self._session.store.dry:
            log.info("%s: %s", name, printable(f"{seconds:.2f} s, {why}") if why else "reused")
        return result

    def reason(self, name: str, recipe: Recipe, damaged: bool = False) -> str:
        from_level = self._session.job.from_level
        if from_level and name.startswith("level-") and int(name.split("-")[1]) >= from_level:
            return f"from_level {from_level} forces a recount"
        if damaged:
            return "its cached files were damaged"
        return reasons.reason(name, recipe, self._earlier)

    def finish(self, status: str, error: str | None = None) -> None:
        self._tell_damage()
        self.manifest |= {"status": status, "error": error, "finished": runs.now()}

    def _tell_damage(self) -> bool:
        new = set(self._session.store.damage.values()) - self._damage_told
        for fault in sorted(new):
            log.warning("A cached file is damaged and is not used: %s.", fault)
            self._session.note(f"A cached file was damaged and was not used: {fault}.")
        self._damage_told |= new
        return bool(new)

    def _note_moved_labels(self, labels: dict[str, Any]) -> None:
        before = self._earlier["labels"] if self._earlier else {}
        moved = [
            name
            for name, now in labels.items()
            if now["from_data"] and before.get(name, now).get("labels") != now["labels"]
        ]
        if moved:
            self._session.note(
                f"The labels of {listing(moved)} have moved since the run before, so they mean "
                "something else now; `fuzzyrules diff` shows how, and `labels` pins them."
            )

    def _learned(self, result: StageResult) -> dict[str, Any]:
        facts = result.facts
        match result.name:
            case "load":
                return {"inputs": facts["inputs"], **result.work}
            case "validate":
                return {"rows": Table.of(facts).rows, "rows_quarantined": facts["invalid"]}
            case "qualify":
                found = facts["labels_from_data"]
                labels = {
                    n: one | {"from_data": n in found} for n, one in facts["labellings"].items()
                }
                self._note_moved_labels(labels)
                return {"dimensions": facts["dimensions"], "labels": labels}
            case "encode":
                return {}
            case "rules" | "publish":
                return {name: fact for name, fact in facts.items() if name != "side_notes"}
        self._session.note(*filter(None, [facts["advice"]]))
        beta = self._session.settings.beta_of(facts["level"])
        level = {
            "level": facts["level"],
            "beta": float(beta.support(self.manifest["rows"])),
            "beta_as_given": str(beta),
            "candidates": facts["candidates"],
            "frequent": facts["frequent"],
            "counted": 0,
            "shards_counted": 0,
        }
        return {"levels": [*self.manifest["levels"], level | result.work]}
