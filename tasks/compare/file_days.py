"""The day that a file stands for: the date in its name, or else the one that most rows have."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from itertools import groupby, product

import polars as pl

from fuzzyrules.schemas.facts import DateColumn
from fuzzyrules.schemas.times import ORDERS, read_times
from fuzzyrules.tasks.compare.arrivals import Span, rows_by_file
from fuzzyrules.tasks.shape.naming import column_settings
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.validate.stage import PROFILE, VALIDATE

_DATES = (
    re.compile(r"(?<![0-9a-f]{2})(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)(?!\d(?!\d))"),
    re.compile(r"year=(\d{4})/month=(\d\d?)/day=(\d\d?)(?!\d)"),
)
_FILES_TO_CHOOSE_BY = 28


def day_in_name(name: str) -> date | None:
    """Return the last date in a path, if it starts with the year.

    >>> [str(day_in_name(name)) for name in ("sales_20240305.csv", "day=2024-03-05/0.csv", "7.csv")]
    ['2024-03-05', '2024-03-05', 'None']
    """
    for match in (match for pattern in _DATES for match in reversed(pattern.findall(name))):
        with suppress(ValueError):
            return date(*map(int, match))
    return None


def days_of_files(
    run: StoredRun, spans: Sequence[Span], column: DateColumn | None
) -> dict[int, date]:
    """Return the day of each of these files that has one, by its position among the inputs."""
    if column:
        return _by_rows(run, spans, column) if column["name"] in run.table.columns else {}
    # A date in the folder that the user named says nothing about one file.
    folder = re.split(r"[*?\[]", run.manifest["source"] or "")[0]
    named = {part: run.manifest["inputs"][part]["name"] for part in {span.part for span in spans}}
    is_glob = folder != run.manifest["source"]
    folder = folder.rpartition("/")[0] if is_glob else folder
    days = {part: day_in_name(name.removeprefix(folder)) for part, name in named.items()}
    return {part: day for part, day in days.items() if day}


def find_date_column(run: StoredRun, spans: Sequence[Span]) -> DateColumn | None:
    """Find the column that gives most of the last files a day of their own."""
    parts = set(sorted({span.part for span in spans})[-_FILES_TO_CHOOSE_BY:])
    if len(parts) < 2:
        return None
    last_spans = [span for span in spans if span.part in parts]
    best, best_fit = None, (len(parts) / 2, 0)
    for column in _candidates(run):
        days = set(_by_rows(run, last_spans, column).values())
        # The wrong order of day and month scatters the days over the year.
        if days and (fit := (len(days), (min(days) - max(days)).days)) > best_fit:
            best, best_fit = column, fit
    return best


def days_of_rows(run: StoredRun, spans: Iterable[Span], column: DateColumn) -> pl.DataFrame:
    """Return each row's `part` and `day`."""
    tables = [pl.DataFrame(schema={"day": pl.Date, "part": pl.Int32})]
    for shard, its_spans in groupby(spans, lambda span: span.shard):
        reader = run.table.reader(run.store, shard.unfiltered(run.store))
        days = reader.local_times(column["name"], column["format"]).select("day")
        tables += [days[span.positions].with_columns(part=span.part) for span in its_spans]
    return pl.concat(tables)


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
    names = [
        name
        for name, day in zip(examples, days, strict=True)
        if day or (name in declared and declared[name].format)
    ]
    pairs = (pair for name in names for pair in product([name], formats_of(run, name)))
    return [DateColumn(name=name, format=format) for name, format in pairs]


def _by_rows(run: StoredRun, spans: Sequence[Span], column: DateColumn) -> dict[int, date]:
    rows = rows_by_file(spans)
    counts = days_of_rows(run, spans, column).drop_nulls().group_by("part", "day").len().rows()
    return {part: day for part, day, count in counts if 2 * count > rows[part]}
