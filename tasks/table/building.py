"""Making the shards of a table out of stored rows: renamed, with further columns, or filtered."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers, Mask
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import CheckFacts, DerivedFacts
from fuzzyrules.schemas.manifest import InputRecord, own_shards
from fuzzyrules.sources.parts import Reading
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import FAILURES, SKIPPED, Shard
from fuzzyrules.tasks.table.storage.members import count_members
from fuzzyrules.tasks.table.storage.shards import store_batches
from fuzzyrules.tasks.table.storage.stored_rows import SHARDS, VALUES, StoredRows, read_values
from fuzzyrules.tasks.table.storage.views import deferred_columns, view_of


def table_of(
    store: Store,
    inputs: list[InputRecord],
    columns: list[str],
    names_in: Callable[[Sequence[str]], dict[str, str]],
    cleaning: Cleaning,
) -> Table:
    """Return the loaded files as one table. `names_in` maps its columns to those of a header."""
    shards, multi_valued = [], set(cleaning.splits)
    for number, part in enumerate(inputs):
        first_row = 0
        for key in own_shards(part):
            loaded = StoredRows.of(store, key)
            rows = view_of(loaded, columns, names_in(loaded.present))
            shards.append(Shard(rows.entry.key, rows.facts["rows"], number, first_row))
            first_row += rows.facts["rows"]
            multi_valued.update(rows.facts["list_columns"])
    return Table(columns, sorted(multi_valued), cleaning, shards)


def with_columns(store: Store, shard: Shard, columns: list[str], derived: str) -> Shard:
    """Return a shard with further columns, which the shard `derived` holds row for row."""
    return replace(shard, key=_with_derived(store, shard.key, columns, derived).key)


def widened(store: Store, key: str, derived: str) -> Entry[Any]:
    """Return a stored shard with the columns of `derived` after those that it has."""
    columns = [name for one in (key, derived) for name in store.get(SHARDS, one).facts["columns"]]
    return _with_derived(store, key, columns, derived)


def _with_derived(store: Store, key: str, columns: list[str], derived: str) -> Entry[Any]:
    rows = StoredRows.of(store, key)
    if "derived" in rows.facts.get("view", ()):  # a view has room for one such shard
        base, names = rows, {name: name for name in rows.present}
    else:
        base, names = rows.base, rows.base_names
    return view_of(base, columns, names, StoredRows.of(store, derived)).entry


def with_deferred(
    store: Store,
    key: str,
    columns: list[str],
    content: str,
    lines: list[Shard],
    groups: Callable[[], Integers],
) -> Entry[Any]:
    """Return a shard of groups with all columns. Those that it lacks are gathered from `lines`."""
    base, deferred = StoredRows.of(store, key), None
    if names := [name for name in columns if name not in base.present]:
        deferred = deferred_columns(base, content, names, [shard.key for shard in lines], groups)
    return view_of(base, columns, base.base_names, deferred, content).entry


def added_entries(store: Store, table: Table) -> list[Entry[Any]]:
    """Return the entries that a table's shards need besides the loaded rows, for gc to keep."""
    entries = []
    for rows in (StoredRows.of(store, shard.key) for shard in table.shards):
        if view := rows.facts.get("view"):
            entries += [store.get(SHARDS, view["derived"])] if "derived" in view else []
            entries.append(rows.entry)
    return entries


def loaded_key(store: Store, shard: Shard) -> str:
    """Return the key under which the load stage stored a shard's rows."""
    rows = StoredRows.of(store, shard.key)
    while rows.base is not rows:
        rows = rows.base
    return rows.entry.key


def derive_shard(
    store: Store,
    stage: Stage[DerivedFacts],
    key: str,
    build: Callable[[Draft], pl.DataFrame],
    declared: Reading | None = None,
    missing: dict[str, int] | None = None,
) -> tuple[Entry[DerivedFacts], Entry[Any]]:
    """Store the rows that `build` returns as a shard, unless both it and its entry are intact.

    `build` may fill in `missing`, which becomes a fact of the entry.
    """

    def store_rows(draft: Draft) -> DerivedFacts:
        frame = build(draft)
        lists = [name for name, dtype in frame.schema.items() if dtype == pl.List]
        batches = [frame.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())]
        reading = declared or Reading(frame.columns, list_columns=lists)
        facts: DerivedFacts = {"shard": store_batches(store, reading, "the table", batches).key}
        return facts if missing is None else facts | {"missing": missing}

    entry = store.find(stage, key)
    rows = store.find(SHARDS, entry.facts["shard"]) if entry else None
    if not (entry and rows):
        entry = store.put(stage, key, store_rows, replace=True)
    return entry, store.get(SHARDS, entry.facts["shard"])


def count_list_members(session: Session, table: Table) -> list[Entry[Any]]:
    """Count the values of the multi-valued columns in each shard, for later runs too."""
    jobs = [job for reader in table.readers(session.store) for job in reader.members_jobs()]
    jobs = [job for job in jobs if job.column not in table.deferred]
    return list(session.map("validate", count_members, jobs, brief=True))


def write_left_out(
    draft: Draft, store: Store, shard: Shard, failures: pl.DataFrame, chosen: Mask
) -> CheckFacts:
    """Write the failures, the rows that are not `chosen`, and the value counts of the rest."""
    row_count, skipped = len(chosen), np.flatnonzero(~chosen)
    invalid = failures["row"].unique().to_numpy() - 1
    draft.write(FAILURES, failures.sort(pl.all()), tables.failures(row_count))
    facts: CheckFacts = {"rows": row_count, "invalid": len(invalid)}
    if len(skipped):
        draft.write(SKIPPED, pl.DataFrame({"row": skipped + 1}), tables.row_numbers(row_count))
        facts["skipped"] = len(skipped)
    if len(lost := np.concatenate([invalid, skipped])):
        # The values keep their stored order, so that the codes still index them.
        rows = StoredRows.of(store, shard.key)
        values = read_values(store, rows.entry)
        sizes = dict(values.group_by("dimension").len().iter_rows())
        codes = rows.codes([name for name in rows.facts["columns"] if name in sizes])
        gone = [np.bincount(cells[lost], minlength=sizes[name]) for name, cells in codes.items()]
        counts = values["count"] - np.concatenate([np.empty(0, np.int64), *gone])
        remaining = values.with_columns(count=counts).drop("code")
        draft.write(VALUES, remaining, tables.values(row_count - len(lost)))
    return facts
