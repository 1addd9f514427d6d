"""Reading text as days and times of day, as they stand. No time zone is converted."""

import polars as pl

DAY_FIRST, MONTH_FIRST = ORDERS = ("day first", "month first")
_CLOCK = (
    r"(?i)(?:^|[\sT,]+)(\d{1,2}:\d\d)(:\d\d)?(?:[.,]\d+)?\s*([ap])?\.?m?\.?"
    r"\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_SPELLINGS = {
    r"^\d{4}-\d\d?-\d\d?$": "%Y-%m-%d",
    r"^(19|20)\d{6}$": "%Y%m%d",
    r"^\d\d?-[A-Za-z]+-\d{4}$": "%d-%B-%Y",
    r"^\d\d?-[A-Za-z]+-\d\d$": "%d-%B-%y",
    r"^[A-Za-z]+-\d\d?-\d{4}$": "%B-%d-%Y",
}
_DAY_CODES = "YyFDsjcx+"


def day_of(text: pl.Expr, format: str) -> pl.Expr:
    """Return the date, or null. `format` is one of ORDERS, or else for strptime.

    >>> text = pl.lit(pl.Series(["3/1/24 9:05 PM", "Friday, March 1st, 2024", "noon"]))
    >>> pl.select(day_of(text, MONTH_FIRST).cast(pl.String))[:, 0].to_list()
    ['2024-03-01', '2024-03-01', None]
    """
    if format not in ORDERS:
        return _parsed(text, format).dt.date() if _has_day(format) else pl.lit(None, pl.Date)
    day = text.str.replace(_CLOCK, "").str.replace(_WEEKDAY, "")
    day = day.str.replace(r"(\d)(st|nd|rd|th)\b", "${1}").str.replace_all(r"[-/.,\s]+", "-")
    order = "%d-%m" if format == DAY_FIRST else "%m-%d"
    spellings = _SPELLINGS | {
        r"^\d\d?-\d\d?-\d{4}$": f"{order}-%Y",
        r"^\d\d?-\d\d?-\d\d$": f"{order}-%y",
    }
    return pl.coalesce(
        pl.when(day.str.contains(pattern)).then(day).str.to_date(spelling, strict=False)
        for pattern, spelling in spellings.items()
    )


def clock_of(text: pl.Expr, format: str) -> pl.Expr:
    """Return the time of day, or null if the text gives none."""
    if format not in ORDERS:
        if not _has_day(format):
            return text.str.to_time(format, strict=False)
        has_clock = any(f"%{code}" in format for code in "HIklTRrXsc+")
        return pl.when(has_clock).then(_parsed(text, format).dt.time())
    clock, seconds, half = (text.str.extract(_CLOCK, group) for group in (1, 2, 3))
    clock = (clock + seconds.fill_null(":00")).str.zfill(8)
    of_half = (clock + half.str.to_uppercase() + "M").str.to_time("%I:%M:%S%p", strict=False)
    return pl.when(half.is_null()).then(clock.str.to_time("%T", strict=False)).otherwise(of_half)


def is_readable(text: pl.Expr, format: str, needs_day: bool) -> pl.Expr:
    """Whether all of the text is a day, a time of day, or both."""
    has_day, has_clock = day_of(text, format).is_not_null(), clock_of(text, format).is_not_null()
    if format not in ORDERS:
        return has_day if needs_day else has_day | has_clock
    is_clock_alone = (text.str.replace(_CLOCK, "") == "") & (not needs_day)
    return (has_day | is_clock_alone) & (has_clock | ~text.str.contains(_CLOCK))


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
