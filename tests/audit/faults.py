"""Runs as a faulty miner would leave them: wrong, but with hashes and totals that agree."""

import polars as pl

from fuzzyrules.schemas.checking import Schema
from fuzzyrules.store import runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, read_entry


def miswrite(store, stage, name, change, **facts):
    """Change the store's only such table, and hash it anew. Return its path in the store."""
    (path,) = store.glob(f"stages/{stage}/*/{name}")
    entry = read_entry(store, stage, path.parent.name)
    draft = Draft(stage, entry.key, entry.folder)
    draft.hashes = entry.hashes
    draft.write(name, change(pl.read_parquet(path)), Schema())
    draft.seal(entry.facts | facts)
    return path.relative_to(store).as_posix()


def misrecord(store, change):
    """Change the latest manifest in place, and give it a new checksum."""
    manifest = runs.latest(store)
    change(manifest)
    runs.save(Store(store, store / "work"), manifest)


def replace_result(store, name, table, **facts):
    """Make `table` the run's "rules" or "itemsets"."""
    facts[name] = table.height
    misrecord(store, lambda manifest: manifest.update(facts))
    stage = "rules" if name == "rules" else "publish"
    return miswrite(store, stage, f"{name}.parquet", lambda _: table, **facts)


def replace_level(store, level, change):
    (path,) = store.glob(f"stages/level-{level}/*/candidates.parquet")
    table = change(pl.read_parquet(path))
    facts = {"candidates": table.height, "frequent": table["frequent"].sum()}
    misrecord(store, lambda manifest: manifest["levels"][level - 1].update(facts))
    return miswrite(store, f"level-{level}", path.name, lambda _: table, **facts)


def claim_settings(store, **settings):
    """Make the run say that it had these settings, as if the miner had ignored them."""
    misrecord(store, lambda manifest: manifest["settings"].update(settings))
