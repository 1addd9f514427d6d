"""Reading values as numbers. Text may have a decimal point or a decimal comma."""

import polars as pl

_GROUPING = {".": r"[,\s'’]", ",": r"[.\s'’]"}
_AMOUNT = (
    r"^\(?[-+−]?(?P<before>[A-Z]{0,2}\p{Sc}|[A-Z]{3}\s|)\s*[-+−]?[.,]?\d(?:[\d.,\s'’]*\d)?"
    r"\s*(?P<after>[\p{L}\p{Sc}%‰°][\p{L}\p{Sc}%°²³/.]{0,11}|)\)?$"
)


def number_pattern(mark: str) -> str:
    whole = rf"([1-9][0-9]{{0,2}}({_GROUPING[mark]}[0-9]{{3}})+|[0-9]*)"
    return rf"^[-+−]?{whole}([{mark}][0-9]*)?([eE][-+]?[0-9]+)?$"


def plain_number(text: pl.Expr, mark: str) -> pl.Expr:
    """Respell a number with a decimal point and no thousands separators. Other text gives null."""
    number_text = pl.when(text.str.contains(number_pattern(mark))).then(text)
    ungrouped = number_text.str.replace_all(_GROUPING[mark], "")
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
