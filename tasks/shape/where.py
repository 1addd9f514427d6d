"""--where: a SQL condition, which Polars runs on columns that have been given their types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, NamedTuple

import polars as pl

from fuzzyrules.schemas import times
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.table.cleaning import without_unit
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.numbers import numbers_in
from fuzzyrules.tasks.table.reader import ShardReader

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_OF_MANY_ROWS = re.compile(r"\b(select|over)\b", re.IGNORECASE)
_HOW = (
    "put 'single quotes' round text, and \"double quotes\" round a column's name that has a space "
    "or is a word of SQL"
)
_DURATION = re.compile(r"-?\d+:\d\d:\d\d")
_MOST_AS_TEXT = 3


class Typing(NamedTuple):
    """How a column's text is read. `how` is a decimal mark or a format."""

    column: str
    kind: Literal["text", "whole", "number", "truth", "day", "moment", "clock"]
    how: str = ""

    def of(self, text: pl.Series) -> pl.Series:
        match self.kind:
            case "text":
                return text
            case "whole":
                return text.cast(pl.Int64)
            case "number":
                return numbers_in(text, self.how).fill_null(text.cast(pl.Float64, strict=False))
            case "truth":
                return text.str.to_lowercase() == "true"
        found = times.read_times(text, self.how)
        moment = pl.col("day").dt.combine(pl.col("clock").fill_null(pl.time(0)))
        return found.with_columns(moment=moment)[self.kind]


@dataclass(frozen=True)
class Where:
    condition: str
    typings: dict[str, Typing]
    """By the name that the condition uses."""

    def holds(self, rows: ShardReader) -> pl.Series:
        columns = {"": pl.repeat(None, rows.rows, eager=True)}
        for name, typing in self.typings.items():
            text, unit = rows.texts(typing.column), rows.cleaning.unit(typing.column)
            if zone := rows.timezone(typing.column):
                local = rows.local_times(typing.column, zone)
                moment = pl.col("day").dt.combine(pl.col("clock").fill_null(pl.time(0)))
                text = local.select(moment.dt.strftime("%F %T%.f")).to_series()
            if unit and typing.kind != "text":
                text = pl.select(without_unit(pl.lit(text), unit)).to_series()
            if typing.kind == "number" and rows.holds_numbers(typing.column):
                typing = typing._replace(how=".")
            columns[name] = typing.of(text)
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
        empty = pl.Series([None], dtype=pl.String)
        row = pl.DataFrame(
            {"": empty} | {name: own.of(empty) for name, own in self.typings.items()}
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


def parse_where(settings: Settings, facts: TableFacts) -> Where:
    """Type each column by what all its cells are."""
    assert settings.where
    names = columns_in(settings, facts.columns)
    uses = {name: _Use.of(name, settings.where) for name in names}
    typings = {}
    for name, column in names.items():
        use, survey = uses[name], facts[column]
        typings[name] = _typing(survey, use)
        if typings[name].kind == "text":
            _refuse_misleading_text(survey, use)
    where = Where(settings.where, typings)
    if (error := where.error()) is None:
        return where
    ordered = {name for name, use in uses.items() if use.is_ordered}
    if found := next((own for own in _with_text(where, ordered) if own.error() is None), None):
        return found
    fix = "write numbers bare, and days and times as '2024-01-31' and '09:10:00'"
    raise _unusable(settings.where, error, fix if ordered else _HOW)


class _Use(NamedTuple):
    """What a condition does with a column. Polars would compare text with anything, silently."""

    is_ordered: bool
    meets_number: bool
    meets_text: bool

    @staticmethod
    def of(name: str, condition: str) -> "_Use":
        condition = re.sub(r"'[^']*'", "''", condition)
        column = rf'(?:"{re.escape(name)}"|(?<![\w"]){re.escape(name)}(?![\w"]))'

        def meets(before: str, after: str) -> bool:
            pattern = rf"{column}\s*(?:not\s+)?(?:{after})|(?:{before})\s*{column}"
            return bool(re.search(pattern, condition, re.IGNORECASE))

        sign = r"[<>=!]+|in\s*\(|between|i?like"
        return _Use(
            meets(r"<=?|(?<!<)>=?", "<(?!>)|>|between"),
            meets(r"(?<!\w)\d+\s*[<>=!]+", rf"(?:{sign})\s*[-+.]?\d"),
            meets(r"'\s*[<>=!]+", rf"(?:{sign})\s*'"),
        )


def _with_text(where: Where, ordered: set[str]) -> Iterator[Where]:
    """Yield the condition with some columns as text. Text has another order, so none of those."""
    for size in range(1, _MOST_AS_TEXT + 1):
        for names in combinations(sorted(where.typings.keys() - ordered), size):
            as_text = {name: where.typings[name]._replace(kind="text") for name in names}
            yield replace(where, typings=where.typings | as_text)


def _typing(survey: ColumnFacts, use: _Use) -> Typing:
    column, kind = survey.name, survey.kind
    if kind in ("truth", "text"):
        return Typing(column, "text" if use.meets_text or kind == "text" else "truth")
    if kind in ("empty", "whole", "number"):
        return Typing(column, "number" if kind == "number" else "whole", survey.decimal_mark())
    return Typing(column, kind, survey.time_format())


def _refuse_misleading_text(survey: ColumnFacts, use: _Use) -> None:
    best = max(survey.time_tallies.values(), key=lambda tally: tally["times"])
    stray = best["not_a_time"]
    is_timelike = 2 * best["times"] >= survey.cells or _DURATION.match(stray or "")
    if use.meets_number:
        kind, stray = "number", survey.not_a_number or stray
    elif use.is_ordered and is_timelike:
        kind = "day or time of day"
    else:
        return
    raise SettingsError(
        f"--where compares {survey.name!r} as a {kind}, but {stray!r} is none; "
        "fix that cell, or name it with --missing."
    )
