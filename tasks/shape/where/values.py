"""The typed values of a condition: the cells of the columns that it names, and its literals."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Literal

import polars as pl

from fuzzyrules.schemas.times import ORDERS, read_times
from fuzzyrules.tasks.table import local_time
from fuzzyrules.tasks.table.cleaning import FALSE_WORDS, TRUE_WORDS, without_unit
from fuzzyrules.tasks.table.distinct import LIKELY_MARKERS
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.numbers import numbers_in, plain_number
from fuzzyrules.tasks.table.reader import ShardReader

Family = Literal["text", "number", "truth", "date", "clock", "duration", "list", "null"]
Reading = Literal[Family, "exact", "instant"]
"""An exact number is no float. A date is in local time, and an instant is a date in UTC."""

_DURATION = re.compile(r"(-?)(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_TIMEZONE = r"(?i)(:\d\d|T\d{4,6})([.,]\d+)?\s*([ap]\.?m\.?)?\s*(Z|UTC|GMT|[+-]\d\d)"
_FRACTION = r":\d\d:\d\d[.,](\d+)"
_FAMILIES: dict[str, Family] = {
    "empty": "null", "truth": "truth", "whole": "number", "number": "number",
    "day": "date", "moment": "date", "clock": "clock", "text": "text",
}  # fmt: skip
DTYPES: dict[Reading, pl.DataType] = {
    "duration": pl.Duration("us"), "date": pl.Date(), "clock": pl.Time(),
    "number": pl.Decimal(38, 0), "truth": pl.Boolean(), "text": pl.String(),
    "list": pl.List(pl.String), "null": pl.Null(),
}  # fmt: skip
"""Where operands differ in family, the first here decides how all are read."""
FAMILY_OF: dict[Reading, Reading] = {"exact": "number", "instant": "date"}
_NOUNS = {"date": "date", "clock": "time of day", "truth": "truth value"}
HOW_TO_WRITE = "write numbers bare, and days and times as '2024-01-31' and '09:10:00'"


class Unusable(Exception):
    """Why a condition is refused, and the fix: the rest of a sentence that starts with it."""


@dataclass(frozen=True)
class TypedColumn:
    """What all cells of a column are, over all files. The repr is part of a cache key."""

    name: str
    family: Family
    is_declared_text: bool
    has_text: bool
    """Whether some file holds the cells as text."""
    scale: int | None = None
    """The decimal places of exact numbers, or None for floats."""
    mark: str = "."
    unit: tuple[str, ...] = ()
    format: str = ""
    has_local_format: bool = False
    """Whether its dates need `format` to be read. The condition's dates then follow it."""
    are_days: bool = False
    is_timestamp: bool = False
    has_timezone: bool = False
    # The rest only leads to refusals. It changes from night to night, so keys leave it out.
    resembles: Family = field(default="text", repr=False)
    """What a text column would be but for its stray cells."""
    not_a_number: str | None = field(default=None, repr=False)
    not_a_time: str | None = field(default=None, repr=False)

    def read(self, reader: ShardReader, reading: Reading) -> pl.Series:
        match reading:
            case "number" | "exact":
                return self._numbers(reader, 9 if reading == "exact" else self.scale)
            case "truth":
                return reader.texts(self.name).str.to_lowercase() == "true"
            case "duration":
                return reader.cells(self.name).cast(pl.Duration("us"))
            case "date" | "clock":
                return self._local_times(reader)
            case "instant":
                return self._instants(reader) if self.has_timezone else self._local_times(reader)
        if isinstance(reader.dtype(self.name), pl.Datetime):
            times = self._local_times(reader)
            return as_text(times.cast(pl.Date) if self.are_days else times)
        return reader.texts(self.name)

    def dtype(self, reading: Reading) -> pl.DataType:
        """Return the type that its cells have in a reading, but for the unit of time."""
        if reading == "number":
            return pl.Float64() if self.scale is None else pl.Decimal(38, self.scale)
        if reading == "exact":
            return pl.Decimal(38, 9)
        if reading == "instant" and self.has_timezone:
            return pl.Datetime("us", "UTC")
        if reading in ("date", "instant"):
            return pl.Date() if self.are_days and not self.is_timestamp else pl.Datetime("us")
        return DTYPES[reading]

    def stray(self, reading: Reading) -> Unusable:
        family = FAMILY_OF.get(reading, reading)
        stray = self.not_a_time if family in ("date", "clock") else self.not_a_number
        return Unusable(
            f"compares {self.name!r} as a {noun_of(family)}, but {stray!r} is none; "
            "fix that cell, or name it with --missing"
        )

    def states_timezone(self, reader: ShardReader | None) -> bool:
        """Whether some cell has a timezone, although the column as a whole may have none."""
        if self.has_timezone or reader is None or self.family not in ("date", "text"):
            return self.has_timezone
        return self.has_text and reader.texts(self.name).str.contains(_TIMEZONE).any()

    def _numbers(self, reader: ShardReader, scale: int | None) -> pl.Series:
        cells = reader.cells(self.name)
        if cells.dtype.is_numeric():
            return as_float(cells).fill_nan(None) if scale is None else as_exact(cells, scale)
        text = reader.texts(self.name)
        if self.unit:
            text = pl.select(without_unit(pl.lit(text), self.unit)).to_series()
        if scale is None:
            return numbers_in(text, self.mark)
        integers = text.cast(pl.Int64, strict=False)
        if integers.null_count() == text.null_count():  # far quicker than any other spelling
            return as_exact(integers, scale)
        return as_exact(pl.select(plain_number(pl.lit(text), self.mark)).to_series(), scale)

    def _local_times(self, reader: ShardReader) -> pl.Series:
        times, dtype = reader.local_times(self.name, self.format), reader.dtype(self.name)
        if self.are_days and not self.is_timestamp:
            return times["day"]
        text = None if local_time.is_time(dtype) else reader.texts(self.name)
        timestamps = _combined(times, text, "ns" if dtype == pl.Datetime("ns") else "us")
        return timestamps["clock" if self.family == "clock" else "timestamp"]

    def _instants(self, reader: ShardReader) -> pl.Series:
        cells = reader.cells(self.name)
        if getattr(cells.dtype, "time_zone", None):
            return cells.dt.convert_time_zone("UTC")
        text = reader.texts(self.name)
        if len(local := text.filter(~text.str.contains(_TIMEZONE))):
            raise Unusable(
                f"compares instants, but {local.min()!r} in column {self.name!r} has no timezone; "
                "fix that cell, or compare the column with a time that has none"
            )
        return _instants_in(text, self.format)


