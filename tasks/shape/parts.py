"""The parts of dates and times, such as the hour, as columns of their own."""

from dataclasses import dataclass

import polars as pl

from fuzzyrules.schemas import times
from fuzzyrules.schemas.facts import DerivedFacts
from fuzzyrules.sources.parts import Reading
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.shape.survey import local_texts
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.storage.shards import store_batches
from fuzzyrules.tasks.table.storage.stored_rows import SHARDS, StoredRows

PARTS = Stage[DerivedFacts]("parts")
VERSION = 1


@dataclass(frozen=True)
class PartsJob:
    shard: str
    cleaning: Cleaning
    parts: dict[str, tuple[str, ...]]
    formats: dict[str, str]


def part_name(column: str, part: str) -> str:
    return f"{column}.{part}"


def store_frame(store: Store, table: pl.DataFrame) -> str:
    """Store columns of text, and of lists of text, as a shard. Return its key."""
    lists = [name for name, kind in table.schema.items() if kind == pl.List]
    batches = [table.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())]
    return store_batches(
        store, Reading(table.columns, list_columns=lists), "the table", batches
    ).key


def whole_entry(store: Store, stage: Stage[DerivedFacts], key: str) -> Entry[DerivedFacts] | None:
    """Find an entry, unless the shard that it names is damaged or gone."""
    entry = store.find(stage, key)
    shard = store.find(SHARDS, entry.facts["shard"]) if entry else None
    return entry if shard else None


def derive_parts(store: Store, job: PartsJob) -> Entry[DerivedFacts]:
    """Store a shard of just the parts, row for row."""
    rows = StoredRows.of(store, job.shard)
    readings = [
        (name, parts, job.formats[name], job.cleaning.markers(name), str(rows.arrow_type(name)))
        for name, parts in job.parts.items()
    ]
    key = fingerprints.of_content(
        [PARTS, VERSION, rows.content, rows.facts.get("dtypes"), readings, job.cleaning.fold_case]
    )

    def build(_: object) -> DerivedFacts:
        columns = []
        for name, parts in job.parts.items():
            found = times.read_times(local_texts(rows, job.cleaning, name), job.formats[name])
            columns += [
                found.select(times.part_of(part, pl.col("day"), pl.col("clock")))
                .to_series()
                .alias(part_name(name, part))
                for part in parts
            ]
        return {"shard": store_frame(store, pl.DataFrame(columns))}

    return whole_entry(store, PARTS, key) or store.put(PARTS, key, build, replace=True)
