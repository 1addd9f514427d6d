"""Reading text as numbers, with a decimal point or a decimal comma."""

from collections.abc import Iterable

import polars as pl

from fuzzyrules.schemas.errors import InputError

_GROUPING = {".": r"[,\s'’]", ",": r"[.\s'’]"}


def number(text: pl.Expr, mark: str) -> pl.Expr:
    """The finite number that text spells, or null.

    >>> pl.select(number(pl.lit(pl.Series(["1.234,5", "1.5", "n/a"])), ","))[:, 0].to_list()
    [1234.5, None, None]
    """
    grouping = _GROUPING[mark]
    whole = rf"([1-9][0-9]{{0,2}}({grouping}[0-9]{{3}})+|[0-9]*)"
    is_number = text.str.contains(rf"^[-+−]?{whole}([{mark}][0-9]*)?([eE][-+]?[0-9]+)?$")
    bare = text.str.replace_all(grouping, "").str.replace_many([",", "−"], [".", "-"])
    parsed = bare.cast(pl.Float64, strict=False)
    return pl.when(is_number & parsed.is_finite()).then(parsed)


def decimal_marks(values: Iterable[pl.DataFrame], columns: list[str]) -> dict[str, str]:
    """Each column's mark: the one under which more of its rows are numbers."""
    if not columns:
        return {}
    text, count = pl.col("value"), pl.col("count")
    point, comma = number(text, "."), number(text, ",")
    evidence = pl.concat(
        shard.group_by("dimension").agg(
            point=count.filter(point.is_not_null()).sum(),
            comma=count.filter(comma.is_not_null()).sum(),
            unclear=text.filter((point != comma) & text.str.contains(",")).min(),
        )
        for shard in values
    )
    totals = evidence.group_by("dimension").agg(pl.sum("point", "comma"), pl.min("unclear"))
    marks = dict.fromkeys(columns, ".")
    for name, with_point, with_comma, unclear in totals.sort("dimension").iter_rows():
        if with_comma > with_point:
            marks[name] = ","
        elif with_comma == with_point and unclear is not None:
            raise InputError(
                f"The comma of {unclear!r} in column {name!r} may mark decimals or thousands; "
                "settle it with --decimal , or --decimal ."
            )
    return marks