def typed_column(table: TableFacts, name: str) -> TypedColumn:
    facts, example = table[name], table[name].not_a_number or ""
    dtypes, has_untyped_text = facts.dtypes, facts.has_untyped_text
    if len(dtypes) + has_untyped_text > 1:  # a file in which the column is empty has no say
        tallies = (entry.facts["columns"][name] for entry in table.tally_shards([name]))
        filled = [
            reader for reader, tally in zip(table.readers(), tallies, strict=True) if tally["cells"]
        ]
        stored = {(reader.dtype(name), reader.is_declared(name)) for reader in filled}
        has_untyped_text = (pl.String(), False) in stored
        dtypes = {dtype for dtype, _ in stored - {(pl.String(), False)}}
    has_text = has_untyped_text or pl.String() in dtypes
    is_declared_text = dtypes == {pl.String()} and not has_untyped_text
    if facts.cells and not has_text and all(dtype == pl.Duration for dtype in dtypes):
        return TypedColumn(name, "duration", is_declared_text, has_text)
    kind = facts.kind
    column = TypedColumn(name, _FAMILIES[kind], is_declared_text, has_text)
    if column.family == "number":
        has_floats = any(dtype.is_float() for dtype in dtypes) or (has_text and kind != "whole")
        scale = None if has_floats else max((getattr(d, "scale", 0) for d in dtypes), default=0)
        mark = facts.decimal_mark() if has_text else "."
        return replace(column, scale=scale, mark=mark, unit=tuple(facts.unit or ()))
    if column.family in ("date", "clock"):
        format = facts.time_format()
        starts_with_day_or_month = re.match(r"\d\d?[-/. ]\d", example) is not None
        return replace(
            column,
            format=format,
            has_local_format=has_text and (format not in ORDERS or starts_with_day_or_month),
            are_days=kind == "day",
            is_timestamp=any(dtype == pl.Datetime for dtype in dtypes),
            has_timezone=bool(facts.timezones or re.search(_TIMEZONE, example)) and kind != "clock",
        )
    if column.family != "text":
        return column
    times = max(facts.time_tallies.values(), key=lambda tally: tally["times"])
    resembles: Family = "text"
    if _are_most(times["times"], facts, times["not_a_time"]) or _DURATION.fullmatch(example):
        resembles = "date"
    elif not is_declared_text and _are_most(facts.numbers, facts, example):
        resembles = "number"
    return replace(
        column, resembles=resembles, not_a_number=example, not_a_time=times["not_a_time"]
    )


def _are_most(count: int, facts: ColumnFacts, other: str | None) -> bool:
    """Whether so many cells are most of a column's, if those that look missing do not count."""
    return 2 * count >= facts.cells or (count > 0 and (other or "").lower() in LIKELY_MARKERS)


