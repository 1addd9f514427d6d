"""Checking a stored run without trusting the code that mined it."""

from dataclasses import dataclass
from pathlib import Path

from fuzzyrules.audit import claims, files
from fuzzyrules.audit.derived_itemsets import Levels, wrong_candidates, wrong_itemsets
from fuzzyrules.audit.derived_rules import wrong_rules
from fuzzyrules.audit.items import Items
from fuzzyrules.result import Result, locate
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.store import runs
from fuzzyrules.tasks.apriori.files import stored_candidates
from fuzzyrules.tasks.publish.destination import destination
from fuzzyrules.tasks.stored import StoredRun, output_named

RECOUNTED = 2000
_CHECKS = ("hashes", "schemas", "dimensions", "counts", "candidates", "itemsets", "rules")


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true when nothing is wrong."""

    run_id: str
    ok: bool
    problems: list[str]
    """Each begins with a path: inside the store, or else of a published file."""
    checks: dict[str, bool | None]
    """Whether each check passed, or None if it could not be made.

    `published` is among them only if there is an output folder to check.
    """
    files: int
    recounted: int
    """How many distinct itemsets were counted again from the rows."""
    sampled: bool
    """Whether only some of the counts, candidates or rules were checked."""
    published: str
    """The output folder that was checked, or why none was."""

    def __bool__(self) -> bool:
        return self.ok


def verify(
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    all: bool = False,
    seed: int = 0,
    out: str | Path | None = None,
) -> Verification:
    """Check that a run's files are intact, its figures are right, and nothing is missing.

    The counts, candidates and rules are worked out again without the mining kernels.

    Args:
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds the run. A Result knows its own.
        all: Check every itemset and rule, not a sample.
        seed: Chooses the sample.
        out: The run's output folder or URL, if it has moved since it was published.

    Returns:
        The findings, which are true when nothing is wrong. `problems` lists what is.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.verify(store="store", all=True).problems
        []
    """
    if type(seed) is not int or not 0 <= seed < 2**63:
        raise SettingsError(f"seed (--seed) must be a whole number from 0 up, not {seed!r}.")
    stored, recounted, sampled = StoredRun.open(*locate(store, run)), 0, False
    has_levels, stages = bool(stored.manifest["levels"]), stored.manifest["stages"]
    problems: dict[str, list[str] | None] = dict.fromkeys(_CHECKS)
    # A check reads only what the checks before it have passed.
    damage = problems["hashes"] = list(files.damaged_files(stored))
    if not damage:
        problems["schemas"] = list(files.broken_tables(stored))
    if has_levels and not any(problems.values()):
        items = Items(stored)
        problems["dimensions"] = list(claims.wrong_dimensions(items))
        claimed = claims.gather_claims(items, None if all else RECOUNTED, seed)
        counts = claims.recounted(items, claimed)
        problems["counts"] = [
            problem for table in claimed for problem in claims.wrong_figures(items, table, counts)
        ]
        recounted = counts.height
        sampled = not all and recounted < sum(
            stored_candidates(level.facts) for level in stored.search.levels
        )
    if has_levels and not any(problems.values()):
        levels = Levels(items, None if all else seed)
        problems["candidates"] = list(wrong_candidates(levels))
        finished = () if problems["candidates"] else [stage["name"] for stage in stages]
        problems["itemsets"] = list(wrong_itemsets(levels)) if "publish" in finished else None
        problems["rules"] = list(wrong_rules(levels)) if "rules" in finished else None
        sampled |= levels.is_sampled
    if out is None and not isinstance(run, Result) and output_named(run):
        out = run
    place = files.place_to_check(stored) if out is None else destination(out)
    if not isinstance(place, str):
        problems["published"] = None if damage else list(files.wrong_output(stored, place))
    if run == runs.LATEST:  # a manifest that cannot be read may be that of a later run
        problems["hashes"] = damage + files.damaged_manifests(stored.root)
    return Verification(
        run_id=stored.run_id,
        ok=not any(problems.values()),
        problems=[problem for wrong in problems.values() for problem in wrong or ()],
        checks={name: None if wrong is None else not wrong for name, wrong in problems.items()},
        files=len({file for stage in stages for file in stage["files"]}),
        recounted=recounted,
        sampled=sampled,
        published=str(place),
    )
