"""Tallies: what the cells of a column hold, counted once for each shard and then merged.

A merged tally is the same however the rows are ordered or split.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.facts import Tally, TallyFacts, TimeTally
from fuzzyrules.sources.column_text import spelled_list
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.table import local_time
from fuzzyrules.tasks.table.cleaning import FALSE_WORDS, TRUE_WORDS, Cleaning
from fuzzyrules.tasks.table.numbers import number, number_pattern, units_of, with_numbers
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard

FACTS = Stage[TallyFacts]("facts")
VERSION = 1
MOST_UNITS = 64
_WHOLE = r"^[-+]?[0-9]{1,18}$"
_STAND_INS = ["-0.5", "0.0", "0.5", "-1", "0", "1"]
AnyTally = TypeVar("AnyTally", Tally, TimeTally)


@dataclass(frozen=True)
class TallyJob:
    shard: Shard
    cleaning: Cleaning
    columns: list[str]
    formats: Sequence[str] = ()
    """If given, the one column is read as times in each of these."""


def tally_shard(store: Store, job: TallyJob) -> list[Entry[TallyFacts]]:
    reader = ShardReader(store, job.shard, job.cleaning)
    if job.formats:
        return [_stored_time_tallies(reader, job.columns[0], job.formats)]
    # A column that takes long is cached alone, so that any later choice of columns can reuse it.
    slow = [[name] for name in job.columns if reader.is_read_by_row(name)]
    quick = [name for name in job.columns if not reader.is_read_by_row(name)]
    batches = [*slow, quick] if quick else slow
    return in_threads(partial(stored_tallies, reader), batches, reader.rows * len(slow))


def stored_tallies(reader: ShardReader, columns: list[str]) -> Entry[TallyFacts]:
    reader = reader.with_cleaning(replace(reader.cleaning, one_hot=[], keeps_case=True))

    def build(_: object) -> TallyFacts:
        if reader.is_read_by_row(columns[0]):
            return {"columns": tally_values(_condensed_rows(reader, columns[0]))}
        return {"columns": tally_values(reader.value_counts(columns))}

    return reader.store.find_or_put(FACTS, _key(reader, columns), build)[0]


def _key(reader: ShardReader, columns: list[str], formats: Sequence[str] = ()) -> str:
    cleaning = {name: reader.cleaning.of(name) for name in columns}
    rows = [reader.shard.key, reader.shard.check]
    return fingerprints.of_content([FACTS, VERSION, rows, cleaning, formats])


def _condensed_rows(reader: ShardReader, column: str) -> pl.DataFrame:
    """Return a column that is read row by row as `tally_values` takes it.

    For most numbers only their sign and whether they are whole matter, so six stand-ins serve.
    """
    cells, numbers = reader.typed_values(column), reader.numbers(column, ".")
    is_number, is_whole = ~np.isnan(numbers), (numbers == np.floor(numbers)) & (abs(numbers) < 1e18)
    if cells.dtype == pl.String:
        is_whole[is_whole] = cells.filter(is_whole).str.contains(_WHOLE).to_numpy()
        fractions = is_number & ~is_whole
        is_number[fractions] = ~cells.filter(fractions).str.contains(number_pattern(",")).to_numpy()
    kinds = (numbers >= 0).view(np.int8) + (numbers > 0) + 3 * is_whole.view(np.int8)
    stand_ins = pl.DataFrame({"value": _STAND_INS, "count": np.bincount(kinds[is_number], None, 6)})
    others = cells.filter(~is_number).to_frame("value").with_columns(count=pl.lit(1, pl.Int64))
    if cells.dtype != pl.String:  # one example serves, and spelling them all would take long
        least = spelled_list(others["value"].bottom_k(1))
        counts = [others["value"].count()] * len(least) + [cells.null_count()]
        others = pl.DataFrame([[*least, None], counts], stand_ins.schema)
    typed = pl.when(reader.holds_numbers(column)).then(pl.col("value").cast(pl.Float64))
    values = pl.concat([stand_ins.with_columns(number=typed), others], how="diagonal")
    return values.filter(pl.col("count") > 0).with_columns(dimension=pl.lit(column))


def tally_values(values: pl.DataFrame) -> dict[str, Tally]:
    """Tally `dimension`, `value`, `count`, and the `number` of each value that is typed.

    >>> values = pl.DataFrame({"value": ["$5", "0", "1,5", None], "count": [3, 2, 1, 4]})
    >>> values = values.with_columns(dimension=pl.lit("a"), number=pl.lit(None, pl.Float64))
    >>> tally = tally_values(values)["a"]
    >>> tally["cells"], tally["point"], tally["comma"], tally["units"]
    (6, 2, 3, {'$ ': 3})
    """
    value, point, comma = pl.col("value"), pl.col("point"), pl.col("comma")
    values = values.with_columns(point=with_numbers(values, ".")["number"])
    text = pl.when(pl.col("number").is_null()).then(value)
    is_plain = text.str.contains(_WHOLE)
    values = values.with_columns(is_plain=is_plain).with_columns(
        comma=pl.when(text.is_null() | pl.col("is_plain")).then(point),
        rest=pl.when(~pl.col("is_plain")).then(text),
    )
    rest, either = pl.col("rest"), pl.coalesce(point, comma)
    if values["rest"].count():
        values = values.with_columns(comma=comma.fill_null(number(rest, ",")))
    values = values.with_columns(word=pl.when(either.is_null()).then(value).str.to_lowercase())
    word = pl.col("word")
    is_flag = either.is_not_null() | word.is_in([*TRUE_WORDS, *FALSE_WORDS])
    is_whole = pl.col("is_plain").fill_null((point == point.floor()) & (point.abs() < 1e18))
    counted = {
        "cells": value.is_not_null(),
        "missing": value.is_null(),
        "numbers": either.is_not_null(),
        "point": point.is_not_null(),
        "comma": comma.is_not_null(),
        "whole": is_whole,
        "nonzero": either != 0,
        "truths": word.is_in(["true", "false"]),
        "flags": is_flag,
        "true_flags": (either > 0).fill_null(word.is_in(TRUE_WORDS)),
    }
    examples = {
        "not_a_number": word.is_not_null(),
        "not_a_flag": ~is_flag,
        "comma_doubt": (point != comma) & rest.str.contains(",", literal=True),
    }
    totals = [
        *(pl.col("count").filter(holds).sum().alias(name) for name, holds in counted.items()),
        *(value.filter(holds).min().alias(name) for name, holds in examples.items()),
    ]
    table = values.group_by("dimension", maintain_order=True).agg(totals)
    units = _units(values.filter(word.is_not_null()))
    return {
        (name := row.pop("dimension")): cast(Tally, row | {"units": _if_few(units.get(name, {}))})
        for row in table.to_dicts()
    }


def _units(texts: pl.DataFrame) -> dict[str, dict[str, int]]:
    units: dict[str, dict[str, int]] = {}
    if texts.height:
        amounts = texts.select("dimension", "count").hstack(units_of(texts["value"])).drop_nulls()
        totals = amounts.group_by("dimension", "before", "after").agg(pl.sum("count"))
        for name, before, after, count in totals.sort(pl.all()).iter_rows():
            units.setdefault(name, {})[f"{before} {after}"] = count
    return units


def _if_few(units: dict[str, int]) -> dict[str, int] | None:
    return dict(units) if len(units) <= MOST_UNITS else None


def _stored_time_tallies(
    reader: ShardReader, column: str, formats: Sequence[str]
) -> Entry[TallyFacts]:
    def build(_: object) -> TallyFacts:
        if local_time.is_time(reader.dtype(column)):  # every format then gives the same
            times = reader.local_times(column, formats[0])
            cells = pl.select(pl.when(times["is_read"]).then(pl.lit("a time"))).to_series()
            return {"formats": tally_times(cells, dict.fromkeys(formats, times))}
        readings = {format: reader.local_times(column, format) for format in formats}
        return {"formats": tally_times(reader.texts(column), readings)}

    try:
        return reader.store.find_or_put(FACTS, _key(reader, [column], formats), build)[0]
    except pl.exceptions.PolarsError as error:
        if len(formats) > 1:
            raise
        cause = str(error).partition("\n")[0]
        raise SettingsError(
            f"The format {formats[0]!r} of column {column!r} cannot be used ({cause}); "
            "write it as in '%d/%m/%Y %H:%M'."
        ) from None


def tally_times(cells: pl.Series, readings: dict[str, pl.DataFrame]) -> dict[str, TimeTally]:
    """Tally how each format reads the cells. With two formats, they are the two date orders."""
    text, is_read, other_day = pl.col("text"), pl.col("is_read"), pl.col("other_day")
    day, clock = (pl.when(is_read).then(name) for name in ("day", "clock"))
    tallies = {}
    for (format, times), other in zip(readings.items(), reversed(readings.values()), strict=True):
        tally = times.with_columns(text=cells, other_day=other["day"]).select(
            cells=text.count(),
            missing=text.null_count(),
            times=is_read.sum(),
            days=day.count(),
            clocks=clock.count(),
            first_day=day.min().cast(pl.String),
            last_day=day.max().cast(pl.String),
            not_a_time=text.filter(~is_read).min(),
            only_this_order=text.filter(day.is_not_null() & other_day.is_null()).min(),
            order_doubt=text.filter(pl.col("day") != other_day).min(),
        )
        tallies[format] = cast(TimeTally, tally.row(0, named=True))
    return tallies


def merged(tallies: Iterable[AnyTally]) -> AnyTally:
    """Merge the tallies of a column's shards."""
    shards = [cast(dict[str, Any], tally) for tally in tallies]
    total: dict[str, Any] = {}
    for key in shards[0]:
        values = [shard[key] for shard in shards]
        if key == "units":
            total[key] = None if None in values else _if_few(sum(map(Counter, values), Counter()))
        elif isinstance(values[0], int):
            total[key] = sum(values)
        else:
            total[key] = (max if key == "last_day" else min)(filter(None, values), default=None)
    return cast(AnyTally, total)