@dataclass(frozen=True)
class TextParser:
    """Reads text as another type. A date follows the format and timezones of the named columns."""

    columns: Collection[TypedColumn]
    reader: ShardReader | None

    def parse(
        self, text: pl.Series, want: Reading, strict: bool = True, is_constant: bool = False
    ) -> pl.Series:
        bare = text.str.strip_chars()
        match want:
            case "truth":
                truths = dict.fromkeys([*TRUE_WORDS, "1"], True)
                truths |= dict.fromkeys([*FALSE_WORDS, "0"], False)
                values = bare.str.to_lowercase().replace_strict(truths, default=None)
                values = values.cast(pl.Boolean)
            case "duration":
                values = pl.Series(list(map(_duration, bare)), dtype=pl.Duration("us"))
            case "number" | "exact":
                values = bare.cast(pl.Decimal(38, 9) if want == "exact" else float, strict=False)
                if is_constant and values.is_finite().all(ignore_nulls=False):
                    values = number_literal(bare.item())
            case _:
                values = self._times(bare, want, is_constant)
        if strict and len(unread := text.filter(values.is_null()).drop_nulls()):
            noun = noun_of(FAMILY_OF.get(want, want))
            fix = HOW_TO_WRITE if is_constant else "use TRY_CAST, which makes it NULL"
            raise Unusable(f"needs a {noun}, but {unread.min()!r} is none; {fix}")
        return values

    def _times(self, text: pl.Series, want: Reading, is_constant: bool) -> pl.Series:
        formats = {column.format for column in self.columns if column.has_local_format}
        if not is_constant:
            return _times_in(text, sorted(formats))["clock" if want == "clock" else "timestamp"]
        times, instant = _time_literal(text.item(), *sorted(formats))
        value = times["clock" if want == "clock" else "timestamp"]
        if instant is not None and want == "instant":
            return instant
        if instant is not None and (
            self._has_timezones() or not instant.dt.replace_time_zone(None).equals(value)
        ):
            raise Unusable(
                f"compares {text.item()!r}, which has a timezone, with a time that has none; "
                "leave the timezone out"
            )
        is_day = want != "clock" and value.dt.time().item() == time(0)
        return value.cast(pl.Date) if is_day else value

    def _has_timezones(self) -> bool:
        return any(column.states_timezone(self.reader) for column in self.columns)


def as_float(numbers: pl.Series) -> pl.Series:
    """Return the nearest floats. A Float32 or a Decimal 0.1 becomes the float that 0.1 spells."""
    has_places = isinstance(numbers.dtype, pl.Decimal) and numbers.dtype.scale > 0
    if has_places or numbers.dtype in (pl.Float16, pl.Float32):
        numbers = numbers.cast(pl.String)
    return numbers.cast(pl.Float64)


def as_exact(numbers: pl.Series, scale: int = 0) -> pl.Series:
    """Return Decimals. Their arithmetic raises an error where that of integers would wrap."""
    return numbers.cast(pl.Decimal(38, scale))


def as_text(values: pl.Series) -> pl.Series:
    if values.dtype not in (pl.Datetime, pl.Time):
        return values.cast(pl.String)
    text = values.dt.strftime("%T%.9f" if values.dtype == pl.Time else "%F %T%.9f")
    return text.str.strip_chars_end("0").str.strip_chars_end(".")


def _combined(
    times: pl.DataFrame, text: pl.Series | None, unit: Literal["us", "ns"] = "us"
) -> pl.DataFrame:
    """Add a `timestamp` to each `day` and `clock`, with the microseconds that its text gives."""
    clock = pl.col("clock")
    if text is not None and text.str.contains(_FRACTION).any():
        digits = text.str.extract(_FRACTION).str.pad_end(6, "0").str.head(6).cast(pl.Int64)
        seconds = clock.cast(pl.Int64) // 10**9
        with_fraction = (seconds * 10**9 + digits * 1000).cast(pl.Time)
        times = times.with_columns(clock=with_fraction.fill_null(clock))
    return times.with_columns(timestamp=pl.col("day").dt.combine(clock.fill_null(pl.time(0)), unit))


def _instants_in(text: pl.Series, format: str) -> pl.Series:
    in_utc = _combined(local_time.of_text(text, format, "UTC"), text)
    return in_utc["timestamp"].dt.replace_time_zone("UTC")


