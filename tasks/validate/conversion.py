"""Giving text the type that a user's schema declares for it."""

import polars as pl

from fuzzyrules.tasks.validate.numbers import plain_number

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_TIME_STAMPS = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%d")
_DURATION = r"^(-?)([0-9]+):([0-5][0-9]):([0-5][0-9])(?:\.([0-9]{1,9}))?$"
_TEXT = pl.col("text")


def converted(text: pl.Series, kind: pl.DataType, mark: str = ".") -> pl.Series:
    """Read text as a type, with null where it spells no such value. A list is a JSON array.

    >>> converted(pl.Series(["1.200", "3,0", "3,5", "x"]), pl.Int64(), mark=",").to_list()
    [1200, 3, None, None]
    """
    return text.to_frame("text").select(_as(_TEXT, kind, mark)).to_series()


def _as(text: pl.Expr, kind: pl.DataType, mark: str) -> pl.Expr:
    if isinstance(kind, pl.List):
        values = text.str.json_decode(pl.List(pl.String))
        inner = kind.inner if isinstance(kind.inner, pl.DataType) else kind.inner()
        typed = values.list.eval(_as(pl.element(), inner, mark))
        return pl.when(typed.list.eval(pl.element().is_not_null()).list.all()).then(typed)
    if kind.is_integer():
        return plain_number(text, mark).str.replace(r"\.0*$", "").cast(kind, strict=False)
    if kind.is_numeric():
        infinity = pl.when(text.str.contains("^(?i)[-+]?inf(inity)?$")).then(text)
        return pl.coalesce(plain_number(text, mark), infinity).cast(kind, strict=False)
    if kind == pl.Boolean:
        return text.str.to_lowercase().replace_strict(_BOOLEANS, default=None)
    if kind == pl.Date:
        return _time_stamp(text, None).dt.date()
    if isinstance(kind, pl.Datetime):
        return _time_stamp(text, kind.time_zone, kind.time_unit)
    if kind == pl.Time:
        return pl.coalesce(text.str.to_time(form, strict=False) for form in ("%T%.f", "%R"))
    if isinstance(kind, pl.Duration):
        return _duration(text).cast(kind)
    return text.cast(kind, strict=False)


def _time_stamp(text: pl.Expr, zone: str | None, unit: str = "us") -> pl.Expr:
    """Read ISO 8601. A time with no offset is in the declared zone, and one with is converted."""
    text = text.str.replace("T", " ", literal=True)

    def parsed(forms: list[str], kind: pl.Datetime) -> pl.Expr:
        return pl.coalesce(text.str.strptime(kind, form, strict=False) for form in forms)

    naive = pl.Datetime(unit)  # type: ignore[arg-type]
    local = parsed(list(_TIME_STAMPS), naive)
    instant = parsed(
        [f"{form}%#z" for form in _TIME_STAMPS[:2]], pl.Datetime(naive.time_unit, "UTC")
    )
    if zone is None:
        return pl.coalesce(local, instant.dt.replace_time_zone(None))
    local = local.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return pl.coalesce(local, instant.dt.convert_time_zone(zone))


def _duration(text: pl.Expr) -> pl.Expr:
    sign, hours, minutes, seconds, fraction = (text.str.extract(_DURATION, n) for n in range(1, 6))
    length = pl.duration(
        hours=hours.cast(pl.Int64, strict=False),
        minutes=minutes.cast(pl.Int64),
        seconds=seconds.cast(pl.Int64),
        nanoseconds=fraction.fill_null("").str.pad_end(9, "0").cast(pl.Int64),
        time_unit="ns",
    )
    return pl.when(sign == "-").then(-length).otherwise(length)
