"""The day and the time of day that a cell stands for, in its own timezone or a chosen one."""

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.schemas.times import read_instants, read_times

OFFSET = (
    r"(?i)(?:\d:\d\d|T\d{4,6})(?:[.,]\d+)?\s*(?:[ap]\.?m\.?)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?|(?P<utc>Z|UTC|GMT))"
)


def is_time(dtype: pl.DataType) -> bool:
    return dtype in (pl.Date, pl.Datetime, pl.Time)


def of_typed(cells: pl.Series, timezone: str | None) -> pl.DataFrame:
    """Return `day`, `clock` and `is_read`. A timestamp at midnight counts as a bare day."""
    if timezone:  # Arrow also knows fixed offsets
        zoned = cells.to_arrow()
        cells = pl.Series(pc.local_timestamp(zoned.cast(pa.timestamp(zoned.type.unit, timezone))))
    cell, day, clock = pl.first(), pl.lit(None, pl.Date), pl.lit(None, pl.Time)
    if cells.dtype == pl.Datetime:
        clock = pl.when(cell.dt.time() != pl.time(0)).then(cell.dt.time())
    day, clock = (day, cell) if cells.dtype == pl.Time else (cell.cast(pl.Date), clock)
    return cells.to_frame().select(day=day, clock=clock, is_read=cell.is_not_null())


def of_text(text: pl.Series, format: str, timezone: str | None) -> pl.DataFrame:
    """Like `of_typed`, for text. Only a time with a UTC offset is converted to the `timezone`.

    Such a time is unread if it has no day, as the day decides the timezone's offset.

    >>> text = pl.Series(["2024-03-01 23:30Z", "2024-03-01 23:30"])
    >>> of_text(text, "day first", "Europe/Berlin").select("day", "clock").cast(pl.String).rows()
    [('2024-03-02', '00:30:00'), ('2024-03-01', '23:30:00')]
    """
    read = read_times(text, format)
    if timezone is None:
        return read
    stated = text.str.extract_groups(OFFSET).struct.unnest()
    hours, minutes = (pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hours", "minutes"))
    east = (60 * hours + minutes) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    instant = pl.col("day").dt.combine(pl.col("clock")) - pl.duration(minutes=east)
    has_offset = pl.coalesce("sign", "utc").is_not_null()
    instant = pl.when(has_offset).then(instant.dt.replace_time_zone("UTC"))
    if (by_format := read_instants(text, format)) is not None:
        instant = pl.lit(by_format)
    local = instant.dt.convert_time_zone(timezone)
    return read.hstack(stated).select(
        day=local.dt.date().fill_null(pl.col("day")),
        clock=local.dt.time().fill_null(pl.col("clock")),
        is_read=pl.col("is_read") & (pl.col("day").is_not_null() | ~has_offset),
    )
