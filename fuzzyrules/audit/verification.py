"""Checking a stored run without trusting the code that mined it."""

from dataclasses import dataclass
from pathlib import Path

from fuzzyrules.audit import claims, files
from fuzzyrules.audit.items import Items
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.store import runs
from fuzzyrules.tasks.stored import StoredRun

SAMPLE = 2000


@dataclass(frozen=True)
class Verification:
    """It is true when nothing is wrong."""

    run_id: str
    ok: bool
    problems: list[str]
    """Each begins with a path inside the store."""
    checks: dict[str, bool | None]
    """hashes, schemas, dimensions, counts. None for one that could not be made."""
    files: int
    recounted: int
    """How many distinct itemsets were counted afresh."""
    sampled: bool
    """Whether the run has others."""

    def __bool__(self) -> bool:
        return self.ok


def verify(
    run: str = "latest", *, store: str | Path = DEFAULT_STORE, all: bool = False, seed: int = 0
) -> Verification:
    """Check every file's hash and schema, and recount a seeded sample of itemsets, or all."""
    if type(seed) is not int or not 0 <= seed < 2**63:
        raise SettingsError(f"seed (--seed) must be a whole number from 0 up, not {seed!r}.")
    stored, recounted, sampled = StoredRun.open(store, run), 0, False
    # A check reads only what the checks before it have found sound.
    found = {"hashes": list(files.damage(stored))}
    if not found["hashes"]:
        found["schemas"] = list(files.broken_tables(stored))
    if not any(found.values()) and stored.manifest["levels"]:
        items = Items(stored)
        found["dimensions"] = list(claims.wrong_dimensions(items))
        claimed = claims.gather_claims(items, None if all else SAMPLE, seed)
        counts = claims.recounted(items, claimed)
        found["counts"] = [
            fault for one in claimed for fault in claims.false_claims(items, one, counts)
        ]
        recounted = counts.height
        sampled = recounted < sum(level["candidates"] for level in stored.manifest["levels"])
    if run == runs.LATEST:  # a manifest that cannot be read may be that of a later run
        found["hashes"] += files.damaged_manifests(stored.root)
    names = ("hashes", "schemas", "dimensions", "counts")
    return Verification(
        run_id=stored.run_id,
        ok=not any(found.values()),
        problems=[problem for problems in found.values() for problem in problems],
        checks={name: not found[name] if name in found else None for name in names},
        files=len({file for stage in stored.manifest["stages"] for file in stage["files"]}),
        recounted=recounted,
        sampled=sampled,
    )
