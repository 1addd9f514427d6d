"""Views: shards that show another shard's rows under other columns, and copy none of them."""

from collections.abc import Mapping

import polars as pl

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import ShardFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.entries import Draft
from fuzzyrules.tasks.load.stored_rows import SHARDS, VALUES, StoredRows, read_values

VERSION = 1


def view_of(base: StoredRows, columns: list[str], names: dict[str, str]) -> StoredRows:
    """Return a shard with these columns. `names` has the base's name of each that it holds."""
    renamed = {own: name for name, own in names.items() if name != own}
    if not renamed and len(names) == len(columns):
        return base
    old, new_name = base.facts, {own: name for name, own in names.items()}

    def build(draft: Draft) -> ShardFacts:
        absent = pl.DataFrame({"dimension": [name for name in columns if name not in names]})
        values = read_values(base.store, base.entry).drop("code")
        values = pl.concat(
            [
                values.with_columns(pl.col("dimension").replace(renamed)),
                absent.cast(pl.String).with_columns(count=pl.lit(old["rows"], pl.Int64)),
            ],
            how="diagonal",
        ).sort(pl.col("dimension").cast(pl.Enum(columns)), maintain_order=True)
        draft.write(VALUES, values, tables.values(old["rows"]))
        return {
            "rows": old["rows"],
            "columns": columns,
            "list_columns": [new_name[name] for name in old["list_columns"]],
            "values": values.height,
            "unlisted": [new_name[name] for name in base.unlisted],
            "content": _content(base, renamed),
            "typed": [new_name[name] for name in old.get("typed", ())],
            "dtypes": {
                new_name.get(name, name): own for name, own in old.get("dtypes", {}).items()
            },
            "view": {"key": base.entry.key, "names": names},
        }

    key = fingerprints.of_content([SHARDS, VERSION, base.entry.key, columns, names])
    base.store.find_or_put(SHARDS, key, build)
    return StoredRows.of(base.store, key)


def _content(base: StoredRows, renamed: Mapping[str, str]) -> str:
    """An absent column changes no other item's rows, so the base's counts serve the view too."""
    return fingerprints.of_content([base.content, renamed]) if renamed else base.content
