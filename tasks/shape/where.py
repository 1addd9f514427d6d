"""--where: a SQL condition, which Polars runs on columns that have been given their types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, NamedTuple

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas import times
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.load.stored_rows import StoredRows
from fuzzyrules.tasks.shape.survey import Survey, local_texts
from fuzzyrules.tasks.validate.cleaning import Cleaning, without_unit
from fuzzyrules.tasks.validate.numbers import number

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_OF_MANY_ROWS = re.compile(r"\b(select|over)\b", re.IGNORECASE)
_HOW = (
    "put 'single quotes' round text, and \"double quotes\" round a column's name that has a space "
    "or is a word of SQL"
)
_MOST_AS_TEXT = 3


class Typing(NamedTuple):
    """How a column's text is read. `how` is a decimal mark or a format."""

    column: str
    kind: Literal["text", "whole", "number", "truth", "day", "moment", "clock"]
    how: str = ""

    def of(self, text: pl.Expr) -> pl.Expr:
        match self.kind:
            case "text":
                return text
            case "whole":
                return text.cast(pl.Int64)
            case "number":
                return pl.coalesce(number(text, self.how), text.cast(pl.Float64, strict=False))
            case "truth":
                return text == "true"
            case "day":
                return times.day_of(text, self.how)
            case "clock":
                return times.clock_of(text, self.how)
        clock = times.clock_of(text, self.how).fill_null(pl.time(0))
        return times.day_of(text, self.how).dt.combine(clock)


@dataclass(frozen=True)
class Where:
    condition: str
    typings: dict[str, Typing]
    """By the name that the condition uses."""

    def holds(self, rows: StoredRows, cleaning: Cleaning) -> pl.Series:
        columns = {"": pl.repeat(None, rows.facts["rows"], eager=True)}
        for name, typing in self.typings.items():
            text = pl.lit(local_texts(rows, cleaning, typing.column))
            if unit := cleaning.own.get(typing.column, {}).get("unit"):
                text = text if typing.kind == "text" else without_unit(text, unit)
            if typing.kind == "number" and rows.holds_numbers(typing.column):
                typing = typing._replace(how=".")
            columns[name] = pl.select(typing.of(text)).to_series()
        try:
            return self._run(pl.DataFrame(columns)).fill_null(False)
        except pl.exceptions.PolarsError as error:
            raise _unusable(self.condition, error) from None

    def _run(self, table: pl.DataFrame) -> pl.Series:
        found = table.lazy().sql(f'SELECT ({self.condition}\n) AS "?", * FROM self').collect()["?"]
        if found.dtype not in (pl.Boolean, pl.Null):
            raise SettingsError(
                f"--where {self.condition!r} is no condition; compare it, as in age >= 18."
            )
        return found.cast(pl.Boolean)

    def error(self) -> Exception | None:
        """Try the condition on one empty row."""
        empty = pl.lit(pl.Series([None], dtype=pl.String))
        row = pl.select(
            pl.lit(None).alias(""),
            *(own.of(empty).alias(name) for name, own in self.typings.items()),
        )
        try:
            self._run(row)
        except pl.exceptions.PolarsError as error:
            return error
        return None


def _unusable(condition: str, error: Exception, fix: str = _HOW) -> SettingsError:
    cause = str(error).partition("\n")[0].rstrip(".")
    return SettingsError(f"--where {condition!r} cannot be used ({cause}); {fix}.")


def columns_in(settings: Settings, columns: list[str]) -> dict[str, str]:
    """Return the column that each name in the condition means."""
    if (condition := settings.where) is None:
        return {}
    if _OF_MANY_ROWS.search(_QUOTED.sub("", condition)):
        raise SettingsError("--where judges each row alone; leave out SELECT and OVER.")
    try:
        names = pl.sql_expr(condition).meta.root_names()
    except pl.exceptions.PolarsError as error:
        raise _unusable(condition, error) from None
    return {name: settings.column(name, columns, "--where") for name in names}


def typed_where(
    settings: Settings, names: dict[str, str], surveys: dict[str, Survey], rows: StoredRows
) -> Where:
    """Type each column by what all its cells are, or as text where the condition needs that."""
    assert settings.where
    typings = {name: _typing(surveys[column], rows, settings) for name, column in names.items()}
    where = Where(settings.where, typings)
    if (error := where.error()) is None:
        return where
    if found := next((other for other in _with_text(where) if other.error() is None), None):
        return found
    texts = (surveys[own.column] for own in typings.values() if own.kind == "text")
    odd = [f"{own.column!r} has {own.example('text')!r}" for own in texts if own.example("text")]
    if not odd or "numeric" not in str(error):
        raise _unusable(settings.where, error)
    fix = f"a column is text if any cell is, and {' and '.join(odd)}; name a marker with --missing"
    raise _unusable(settings.where, error, fix)


def _with_text(where: Where) -> Iterator[Where]:
    for size in range(1, _MOST_AS_TEXT + 1):
        for names in combinations(where.typings, size):
            as_text = {name: where.typings[name]._replace(kind="text") for name in names}
            yield replace(where, typings=where.typings | as_text)


def _typing(survey: Survey, rows: StoredRows, settings: Settings) -> Typing:
    column = survey.column
    if pa.types.is_boolean(rows.arrow_type(column)):
        return Typing(column, "truth")
    has_format = set(survey.shards[0]["times"]).isdisjoint(times.ORDERS)
    if not has_format and (mark := survey.decimal_mark(settings.decimal)):
        is_whole = all(shard["whole"] for shard in survey.shards)
        return Typing(column, "whole" if is_whole else "number", mark)
    if all(survey.total(own, "cells") < survey.cells for own in survey.shards[0]["times"]):
        return Typing(column, "text")
    format = survey.format()
    if not survey.total(format, "clocks"):
        return Typing(column, "day", format)
    return Typing(column, "moment" if survey.total(format, "days") else "clock", format)
