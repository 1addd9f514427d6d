"""What a column's text stands for, found once for each shard: numbers, days or times."""

from dataclasses import dataclass
from datetime import date

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas import times
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.facts import ReadTimes, SurveyFacts
from fuzzyrules.schemas.names import toml_key
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.load.stored_rows import StoredRows
from fuzzyrules.tasks.validate.cleaning import Cleaning
from fuzzyrules.tasks.validate.numbers import number, unclear_mark

SURVEYS = Stage[SurveyFacts]("survey")
VERSION = 1


@dataclass(frozen=True)
class SurveyJob:
    shard: str
    cleaning: Cleaning
    column: str
    format: str | None


def local_texts(rows: StoredRows, cleaning: Cleaning, column: str) -> pl.Series:
    """Return a column's text without markers. A time stamp with a zone gives its own clock."""
    kind = rows.arrow_type(column)
    if pa.types.is_timestamp(kind) and kind.tz:
        return rows.cells(column).dt.strftime("%Y-%m-%d %H:%M:%S%.f").alias("text")
    text = pl.lit(rows.texts([column])[column])
    return pl.select(text=cleaning.unmarked(text, column)).to_series()


def survey_shard(store: Store, job: SurveyJob) -> Entry[SurveyFacts]:
    rows, text = StoredRows.of(store, job.shard), pl.col("text")

    def build(_: object) -> SurveyFacts:
        cells = local_texts(rows, job.cleaning, job.column)
        values = cells.drop_nulls().value_counts().sort("text")
        unit = job.cleaning.own.get(job.column, {}).get("unit")
        amount = job.cleaning.value_of(text, job.column) if unit else text
        is_typed = rows.holds_numbers(job.column)
        point, comma = number(amount, "."), number(amount, "." if is_typed else ",")
        found = values.select(
            point=(point.is_not_null() | is_typed).all(),
            comma=(comma.is_not_null() | is_typed).all(),
            whole=amount.str.contains("^[-+]?[0-9]{1,18}$").all(),
            has_codes=text.str.contains("^0[0-9]").any(),
            comma_doubt=text.filter((point != comma) & text.str.contains(",")).first(),
            text=text.filter(point.is_null() & comma.is_null()).first(),
        ).row(0, named=True)
        day_first, month_first = (times.day_of(text, order) for order in times.ORDERS)
        dated = values.filter(text.str.contains(r"^\D*\d\d?[-/.\s]\d\d?[-/.\s]\d"))
        return {
            "cells": cells.count(),
            "missing": cells.null_count(),
            "numbers": [mark for mark, key in ((".", "point"), (",", "comma")) if found[key]],
            "whole": found["whole"],
            "has_codes": found["has_codes"],
            "comma_doubt": found["comma_doubt"],
            "text": found["text"],
            "order_doubt": dated.select(text.filter(day_first != month_first).first()).item(),
            "times": {
                own: _read(values, own) for own in ([job.format] if job.format else times.ORDERS)
            },
        }

    meaning = [job.column, job.format, job.cleaning.fold_case, job.cleaning.markers(job.column)]
    kind = [str(rows.arrow_type(job.column)), job.cleaning.own.get(job.column)]
    key = fingerprints.of_content([SURVEYS, VERSION, rows.content, meaning, kind])
    try:
        return store.find_or_put(SURVEYS, key, build)[0]
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise SettingsError(
            f"The format {job.format!r} of column {job.column!r} cannot be used ({cause}); "
            "write it as in '%d/%m/%Y %H:%M'."
        ) from None


def _read(values: pl.DataFrame, format: str) -> ReadTimes:
    text, count = pl.col("text"), pl.col("count")
    read = values.lazy().filter(times.is_readable(text, format, needs_day=False))
    read = read.select(count, day=times.day_of(text, format), clock=times.clock_of(text, format))
    cells, days, clocks, first, last = (
        read.select(
            count.sum(),
            days=count.filter(pl.col("day").is_not_null()).sum(),
            clocks=count.filter(pl.col("clock").is_not_null()).sum(),
            first=pl.min("day").cast(pl.String),
            last=pl.max("day").cast(pl.String),
        )
        .collect()
        .row(0)
    )
    return {"cells": cells, "days": days, "clocks": clocks, "first": first, "last": last}


@dataclass(frozen=True)
class Survey:
    """One column, over all shards."""

    column: str
    shards: list[SurveyFacts]

    def example(self, key: str) -> str | None:
        return next((str(found) for shard in self.shards if (found := dict(shard)[key])), None)

    def total(self, format: str, key: str) -> int:
        return sum(int(str(dict(shard["times"][format])[key])) for shard in self.shards)

    @property
    def cells(self) -> int:
        return sum(shard["cells"] for shard in self.shards)

    def format(self, preferred: str | None = None) -> str:
        """Return the format that reads the most cells. Refuse dates that both orders fit."""
        read = {own: self.total(own, "cells") for own in self.shards[0]["times"]}
        best = [own for own, cells in read.items() if cells == max(read.values())]
        if preferred in best:
            return preferred
        if len(best) > 1 and (doubt := self.example("order_doubt")):
            key = toml_key(self.column)
            raise InputError(
                f"In {doubt!r} of column {self.column!r}, the day and the month could be either; "
                f'add format = "{times.DAY_FIRST}" or format = "{times.MONTH_FIRST}" to the '
                f"settings of the column {key}."
            )
        return best[0]

    def newest(self, format: str) -> date | None:
        days = [last for shard in self.shards if (last := shard["times"][format]["last"])]
        return date.fromisoformat(max(days)) if days else None

    def decimal_mark(self, decimal: str | None) -> str | None:
        """Return the mark under which every cell is a number, if there is one."""
        marks = [
            mark
            for mark in decimal or ".,"
            if all(mark in shard["numbers"] and not shard["has_codes"] for shard in self.shards)
        ]
        if len(marks) > 1 and (doubt := self.example("comma_doubt")):
            raise unclear_mark(self.column, doubt)
        return marks[0] if marks else None
