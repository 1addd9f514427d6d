"""The parts of dates and times, such as the hour, as columns of their own."""

from dataclasses import dataclass

import polars as pl

from fuzzyrules.schemas.facts import DerivedFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.table.building import derive_shard
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard

PARTS = Stage[DerivedFacts]("parts")
VERSION = 2


@dataclass(frozen=True)
class DatePartsJob:
    shard: Shard
    cleaning: Cleaning
    parts: dict[str, tuple[str, ...]]
    formats: dict[str, str]


def date_part_name(column: str, part: str) -> str:
    return f"{column}.{part}"


def derive_date_parts(store: Store, job: DatePartsJob) -> Entry[DerivedFacts]:
    """Store a shard of just the parts, row for row."""
    reader = ShardReader(store, job.shard, job.cleaning)

    def build(_: object) -> pl.DataFrame:
        frames = (
            reader.local_times(name, job.formats[name]).select(
                _part_of(part).alias(date_part_name(name, part)) for part in parts
            )
            for name, parts in job.parts.items()
        )
        return pl.DataFrame([column for frame in frames for column in frame])

    readings = [
        (name, parts, job.formats[name], job.cleaning.of(name), reader.timezone(name))
        for name, parts in job.parts.items()
    ]
    types = [str(reader.dtype(name)) for name in job.parts]
    key = fingerprints.of_content([PARTS, VERSION, reader.content, readings, types])
    return derive_shard(store, PARTS, key, build)[0]


def _part_of(part: str) -> pl.Expr:
    """Return a part of `day` and `clock` as text. A day with no time of day is at midnight."""
    day = pl.col("day")
    hour = pl.col("clock").dt.hour().fill_null(pl.when(day.is_not_null()).then(0))
    dayparts = dict(enumerate(["night", "morning", "afternoon", "evening"]))
    return {
        "hour": hour,
        "daypart": (hour // 6).replace_strict(dayparts, default=None),
        "weekday": day.dt.strftime("%A"),
        "weekend": day.dt.weekday() > 5,
        "month": day.dt.strftime("%B"),
        "quarter": "Q" + day.dt.quarter().cast(pl.String),
        "year": day.dt.year(),
    }[part].cast(pl.String)
