"""Views: shards that show another shard's rows under other columns, and copy none of them."""

from collections.abc import Callable
from typing import Literal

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
    rows, new_name = base.facts["rows"], {stored: name for name, stored in names.items()}
    view: ViewedRows = {"key": base.entry.key, "names": names}
    if derived:
        view["derived"] = derived.entry.key

    def combined(fact: Literal["list_columns", "unlisted", "typed"]) -> list[str]:
        inherited = [new_name[name] for name in base.facts.get(fact, [])]
        return inherited + (derived.facts.get(fact, []) if derived else [])

    def build(draft: Draft) -> ShardFacts:
        dimension, held = pl.col("dimension"), {*names, *(derived.present if derived else ())}
        absent = pl.DataFrame({"dimension": [name for name in columns if name not in held]})
        pieces = [
            read_values(base.store, base.entry).with_columns(dimension.replace(renamed)),
            *([read_values(base.store, derived.entry)] if derived else []),
            absent.cast(pl.String).with_columns(count=pl.lit(rows, pl.Int64)),
        ]
        values = pl.concat(pieces, how="diagonal")
        values = values.sort(dimension.cast(pl.Enum(columns)), maintain_order=True)
        draft.write(VALUES, values.drop("code"), tables.values(rows))
        # An absent column changes no other item's rows, so such a view reuses the base's counts.
        changes = [*([renamed] if renamed else []), *([derived.content] if derived else [])]
        hashed = fingerprints.of_content([base.content, changes]) if changes else base.content
        dtypes = {new_name.get(n, n): dtype for n, dtype in base.facts.get("dtypes", {}).items()}
        return {
            "rows": rows,
            "columns": columns,
            "list_columns": combined("list_columns"),
            "values": values.height,
            "unlisted": combined("unlisted"),
            "content": content or hashed,
            "typed": combined("typed"),
            "dtypes": dtypes | (derived.facts.get("dtypes", {}) if derived else {}),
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
