"""Splitting rows by their day: the date in their file's name, or else that of a date column."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.schemas.facts import DateColumn
from fuzzyrules.schemas.manifest import InputRecord, snapshot_of
from fuzzyrules.schemas.times import ORDERS, read_times
from fuzzyrules.tasks.compare.arrivals import Span
from fuzzyrules.tasks.shape.naming import column_settings
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.words import short_names
from fuzzyrules.tasks.validate.stage import PROFILE, VALIDATE

NO_DAY = 0
"""Days are numbered as by `date.toordinal`, which starts at 1."""
ByDay = dict[int, list[Span]]

_DATES = (
    re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)"),
    re.compile(r"year=(\d{4})/month=(\d\d?)/day=(\d\d?)(?!\d)"),
)
_HEX_ID = re.compile(r"(?=\d*[a-f])[0-9a-f]{12,}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_EPOCH = date(1970, 1, 1).toordinal()
_RECENT = 28
_LEAST_ADJACENT_SHARE = 0.6
_MOST_DAYS_APART = 3


def day_in_name(name: str) -> int:
    """Return the last date in a path, if it starts with the year.

    >>> date.fromordinal(day_in_name("day=2024-03-04/sales_20240305T0200.csv"))
    datetime.date(2024, 3, 5)
    >>> day_in_name("7.csv"), day_in_name("part-20240305-9c1e-4f00-b1aa-0123456789ab.parquet")
    (0, 0)
    """
    name = _HEX_ID.sub("", name)
    for match in (match for pattern in _DATES for match in reversed(pattern.findall(name))):
        with suppress(ValueError):
            return date(*map(int, match)).toordinal()
    return NO_DAY


def oldest_first(inputs: list[InputRecord]) -> list[int]:
    """Return the files' positions by the dates in their names, and then with day2 before day10."""
    names, is_lake = short_names([part["name"] for part in inputs]), snapshot_of(inputs) is not None

    def key(position: int) -> tuple[int, list[str | int]]:
        # A lake's files have random names, and are listed in the order of their writing.
        pieces = [] if is_lake else re.split(r"(\d+)", names[position])
        natural = [int(piece) if piece.isdecimal() else piece for piece in pieces]
        return day_in_name(names[position]), natural

    return sorted(range(len(inputs)), key=key)


def by_names(run: StoredRun, spans: Sequence[Span]) -> ByDay:
    # A date in the folder that the user named says nothing about one file.
    folder, *pattern = re.split(r"[*?\[]", run.manifest["source"] or "")
    folder = folder.rpartition("/")[0] if pattern else folder
    by_day: ByDay = {}
    for span in spans:
        name = run.manifest["inputs"][span.part]["name"].removeprefix(folder)
        by_day.setdefault(day_in_name(name), []).append(span)
    return by_day


def by_column(
    run: StoredRun, spans: Sequence[Span], column: DateColumn, *, is_first_load: bool
) -> ByDay:
    """Split rows by a date column. A day with few of them joins the day before.

    Such rows came late, or lie past midnight in another timezone. In a first load most late rows
    are already with their day, so there a quiet day is kept, unless it is the last.
    """
    days = list(days_of_rows(run, spans, column))
    rows = rows_by_day(days)
    if not rows:
        return {NO_DAY: list(spans)} if spans else {}
    if is_first_load:
        *kept, last = sorted(rows)[-_RECENT - 1 :]
        kept += [last] * (not kept or 4 * rows[last] >= rows[kept[-1]])
    else:
        kept = sorted(day for day in rows if 4 * rows[day] >= max(rows.values()))
    by_day: ByDay = {}
    for span, its_days in zip(spans, days, strict=True):
        positions = np.searchsorted(kept, its_days, side="right") - 1
        positions = positions if is_first_load else positions.clip(0)
        for position in np.unique(positions[positions >= 0]):
            chosen = span.mask.copy()
            chosen[chosen] = positions == position
            by_day.setdefault(kept[position], []).append(replace(span, chosen=chosen))
    return by_day


def days_of_rows(run: StoredRun, spans: Sequence[Span], column: DateColumn) -> Iterator[Integers]:
    """Yield the days of each span's rows."""
    for shard, its_spans in groupby(spans, lambda span: span.shard):
        reader = run.table.reader(run.store, shard.unfiltered(run.store))
        dates = reader.local_times(column["name"], column["format"])["day"]
        days = (dates.cast(pl.Int64) + _EPOCH).fill_null(NO_DAY).to_numpy()
        yield from (days[span.positions] for span in its_spans)


def rows_by_day(days: Sequence[Integers]) -> Counter[int]:
    distinct, counts = np.unique(np.concatenate([[NO_DAY], *days]), return_counts=True)
    return Counter(dict(zip(distinct[1:].tolist(), counts[1:].tolist(), strict=True)))


def find_date_column(run: StoredRun, spans: Sequence[Span]) -> DateColumn | None:
    """Find the column that dates the rows: equal days are adjacent, and few days are skipped.

    Equal birthdays are not adjacent, and the wrong order of day and month skips many days.
    """
    best, best_share = None, _LEAST_ADJACENT_SHARE
    for column in _candidates(run):
        days = list(days_of_rows(run, spans[-_RECENT:], column))
        recent, in_order = sorted(rows_by_day(days))[-_RECENT:], np.concatenate(days)
        if len(recent) > 1 and np.diff(recent).mean() <= _MOST_DAYS_APART:
            share = float(((np.diff(in_order) == 0) & (in_order[1:] != NO_DAY)).mean())
            if share > best_share:
                best, best_share = column, share
    return best


def formats_of(run: StoredRun, name: str) -> Sequence[str]:
    """Return a column's format if the run has settled it, or else both orders of day and month."""
    declared = column_settings(run.settings, run.table.columns).get(name)
    format = declared and declared.format
    format = format or run.manifest["detected"].get("formats", {}).get(name)
    return [format] if format else ORDERS


def _candidates(run: StoredRun) -> list[DateColumn]:
    """Return the columns that have a format, or a value that looks like a day."""
    examples = {}
    for column in run.entry(VALIDATE).read(PROFILE).iter_rows(named=True):
        values = [common["value"] for common in column["commonest"]] or column.get("sample")
        if values:
            examples[column["dimension"]] = values[0]
    texts = pl.Series(list(examples.values()), dtype=pl.String)
    days = pl.select(pl.coalesce(read_times(texts, order)["day"] for order in ORDERS)).to_series()
    declared = column_settings(run.settings, run.table.columns)
    return [
        DateColumn(name=name, format=format)
        for name, day in zip(examples, days, strict=True)
        if day or (name in declared and declared[name].format)
        for format in formats_of(run, name)
    ]
