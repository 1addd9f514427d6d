"""Reading text as days and times of day, as they stand. No time zone is converted."""

from collections.abc import Callable

import polars as pl

DAY_FIRST, MONTH_FIRST = ORDERS = ("day first", "month first")
_CLOCK = (
    r"(?i)(?:^|[\sT,]+)(\d{1,2}:\d\d)(:\d\d)?(?:[.,]\d+)?\s*([ap])?\.?m?\.?"
    r"\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
_MAY_BE_A_DAY = r"^\d{8}$|\w[-/.,\s]+\w+[-/.,\s]+\d"
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_SPELLINGS = {
    r"^\d{4}-\d\d?-\d\d?$": "%Y-%m-%d",
    r"^(19|20)\d{6}$": "%Y%m%d",
    r"^\d\d?-[A-Za-z]+-\d{4}$": "%d-%B-%Y",
    r"^\d\d?-[A-Za-z]+-\d\d$": "%d-%B-%y",
    r"^[A-Za-z]+-\d\d?-\d{4}$": "%B-%d-%Y",
}
_DAY_CODES = "YyFDsjcx+"


def read_times(text: pl.Series, format: str) -> pl.DataFrame:
    """Return each text's `day` and `clock`, and `is_read`: whether it is one or both, and no more.

    `format` is one of ORDERS, or else for strptime.

    >>> text = pl.Series(["3/1/24 9:05 PM", "Friday, March 1st, 2024", "noon"])
    >>> read_times(text, MONTH_FIRST).cast(pl.String).rows()
    [('2024-03-01', '21:05:00', 'true'), ('2024-03-01', None, 'true'), (None, None, 'false')]
    """
    day, clock = pl.col("day").is_not_null(), pl.col("clock").is_not_null()
    if format not in ORDERS:
        return _by_pattern(pl.lit(text), format).with_columns(is_read=day | clock)
    # Days and clocks repeat where whole time stamps do not, so each is parsed once.
    before = text.str.replace(_CLOCK, "")
    after = pl.select(pl.lit(text).str.slice(pl.lit(before.str.len_chars()))).to_series()
    found = pl.DataFrame(
        {
            "day": _once_each(before, _MAY_BE_A_DAY, lambda own: _day(own, format)),
            "clock": _once_each(after, ":", _clock),
        }
    )
    is_read = (day | clock) & (day | (before == "")) & (clock | (after == ""))
    return found.with_columns(is_read=is_read.fill_null(False))


def _once_each(text: pl.Series, pattern: str, parse: Callable[[pl.Expr], pl.Expr]) -> pl.Series:
    distinct = text.filter(text.str.contains(pattern)).unique()
    parsed = distinct.to_frame("text").select(parse(pl.col("text"))).to_series()
    return text.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)


def _day(text: pl.Expr, order: str) -> pl.Expr:
    day = text.str.replace(_WEEKDAY, "").str.replace(r"(\d)(st|nd|rd|th)\b", "${1}")
    day = day.str.replace_all(r"[-/.,\s]+", "-")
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


def _by_pattern(text: pl.Expr, format: str) -> pl.DataFrame:
    if not _has_day(format):
        return pl.select(day=pl.lit(None, pl.Date), clock=text.str.to_time(format, strict=False))
    has_clock, moment = any(f"%{code}" in format for code in "HIklTRrXsc+"), _parsed(text, format)
    return pl.select(day=moment.dt.date(), clock=pl.when(has_clock).then(moment.dt.time()))


def _has_day(format: str) -> bool:
    return any(f"%{code}" in format for code in _DAY_CODES)


def _parsed(text: pl.Expr, format: str) -> pl.Expr:
    for zone in ("%z", "%:z", "%#z"):  # with it, Polars would convert to UTC
        if format.endswith(zone):
            format, text = (
                format.removesuffix(zone),
                text.str.replace(r"(Z|[+-]\d\d(:?\d\d)?)$", ""),
            )
    return text.str.to_datetime(format, strict=False, time_unit="us")


def part_of(part: str, day: pl.Expr, clock: pl.Expr) -> pl.Expr:
    """Return a part as text. A day with no time of day is at midnight."""
    hour = clock.dt.hour().fill_null(pl.when(day.is_not_null()).then(0))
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
