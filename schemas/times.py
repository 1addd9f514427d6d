"""Parsing text as dates and times of day. A time stays in the timezone it was written in."""

import re
from collections.abc import Callable

import polars as pl

DAY_FIRST, MONTH_FIRST = ORDERS = ("day first", "month first")
_CLOCK = (
    r"(?i)(?:^|[\sT,]+)(\d{1,2}:\d\d)(:\d\d)?(?:[.,]\d+)?\s*([ap])?\.?m?\.?"
    r"\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
_OFFSET = r"(Z|[+-]\d\d(:?\d\d)?)$"
_MAY_BE_A_DAY = r"^\d{8}$|\w[-/.,\s]+\w+[-/.,\s]+\d"
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_SPELLINGS = {
    r"^\d{4}-\d\d?-\d\d?$": "%Y-%m-%d",
    r"^(19|20)\d{6}$": "%Y%m%d",
    r"^\d\d?-[A-Za-z]+-\d{4}$": "%d-%B-%Y",
    r"^\d\d?-[A-Za-z]+-\d\d$": "%d-%B-%y",
    r"^[A-Za-z]+-\d\d?-\d{4}$": "%B-%d-%Y",
}
_DAY_CODES, _HOUR_CODES, _MINUTE_CODES = set("YyGFDsjcxv+"), set("HIkl"), set("MTRrXsc+")
_CODE = re.compile(r"%[-_0]?([:#.\d]*.)")  # the flag for padding makes no difference to a parser


def read_times(text: pl.Series, format: str) -> pl.DataFrame:
    """Return each text's `day` and `clock`, and `is_read`: whether it is one or both, and no more.

    `format` is one of ORDERS, or a strptime pattern.

    >>> text = pl.Series(["3/1/24 9:05 PM", "Friday, March 1st, 2024", "noon"])
    >>> read_times(text, MONTH_FIRST).cast(pl.String).rows()
    [('2024-03-01', '21:05:00', 'true'), ('2024-03-01', None, 'true'), (None, None, 'false')]
    """
    day, clock = pl.col("day").is_not_null(), pl.col("clock").is_not_null()
    if format not in ORDERS:
        return _by_pattern(pl.lit(text), format).with_columns(is_read=day | clock)
    # ISO 8601's basic format, as in 20240305T223000, gets its colons.
    text = text.str.replace(r"^(\d{8}T\d\d)(\d\d)", "${1}:${2}")
    text = text.str.replace(r"^(\d{8}T\d\d:\d\d)(\d\d)", "${1}:${2}")
    # Days and clocks repeat where whole timestamps do not, so each is parsed once.
    day_text = text.str.replace(_CLOCK, "")
    clock_text = pl.select(pl.lit(text).str.slice(pl.lit(day_text.str.len_chars()))).to_series()
    parsed = pl.DataFrame(
        {
            "day": _parse_distinct(day_text, _MAY_BE_A_DAY, lambda days: _day(days, format)),
            "clock": _parse_distinct(clock_text, ":", _clock),
        }
    )
    is_read = (day | clock) & (day | (day_text == "")) & (clock | (clock_text == ""))
    return parsed.with_columns(is_read=is_read.fill_null(False))


def _parse_distinct(text: pl.Series, like: str, parse: Callable[[pl.Expr], pl.Expr]) -> pl.Series:
    distinct = text.filter(text.str.contains(like)).unique()
    parsed = distinct.to_frame("text").select(parse(pl.col("text"))).to_series()
    return text.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)


def _without_sept(text: pl.Expr) -> pl.Expr:
    """Shorten Sept, the one common abbreviation of a month that has four letters."""
    return text.str.replace(r"(?i)(sep)t([^a-z]|$)", "${1}${2}")


def _day(text: pl.Expr, order: str) -> pl.Expr:
    day = text.str.replace(_WEEKDAY, "").str.replace(r"(\d)(st|nd|rd|th)\b", "${1}")
    day = _without_sept(day).str.replace_all(r"[-/.,\s]+", "-")
    start = "%d-%m" if order == DAY_FIRST else "%m-%d"
    ordered = {r"^\d\d?-\d\d?-\d{4}$": f"{start}-%Y", r"^\d\d?-\d\d?-\d\d$": f"{start}-%y"}
    return pl.coalesce(
        pl.when(day.str.contains(pattern)).then(day).str.to_date(spelling, strict=False)
        for pattern, spelling in (_SPELLINGS | ordered).items()
    )


def _clock(text: pl.Expr) -> pl.Expr:
    clock, seconds, half = (text.str.extract(_CLOCK, group) for group in (1, 2, 3))
    clock = (clock + seconds.fill_null(":00")).str.zfill(8)
    of_half = (clock + half.str.to_uppercase() + "M").str.to_time("%I:%M:%S%p", strict=False)
    return pl.when(half.is_null()).then(clock.str.to_time("%T", strict=False)).otherwise(of_half)


def read_instants(text: pl.Series, format: str) -> pl.Series | None:
    """Return the text in UTC, or None if the format has no code that gives an instant."""
    codes = set(_CODE.findall(format))
    if not any(code.endswith(("z", "s", "+")) for code in codes) or not codes & _DAY_CODES:
        return None
    cells, format = _for_polars(pl.lit(text), format)
    instants = cells.str.to_datetime(format, strict=False, time_unit="us", time_zone="UTC")
    return pl.select(instants).to_series()


def _for_polars(text: pl.Expr, format: str) -> tuple[pl.Expr, str]:
    codes = set(_CODE.findall(format))
    format = _CODE.sub(lambda code: "%#z" if code[1].endswith("z") else f"%{code[1]}", format)
    if codes & set("bBhv"):
        text = _without_sept(text)
    if codes & _HOUR_CODES and not codes & _MINUTE_CODES:  # Polars parses no hour without minutes
        text, format = text + " 00", f"{format} %M"
    return text, format


def _by_pattern(text: pl.Expr, format: str) -> pl.DataFrame:
    codes, (text, format) = set(_CODE.findall(format)), _for_polars(text, format)
    if "s" in codes:  # seconds since 1970, which only a whole timestamp can be parsed from
        moment = text.str.to_datetime(format, strict=False, time_unit="us")
        return pl.select(day=moment.dt.date(), clock=moment.dt.time())
    readings = [(text, format)]
    if format.endswith("%#z"):  # some cells may lack the offset
        readings.append((text.str.replace(_OFFSET, ""), format.removesuffix("%#z")))
    # Polars converts a timestamp with an offset to UTC, but leaves a date or a time as written.
    day = pl.coalesce(cell.str.to_date(pattern, strict=False) for cell, pattern in readings)
    clock = pl.coalesce(cell.str.to_time(pattern, strict=False) for cell, pattern in readings)
    if not codes & _DAY_CODES:
        return pl.select(day=pl.lit(None, pl.Date), clock=clock)
    if not codes & (_HOUR_CODES | _MINUTE_CODES):
        clock = pl.lit(None, pl.Time)
    return pl.select(day=day, clock=pl.when(day.is_not_null()).then(clock))
