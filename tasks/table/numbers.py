"""Reading values as numbers. Text may have a decimal point or a decimal comma."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from fuzzyrules.schemas.errors import InputError

_GROUPING = {".": r"[,\s'’]", ",": r"[.\s'’]"}
_AMOUNT = (
    r"^\(?[-+−]?(?P<before>[A-Z]{0,2}\p{Sc}|[A-Z]{3}\s|)\s*[-+−]?[.,]?\d(?:[\d.,\s'’]*\d)?"
    r"\s*(?P<after>[\p{L}\p{Sc}%‰°][\p{L}\p{Sc}%°²³/.]{0,11}|)\)?$"
)


def plain_number(text: pl.Expr, mark: str) -> pl.Expr:
    """Respell a number with a decimal point and no thousands separators. Other text gives null."""
    grouping = _GROUPING[mark]
    whole = rf"([1-9][0-9]{{0,2}}({grouping}[0-9]{{3}})+|[0-9]*)"
    is_number = text.str.contains(rf"^[-+−]?{whole}([{mark}][0-9]*)?([eE][-+]?[0-9]+)?$")
    ungrouped = pl.when(is_number).then(text).str.replace_all(grouping, "")
    return ungrouped.str.replace_many([",", "−"], [".", "-"])


def number(text: pl.Expr, mark: str) -> pl.Expr:
    """Return the finite number that text spells, or null.

    >>> pl.select(number(pl.lit(pl.Series(["1.234,5", "1.5", "n/a"])), ","))[:, 0].to_list()
    [1234.5, None, None]
    """
    parsed = plain_number(text, mark).cast(pl.Float64, strict=False)
    return pl.when(parsed.is_finite()).then(parsed)


def numbers_in(cells: pl.Series, mark: str) -> pl.Series:
    """Return the finite number that each cell is or spells, or null."""
    if cells.dtype in (pl.Float32, pl.Decimal):  # its 0.1 must meet a cut as a Float64's does
        cells, mark = cells.cast(pl.String), "."
    if cells.dtype != pl.String and not cells.dtype.is_numeric():
        return pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
    if cells.dtype == pl.String and mark == ",":
        return pl.select(number(pl.lit(cells), mark)).to_series()
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() > cells.null_count():  # such as 1,000, which takes far longer
        rest = pl.when(pl.lit(numbers).is_null()).then(pl.lit(cells))
        numbers = pl.select(pl.lit(numbers).fill_null(number(rest, mark))).to_series()
    return pl.select(pl.when(pl.lit(numbers).is_finite()).then(pl.lit(numbers))).to_series()


def with_numbers(values: pl.DataFrame, mark: str) -> pl.DataFrame:
    """Fill in the `number` of the values that came as text. A typed number has it already."""
    if not values["number"].has_nulls():
        return values
    text = values.select(pl.when(pl.col("number").is_null()).then("value")).to_series()
    return values.with_columns(pl.col("number").fill_null(numbers_in(text, mark)))


def units_of(texts: pl.Series) -> pl.DataFrame:
    """Return the signs `before` and `after` each text's number. Both are null if it has none."""
    amounts = texts.set(~texts.str.contains(_AMOUNT), None)  # matching is quicker than extracting
    return amounts.str.extract_groups(_AMOUNT).struct.unnest().select(pl.all().str.strip_chars())


@dataclass(frozen=True)
class NumberStyle:
    """How a column's text spells numbers, if it does."""

    mark: str
    """The decimal mark under which more of its cells are numbers."""
    ambiguous: str | None
    """A value that the other mark reads differently, if that mark fits as many cells."""
    are_all_numbers: bool
    are_all_whole: bool


def number_styles(values: Iterable[pl.DataFrame], decimal: str | None) -> dict[str, NumberStyle]:
    """Find each column's style from its values in all shards. `decimal` fixes the mark."""
    text, count = pl.col("value"), pl.col("count")
    point, comma = number(text, "."), number(text, ",")
    evidence = pl.concat(
        shard.filter(text.is_not_null() & pl.col("number").is_null())
        .group_by("dimension")
        .agg(
            cells=count.sum(),
            whole=count.filter(text.str.contains("^[-+]?[0-9]{1,18}$")).sum(),
            point=count.filter(point.is_not_null()).sum(),
            comma=count.filter(comma.is_not_null()).sum(),
            ambiguous=text.filter((point != comma) & text.str.contains(",")).min(),
        )
        for shard in values
    )
    totals = evidence.group_by("dimension").agg(
        pl.sum("cells", "whole", "point", "comma"), pl.min("ambiguous")
    )
    styles = {}
    for name, cells, whole, with_point, with_comma, ambiguous in totals.sort("dimension").rows():
        mark = decimal or ("," if with_comma > with_point else ".")
        ambiguous = ambiguous if with_comma == with_point and not decimal else None
        numbers = with_comma if mark == "," else with_point
        styles[name] = NumberStyle(mark, ambiguous, numbers == cells, whole == cells)
    return styles


def require_clear_mark(column: str, style: NumberStyle) -> str:
    """Return the column's decimal mark, or refuse a column that both marks fit."""
    if style.ambiguous is not None:
        raise unclear_mark(column, style.ambiguous)
    return style.mark


def mark_of_unit(unit: Sequence[str] | None) -> str | None:
    """Return the decimal mark that a currency's sign before the number implies, if any."""
    return "." if unit and unit[0] in ("$", "US$", "£", "¥") else None


def unclear_mark(column: str, value: str) -> InputError:
    return InputError(
        f"The comma of {value!r} in column {column!r} may mark decimals or "
        "thousands; choose with --decimal , or --decimal ."
    )
