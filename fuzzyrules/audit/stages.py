"""A run's lineage, and the table that one of its stages made."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

import polars as pl

from fuzzyrules.audit.items import Items
from fuzzyrules.audit.products import with_rare_pairs
from fuzzyrules.options import checked_limit
from fuzzyrules.result import Result, has_store, locate, table_of
from fuzzyrules.schemas.manifest import Manifest, own_shards
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.store.entries import Stage
from fuzzyrules.tasks.apriori.files import stored_candidates
from fuzzyrules.tasks.compare.ladders import Ladders
from fuzzyrules.tasks.publish.stage import ITEMSETS, PUBLISH
from fuzzyrules.tasks.qualify.stage import DIMENSIONS, ITEMS, QUALIFY
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.reader import read_stored
from fuzzyrules.tasks.validate.stage import PROFILE, VALIDATE

# The encode stage is shown by its items, since bitmaps are not readable.
_TABLES: dict[str, tuple[Stage[Any], str]] = {
    "validate": (VALIDATE, PROFILE),
    "qualify": (QUALIFY, DIMENSIONS),
    "encode": (QUALIFY, ITEMS),
    "rules": (RULES, RULES_FILE),
    "publish": (PUBLISH, ITEMSETS),
}


@dataclass(frozen=True, eq=False)
class StageTable:
    """The table that one stage of a run holds."""

    run_id: str
    stage: str
    row_count: int
    """How many rows the stage has, whatever the limit."""
    rows: pl.DataFrame
    betas: pl.DataFrame | None = None
    """For a level: beta, support, frequent, current, rules and needs_counting."""
    confidences: pl.DataFrame | None = None
    """For the rules: min_confidence, rules and current."""


@overload
def show(run: str | Path | Result = ..., *, store: str | Path = ...) -> Manifest: ...
@overload
def show(
    run: str | Path | Result = ..., *, stage: str, store: str | Path = ..., limit: int | None = ...
) -> StageTable: ...
def show(
    run: str | Path | Result = "latest",
    *,
    stage: str | None = None,
    store: str | Path = DEFAULT_STORE,
    limit: int | None = None,
) -> Manifest | StageTable:
    """Show how a run was made, or the table that one of its stages holds.

    Args:
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        stage: load, validate, qualify, encode, level-1 and so on, rules or publish.
        store: The store that holds the run. A Result knows its own.
        limit: The most rows of the stage to read.

    Returns:
        The run's manifest. With `stage`, that stage's `rows` and their `row_count`. A level also
        has `betas`, and the rules have `confidences`: how many rules other thresholds would give.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.show(store="store")["stopped_because"]
        'level 4 has no candidates'
        >>> fuzzyrules.show(stage="level-2", store="store").row_count
        13
    """
    limit = checked_limit(limit)
    if isinstance(run, Result) and not has_store(run):
        if stage is None:
            return run.manifest
        if stage in _TABLES and (rows := table_of(run, _TABLES[stage][1])) is not None:
            return StageTable(run.run_id, stage, rows.height, rows.slice(0, limit))
    stored = StoredRun.open(*locate(store, run))
    if stage is None:
        return stored.manifest
    stored.entries(stage)  # refuses a stage that the run lacks
    if stage == "load":
        return _loaded(stored, limit)
    if stage not in _TABLES:
        return _level(stored, int(stage.removeprefix("level-")), limit)
    owner, name = _TABLES[stage]
    table = stored.entry(owner).scan(name)
    if stage == "validate" and stored.table.deferred:
        table = stored.group_profile().lazy()
    size = table.select(pl.len()).collect().item()
    confidences = Ladders(stored).of_confidence() if stage == "rules" else None
    rows = table.slice(0, limit).collect()
    return StageTable(stored.run_id, stage, size, rows, confidences=confidences)


def _loaded(run: StoredRun, limit: int | None) -> StageTable:
    inputs, parts, taken = run.manifest["inputs"], [], 0
    alignment = Alignment(inputs)
    for key in (key for part in inputs for key in own_shards(part)):
        reader = read_stored(run.store, key)
        cells, names = reader.raw_texts(reader.present), alignment.names(reader.present)
        absent = pl.repeat(None, reader.rows, dtype=pl.String, eager=True)
        texts = pl.DataFrame(
            {name: cells[names[name]] if name in names else absent for name in alignment.columns}
        )
        parts.append(texts.slice(0, None if limit is None else limit - taken))
        if (taken := taken + parts[-1].height) == limit:
            break
    rows = pl.concat(parts) if parts else pl.DataFrame()
    return StageTable(run.run_id, "load", sum(part["rows"] for part in inputs), rows)


def _level(run: StoredRun, level: int, limit: int | None) -> StageTable:
    items = Items(run)
    stored = stored_candidates(run.search.levels[level - 1].facts)
    if items.floor(level) and (limit is None or limit > stored):
        candidates = with_rare_pairs(items, most=limit and limit - stored)
    else:
        candidates = items.candidates(level)
    order = candidates.select(pl.arg_sort_by("support", descending=True, maintain_order=True))
    named = candidates[order.to_series().slice(0, limit)].with_columns(items.named(pl.col("items")))
    betas = Ladders(run).of_level(level)
    size = run.manifest["levels"][level - 1]["candidates"]
    return StageTable(run.run_id, f"level-{level}", size, named, betas)
