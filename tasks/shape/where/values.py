"""The types of a condition's values, and the conversions between them."""

from decimal import Decimal
from typing import Literal

import polars as pl

Family = Literal["text", "number", "truth", "date", "clock", "duration", "list", "null"]
Reading = Literal[Family, "exact", "instant"]
"""How to read a value: "exact" is a Decimal, "date" is local time, and "instant" is UTC."""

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
    """A refused condition. The message gives cause and fix, and follows "--where CONDITION"."""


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


def as_utc_or_local(zoned: pl.Series, want: Reading | None) -> pl.Series:
    if want == "instant":
        return zoned.dt.convert_time_zone("UTC")
    return zoned.dt.replace_time_zone(None)


def family_of(values: pl.Series) -> Reading:
    if values.dtype.is_numeric():
        return "number"
    base = pl.Date if values.dtype == pl.Datetime else values.dtype.base_type()
    return next((name for name, dtype in DTYPES.items() if dtype == base), "list")


def noun_of(reading: Reading) -> str:
    family = FAMILY_OF.get(reading, reading)
    return _NOUNS.get(family, family)


def number_literal(text: str) -> pl.Series:
    if "e" in text.lower() or len(text) > 38:
        return pl.Series([float(text)])
    return as_exact(pl.Series([Decimal(text)]), len(text.partition(".")[2]))