def _times_in(text: pl.Series, formats: Sequence[str]) -> pl.DataFrame:
    """Parse text in the formats of the named columns, or else in the date order that fits."""
    times = pl.DataFrame(height=len(text)).with_columns(
        timestamp=pl.lit(None, pl.Datetime("us")), clock=pl.lit(None, pl.Time), format=pl.lit("")
    )
    for group in filter(None, [formats, ORDERS]):
        is_open = times["format"] == ""
        for format in group:
            read = _combined(read_times(text, format), text)
            is_read = is_open & read["is_read"]
            if len(unclear := text.filter(is_read & (read["timestamp"] != times["timestamp"]))):
                raise Unusable(
                    f"has the date {unclear.min()!r}, in which the day and the month could be "
                    f"either; {HOW_TO_WRITE}"
                )
            clock = pl.when(read["day"].is_null()).then(read["clock"])
            new = read.with_columns(clock=clock, format=pl.lit(format))
            times = times.with_columns(
                pl.when(is_read).then(new[name]).otherwise(name) for name in times.columns
            )
    return times


@lru_cache(maxsize=4096)
def _time_literal(literal: str, *formats: str) -> tuple[pl.DataFrame, pl.Series | None]:
    """Return it as written, and as an instant if it has a timezone."""
    times = _times_in(text := pl.Series([literal]), formats)
    if (text.str.extract(_FRACTION).item() or "")[6:].strip("0"):
        raise Unusable(f"has {literal!r}, which is finer than a microsecond; round it")
    has_timezone = (format := times["format"].item()) and text.str.contains(_TIMEZONE).item()
    return times, _instants_in(text, format) if has_timezone else None


def run_sql(template: str, *arguments: pl.Series | str) -> pl.Series:
    """Have Polars evaluate a template. An argument that is no Series is a literal of SQL."""
    series = {f"x{at}": value for at, value in enumerate(arguments) if isinstance(value, pl.Series)}
    frame = pl.DataFrame(height=max(map(len, series.values()), default=1)).with_columns(
        **{
            name: value if len(value) > 1 else pl.lit(value).first()
            for name, value in series.items()
        }
    )
    names = [value if isinstance(value, str) else f"x{at}" for at, value in enumerate(arguments)]
    value = frame.sql(f"SELECT {template.format(*names)} AS x FROM self").to_series()
    if value.dtype.is_integer() or value.dtype.is_decimal():
        return as_exact(value, getattr(value.dtype, "scale", 0))
    return as_float(value) if value.dtype.is_float() else value


def unified(values: list[pl.Series]) -> list[pl.Series]:
    """Give the values of one family one type."""
    if all(value.dtype.is_numeric() for value in values):
        if any(value.dtype.is_float() for value in values):
            return [as_float(value) for value in values]
        scale = max(getattr(value.dtype, "scale", 0) for value in values)
        return [as_exact(value, scale) for value in values]
    if len({value.dtype for value in values}) == 1 or family_of(values[0]) != "date":
        return values
    zone = "UTC" if all(map(is_instant, values)) else None
    return [value.cast(pl.Datetime("us", zone)) for value in values]


def nanoseconds(times: pl.Series) -> pl.Series:
    """Return exact numbers, as a timestamp in nanoseconds cannot hold every year."""
    times = as_timestamps(times)
    per_unit = {"ns": 1, "us": 10**3, "ms": 10**6}[getattr(times.dtype, "time_unit", "ns")]
    return run_sql(f"{{}} * {per_unit}", as_exact(times.cast(pl.Int64)))


def rounded(numbers: pl.Series, places: int) -> pl.Series:
    if places < 0:
        raise Unusable("rounds to tens or more; divide first, as in ROUND(x / 10) * 10")
    return numbers.round(places, mode="half_away_from_zero")


def as_timestamps(dates: pl.Series) -> pl.Series:
    return dates.cast(pl.Datetime("us")) if dates.dtype == pl.Date else dates


def is_instant(values: pl.Series) -> bool:
    return bool(getattr(values.dtype, "time_zone", None))


def in_reading(zoned: pl.Series, want: Reading | None) -> pl.Series:
    return (
        zoned.dt.convert_time_zone("UTC") if want == "instant" else zoned.dt.replace_time_zone(None)
    )


def family_of(values: pl.Series) -> Reading:
    if values.dtype.is_numeric():
        return "number"
    base = pl.Date if values.dtype == pl.Datetime else values.dtype.base_type()
    return next((name for name, dtype in DTYPES.items() if dtype == base), "list")


def noun_of(family: Reading) -> str:
    return _NOUNS.get(family, family)


def number_literal(text: str) -> pl.Series:
    if "e" in text.lower() or len(text) > 38:
        return pl.Series([float(text)])
    return as_exact(pl.Series([Decimal(text)]), len(text.partition(".")[2]))


def _duration(text: str | None) -> timedelta | None:
    if not (parts := _DURATION.fullmatch(text or "")):
        return None
    sign, hours, minutes, seconds = parts.groups("0")
    duration = timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds))
    return -duration if sign else duration
