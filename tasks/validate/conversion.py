"""Giving text the type that a user's schema declares for it."""

from typing import Any

import polars as pl

from fuzzyrules.schemas.errors import ContractError
from fuzzyrules.tasks.table.numbers import plain_number
from fuzzyrules.tasks.validate.schema_failures import columns_for, is_polars

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_TIMESTAMPS = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%d")
_DURATION = r"^(-?)([0-9]+):([0-5][0-9]):([0-5][0-9])(?:\.([0-9]{1,9}))?$"
_PANDAS_TYPES: dict[str, pl.DataType] = {
    "int": pl.Int64(), "uint": pl.UInt64(), "float": pl.Float64(), "double": pl.Float64(),
    "decimal": pl.Float64(), "bool": pl.Boolean(), "date": pl.Datetime("us"),
    "timedelta": pl.Duration("ns"), "": pl.String(),
}  # fmt: skip


def declared_type(schema: Any, name: str) -> pl.DataType | None:
    """Return a column's declared type, or for a pandas schema the nearest Polars type."""
    declared = next(
        (part.dtype for part in (schema, *columns_for(schema, name)) if part.dtype), None
    )
    if declared is None:
        return None
    if is_polars(schema):
        return pl.Series(dtype=declared.type).dtype  # which fills in a bare class's parameters
    if zone := getattr(declared.type, "tz", None):
        return pl.Datetime("us", str(zone))
    return next(
        dtype for key, dtype in _PANDAS_TYPES.items() if str(declared).lower().startswith(key)
    )


def converted(text: pl.Series, dtype: pl.DataType, mark: str = ".") -> pl.Series:
    """Read text as a type, with null where it spells no such value. A list is a JSON array.

    >>> converted(pl.Series(["1.200", "3,0", "3,5", "x"]), pl.Int64(), mark=",").to_list()
    [1200, 3, None, None]
    """
    try:
        return text.to_frame().select(_converted(pl.first(), dtype, mark)).to_series()
    except pl.exceptions.PolarsError:
        raise ContractError(
            f"Column {text.name!r} cannot be read as the schema's {dtype}; declare another type."
        ) from None


def _converted(text: pl.Expr, dtype: Any, mark: str) -> pl.Expr:
    if isinstance(dtype, pl.List):
        typed = text.str.json_decode(pl.List(pl.String)).list.eval(
            _converted(pl.element(), dtype.inner, mark)
        )
        return pl.when(typed.list.eval(pl.element().is_not_null()).list.all()).then(typed)
    if dtype.is_integer():
        return plain_number(text, mark).str.replace(r"\.0*$", "").cast(dtype, strict=False)
    if dtype.is_numeric():
        infinity = pl.when(text.str.contains("^(?i)[-+]?inf(inity)?$")).then(text)
        return pl.coalesce(plain_number(text, mark), infinity).cast(dtype, strict=False)
    if dtype == pl.Boolean:
        return text.str.to_lowercase().replace_strict(_BOOLEANS, default=None)
    if dtype == pl.Date:
        return _timestamp(text, pl.Datetime()).dt.date()
    if isinstance(dtype, pl.Datetime):
        return _timestamp(text, dtype)
    if dtype == pl.Time:
        return pl.coalesce(text.str.to_time(form, strict=False) for form in ("%T%.f", "%R"))
    if isinstance(dtype, pl.Duration):
        return _duration(text).cast(dtype)
    return text.cast(dtype, strict=dtype.is_nested())  # or any text would be a struct of nulls


def _timestamp(text: pl.Expr, dtype: pl.Datetime) -> pl.Expr:
    """Read ISO 8601. A time with no offset is in the declared zone, and one with is converted."""
    parse, unit = text.str.replace("T", " ", literal=True).str.to_datetime, dtype.time_unit
    local = pl.coalesce(parse(form, time_unit=unit, strict=False) for form in _TIMESTAMPS)
    instant = pl.coalesce(
        parse(f"{form}%#z", time_unit=unit, strict=False) for form in _TIMESTAMPS[:2]
    )
    local = local.dt.replace_time_zone(dtype.time_zone, ambiguous="earliest", non_existent="null")
    return pl.coalesce(local, instant.cast(dtype))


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
