"""What a column's text stands for, found once for each shard: numbers, days or times."""

from dataclasses import dataclass
from datetime import date
from typing import Any, cast

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas import times
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.facts import ReadTimes, SurveyFacts
from fuzzyrules.schemas.names import listing
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.numbers import numbers_in, unclear_mark
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

SURVEYS = Stage[SurveyFacts]("survey")
VERSION = 1
_TRIED_FIRST = 100


@dataclass(frozen=True)
class SurveyJob:
    shard: str
    cleaning: Cleaning
    column: str
    format: str | None


def local_texts(rows: StoredRows, cleaning: Cleaning, column: str) -> pl.Series:
    """Return a column's text without markers. A time stamp with a zone gives its own clock."""
    kind = rows.arrow_type(column)
    may_be_marked = any(marker[:1].isdigit() for marker in cleaning.markers(column))
    if pa.types.is_timestamp(kind) and (kind.tz or not may_be_marked):
        moments = rows.local_times(column) if kind.tz else rows.cells(column)
        if may_be_marked:
            is_marked = cleaning.is_marker(pl.lit(rows.texts([column])[column]), column)
            moments = pl.select(pl.when(~is_marked).then(moments)).to_series()
        spelling = "%F" if (moments == moments.dt.truncate("1d")).all() else "%F %T%.f"
        return moments.dt.strftime(spelling).alias("text")  # far faster than an item's spelling
    text = pl.lit(rows.texts([column])[column])
    return pl.select(text=cleaning.unmarked(text, column)).to_series()


def survey_shard(store: Store, job: SurveyJob) -> Entry[SurveyFacts]:
    rows, text = StoredRows.of(store, job.shard), pl.col("text")

    def build(_: object) -> SurveyFacts:
        cells = local_texts(rows, job.cleaning, job.column)
        values = cells.to_frame().drop_nulls().group_by(text, maintain_order=True).len("count")
        found = _numbers(values.head(_TRIED_FIRST), rows, job)
        if found["text"] is None:  # or else the rest cannot change the verdict
            found = _numbers(values, rows, job)
        formats = [job.format] if job.format else times.ORDERS
        read = {own: values.hstack(times.read_times(values["text"], own)) for own in formats}
        days = [own["day"] for own in read.values()]
        return {
            "cells": cells.count(),
            "missing": cells.null_count(),
            "numbers": [mark for mark, key in ((".", "point"), (",", "comma")) if found[key]],
            "whole": found["whole"],
            "truths": found["truths"],
            "comma_doubt": found["comma_doubt"],
            "text": found["text"],
            "order_doubt": values.select(text.filter(days[0] != days[-1]).min()).item(),
            "times": {
                own: _summary(table, days[0].is_null() | days[-1].is_null())
                for own, table in read.items()
            },
        }

    meaning = [job.column, job.format, job.cleaning.fold_case, job.cleaning.markers(job.column)]
    kind = [
        str(rows.arrow_type(job.column)),
        rows.facts.get("dtypes"),
        job.cleaning.by_column.get(job.column),
    ]
    key = fingerprints.of_content([SURVEYS, VERSION, rows.content, meaning, kind])
    try:
        return store.find_or_put(SURVEYS, key, build)[0]
    except pl.exceptions.PolarsError as error:
        if job.format is None:
            raise
        cause = str(error).partition("\n")[0]
        raise SettingsError(
            f"The format {job.format!r} of column {job.column!r} cannot be used ({cause}); "
            "write it as in '%d/%m/%Y %H:%M'."
        ) from None


def _numbers(values: pl.DataFrame, rows: StoredRows, job: SurveyJob) -> dict[str, Any]:
    text, is_typed = pl.col("text"), rows.holds_numbers(job.column)
    unit = job.cleaning.by_column.get(job.column, {}).get("unit")
    amounts = values.select(job.cleaning.value_of(text, job.column) if unit else text).to_series()
    point = numbers_in(amounts, ".")
    comma = point if is_typed else numbers_in(amounts, ",")
    return values.select(
        point=is_typed or not point.has_nulls(),
        comma=is_typed or not comma.has_nulls(),
        whole=amounts.str.contains("^[-+]?[0-9]{1,18}$").all(),
        truths=text.str.to_lowercase().is_in(["true", "false"]).all(),
        comma_doubt=text.filter((point != comma) & text.str.contains(",")).min(),
        text=text.filter(point.is_null() & comma.is_null() & (not is_typed)).min(),
    ).row(0, named=True)


def _summary(read: pl.DataFrame, some_order_fails: pl.Series) -> ReadTimes:
    text, count, is_read = pl.col("text"), pl.col("count"), pl.col("is_read")
    has_day = is_read & pl.col("day").is_not_null()
    found = read.select(
        cells=count.filter(is_read).sum(),
        days=count.filter(has_day).sum(),
        clocks=count.filter(is_read & pl.col("clock").is_not_null()).sum(),
        first=pl.col("day").filter(is_read).min().cast(pl.String),
        last=pl.col("day").filter(is_read).max().cast(pl.String),
        other=text.filter(~is_read).min(),
        alone=text.filter(has_day & some_order_fails).min(),
    )
    return cast(ReadTimes, found.row(0, named=True))


@dataclass(frozen=True)
class Survey:
    """One column, over all shards."""

    column: str
    shards: list[SurveyFacts]

    def _facts(self, key: str, format: str | None) -> list[Any]:
        return [dict(shard["times"][format] if format else shard)[key] for shard in self.shards]

    def example(self, key: str, format: str | None = None) -> str | None:
        return next(filter(None, self._facts(key, format)), None)

    def total(self, format: str, key: str) -> int:
        return int(sum(self._facts(key, format)))

    @property
    def formats(self) -> list[str]:
        """Those that were tried: the column's own, or else both orders of day and month."""
        return list(self.shards[0]["times"])

    @property
    def cells(self) -> int:
        return sum(shard["cells"] for shard in self.shards)

    def format(self, preferred: str | None = None) -> str:
        """Return the one format that fits. Refuse dates that both orders fit, or that need both."""
        evidence = {own: cell for own in self.formats if (cell := self.example("alone", own))}
        if len(evidence) == 1:
            return next(iter(evidence))
        doubt = self.example("order_doubt") if len(self.formats) > 1 else None
        if not evidence and (preferred in self.formats or not doubt):
            return preferred if preferred in self.formats else self.formats[0]
        cause = f"has dates such as {doubt!r}, in which the day and the month could be either"
        if evidence:
            cause = f"has both orders of day and month, as in {listing(evidence.values())}"
        raise InputError(
            f'Column {self.column!r} {cause}; add format = "{times.DAY_FIRST}" or '
            f'format = "{times.MONTH_FIRST}" to its settings.'
        )

    def newest(self, format: str) -> date | None:
        days = [last for shard in self.shards if (last := shard["times"][format]["last"])]
        return date.fromisoformat(max(days)) if days else None

    def decimal_mark(self, decimal: str | None) -> str | None:
        """Return the mark under which every cell is a number, if there is one."""
        marks = [
            mark
            for mark in decimal or ".,"
            if all(mark in shard["numbers"] for shard in self.shards)
        ]
        if len(marks) > 1 and (doubt := self.example("comma_doubt")):
            raise unclear_mark(self.column, doubt)
        return marks[0] if marks else None
