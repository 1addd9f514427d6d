"""Views: shards that show another shard's rows under other columns, and copy none of them."""

from collections.abc import Callable

import polars as pl

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import ShardFacts, ViewedRows
from fuzzyrules.store import fingerprints
from fuzzyrules.store.entries import Draft
from fuzzyrules.tasks.table.storage.stored_rows import (
    LINES,
    SHARDS,
    VALUES,
    StoredRows,
    read_values,
)

VERSION = 1


def view_of(
    base: StoredRows,
    columns: list[str],
    names: dict[str, str],
    derived: StoredRows | None = None,
    content: str | None = None,
) -> StoredRows:
    """Return a shard with these columns. `names` has the base's name of each that it holds.

    `derived` holds further columns for the same rows. `content` replaces the hash of the cells.
    """
    renamed = {stored: name for name, stored in names.items() if name != stored}
    if not renamed and len(names) == len(columns) and not content:
        return base
    old, new_name = base.facts, {stored: name for name, stored in names.items()}
    view: ViewedRows = {"key": base.entry.key, "names": names}
    further = [derived] if derived else []
    if derived:
        view["derived"] = derived.entry.key

    def build(draft: Draft) -> ShardFacts:
        held = {*names, *(derived.present if derived else ())}
        absent = pl.DataFrame({"dimension": [name for name in columns if name not in held]})
        inherited = read_values(base.store, base.entry).with_columns(
            pl.col("dimension").replace(renamed)
        )
        values = pl.concat(
            [
                inherited,
                *(read_values(base.store, rows.entry) for rows in further),
                absent.cast(pl.String).with_columns(count=pl.lit(old["rows"], pl.Int64)),
            ],
            how="diagonal",
        ).sort(pl.col("dimension").cast(pl.Enum(columns)), maintain_order=True)
        draft.write(VALUES, values.drop("code"), tables.values(old["rows"]))
        # An absent column changes no other item's rows, so the base's counts serve such a view.
        changes = [*([renamed] if renamed else []), *(rows.content for rows in further)]
        more = derived.facts if derived else None
        return {
            "rows": old["rows"],
            "columns": columns,
            "list_columns": [new_name[name] for name in old["list_columns"]]
            + (more["list_columns"] if more else []),
            "values": values.height,
            "unlisted": [new_name[name] for name in base.unlisted]
            + (derived.unlisted if derived else []),
            "content": content
            or (fingerprints.of_content([base.content, changes]) if changes else base.content),
            "typed": [new_name[name] for name in old.get("typed", ())]
            + (more.get("typed", []) if more else []),
            "dtypes": {
                new_name.get(name, name): dtype for name, dtype in old.get("dtypes", {}).items()
            }
            | (more.get("dtypes", {}) if more else {}),
            "view": view,
        }

    key = fingerprints.of_content([SHARDS, VERSION, view, columns, *filter(None, [content])])
    base.store.find_or_put(SHARDS, key, build)
    return StoredRows.of(base.store, key)


def deferred_columns(
    base: StoredRows, key: str, columns: list[str], lines: list[str], groups: Callable[[], Integers]
) -> StoredRows:
    """Return a shard of lists for the groups in `base`. `groups` places each row of `lines`."""

    def build(draft: Draft) -> ShardFacts:
        runs = pl.Series(groups()).rle().struct.rename_fields(["rows", "group"]).struct.unnest()
        draft.write(LINES, runs.cast(pl.Int64), tables.Lines.to_schema())
        no_values = read_values(base.store, base.entry).drop("code").clear()
        draft.write(VALUES, no_values, tables.values(base.facts["rows"]))
        return {
            "rows": base.facts["rows"],
            "columns": columns,
            "list_columns": columns,
            "values": 0,
            "unlisted": columns,
            "lines": lines,
        }

    key = fingerprints.of_content([SHARDS, VERSION, key, columns, lines])
    base.store.find_or_put(SHARDS, key, build)
    return StoredRows.of(base.store, key)
