"""Parsing a condition's text as truth values, numbers, durations and times."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import time, timedelta
from functools import lru_cache
from typing import Literal

import polars as pl

from fuzzyrules.schemas.times import ORDERS, read_times
from fuzzyrules.tasks.shape.where.values import (
    HOW_TO_WRITE,
    Reading,
    Unusable,
    noun_of,
    number_literal,
)
from fuzzyrules.tasks.table import local_time
from fuzzyrules.tasks.table.cleaning import FALSE_WORDS, TRUE_WORDS

DURATION = re.compile(r"(-?)(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
TIMEZONE = r"(?i)(:\d\d|T\d{4,6})([.,]\d+)?\s*([ap]\.?m\.?)?\s*(Z|UTC|GMT|[+-]\d\d)"
_FRACTION = r":\d\d:\d\d[.,](\d+)"


@dataclass(frozen=True)
class TextParser:
    formats: list[str]
    """The date formats of the condition's columns, which are tried first."""
    has_timezones: Callable[[], bool]
    """Whether any cell of those columns has a timezone."""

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
            fix = HOW_TO_WRITE if is_constant else "use TRY_CAST, which makes it NULL"
            raise Unusable(f"needs a {noun_of(want)}, but {unread.min()!r} is none; {fix}")
        return values

    def _times(self, text: pl.Series, want: Reading, is_constant: bool) -> pl.Series:
        part = "clock" if want == "clock" else "timestamp"
        if not is_constant:
            return _times_in(text, self.formats)[part]
        times, instant = _time_literal(text.item(), *self.formats)
        value = times[part]
        if instant is not None and want == "instant":
            return instant
        if instant is not None and (
            self.has_timezones() or not instant.dt.replace_time_zone(None).equals(value)
        ):
            raise Unusable(
                f"compares {text.item()!r}, which has a timezone, with a time that has none; "
                "leave the timezone out"
            )
        is_day = want != "clock" and value.dt.time().item() == time(0)
        return value.cast(pl.Date) if is_day else value


def with_timestamp(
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


def instants_in(text: pl.Series, format: str) -> pl.Series:
    in_utc = with_timestamp(local_time.of_text(text, format, "UTC"), text)
    return in_utc["timestamp"].dt.replace_time_zone("UTC")


def _times_in(text: pl.Series, formats: Sequence[str]) -> pl.DataFrame:
    """Parse text in the formats of the named columns, or else in the date order that fits."""
    times = pl.DataFrame(height=len(text)).with_columns(
        timestamp=pl.lit(None, pl.Datetime("us")), clock=pl.lit(None, pl.Time), format=pl.lit("")
    )
    for group in filter(None, [formats, ORDERS]):
        is_unread = times["format"] == ""
        for format in group:
            read = with_timestamp(read_times(text, format), text)
            is_read = is_unread & read["is_read"]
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
    """Return the literal's local time, and its instant in UTC if it has a timezone."""
    times = _times_in(text := pl.Series([literal]), formats)
    if (text.str.extract(_FRACTION).item() or "")[6:].strip("0"):
        raise Unusable(f"has {literal!r}, which is finer than a microsecond; round it")
    has_timezone = (format := times["format"].item()) and text.str.contains(TIMEZONE).item()
    return times, instants_in(text, format) if has_timezone else None


def _duration(text: str | None) -> timedelta | None:
    if not (parts := DURATION.fullmatch(text or "")):
        return None
    sign, hours, minutes, seconds = parts.groups("0")
    duration = timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds))
    return -duration if sign else duration
