"""The columns that a condition names, each with one type over all files."""

import re
from dataclasses import dataclass, field, replace

import polars as pl

from fuzzyrules.schemas.times import ORDERS
from fuzzyrules.tasks.shape.where.text_parser import DURATION, TIMEZONE, instants_in, with_timestamp
from fuzzyrules.tasks.shape.where.values import (
    DTYPES,
    Family,
    Reading,
    Unusable,
    as_exact,
    as_float,
    as_text,
    noun_of,
)
from fuzzyrules.tasks.table import local_time
from fuzzyrules.tasks.table.cleaning import without_unit
from fuzzyrules.tasks.table.distinct import LIKELY_MARKERS
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.numbers import numbers_in, plain_number
from fuzzyrules.tasks.table.reader import ShardReader

_FAMILIES: dict[str, Family] = {
    "empty": "null", "truth": "truth", "whole": "number", "number": "number",
    "day": "date", "moment": "date", "clock": "clock", "text": "text",
}  # fmt: skip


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
        """Return the type that `read` gives, except that its time unit may differ."""
        if reading == "number":
            return pl.Float64() if self.scale is None else pl.Decimal(38, self.scale)
        if reading == "exact":
            return pl.Decimal(38, 9)
        if reading == "instant" and self.has_timezone:
            return pl.Datetime("us", "UTC")
        if reading in ("date", "instant"):
            return pl.Date() if self.are_days and not self.is_timestamp else pl.Datetime("us")
        return DTYPES[reading]

    def stray_cell_error(self, reading: Reading) -> Unusable:
        stray = self.not_a_time if reading in ("date", "instant", "clock") else self.not_a_number
        return Unusable(
            f"compares {self.name!r} as a {noun_of(reading)}, but {stray!r} is none; "
            "fix that cell, or name it with --missing"
        )

    def states_timezone(self, reader: ShardReader | None) -> bool:
        """Whether some cell has a timezone, although the column as a whole may have none."""
        if self.has_timezone or reader is None or self.family not in ("date", "text"):
            return self.has_timezone
        return self.has_text and reader.texts(self.name).str.contains(TIMEZONE).any()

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
        timestamps = with_timestamp(times, text, "ns" if dtype == pl.Datetime("ns") else "us")
        return timestamps["clock" if self.family == "clock" else "timestamp"]

    def _instants(self, reader: ShardReader) -> pl.Series:
        cells = reader.cells(self.name)
        if getattr(cells.dtype, "time_zone", None):
            return cells.dt.convert_time_zone("UTC")
        text = reader.texts(self.name)
        if len(local := text.filter(~text.str.contains(TIMEZONE))):
            raise Unusable(
                f"compares instants, but {local.min()!r} in column {self.name!r} has no timezone; "
                "fix that cell, or compare the column with a time that has none"
            )
        return instants_in(text, self.format)


def typed_column(table: TableFacts, name: str) -> TypedColumn:
    facts, example = table[name], table[name].not_a_number or ""
    dtypes, has_untyped_text = facts.dtypes, facts.has_untyped_text
    if len(dtypes) + has_untyped_text > 1:  # ignore the files in which the column is empty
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
            has_timezone=bool(facts.timezones or re.search(TIMEZONE, example)) and kind != "clock",
        )
    if column.family != "text":
        return column
    times = max(facts.time_tallies.values(), key=lambda tally: tally["times"])
    resembles: Family = "text"
    if _are_most(times["times"], facts, times["not_a_time"]) or DURATION.fullmatch(example):
        resembles = "date"
    elif not is_declared_text and _are_most(facts.numbers, facts, example):
        resembles = "number"
    return replace(
        column, resembles=resembles, not_a_number=example, not_a_time=times["not_a_time"]
    )


def _are_most(count: int, facts: ColumnFacts, other: str | None) -> bool:
    """Whether `count` cells are half of the column, or the `other` cell looks like a marker."""
    return 2 * count >= facts.cells or (count > 0 and (other or "").lower() in LIKELY_MARKERS)
