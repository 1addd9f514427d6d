"""Shapes in which a row is a whole basket, or stands for many rows."""

import math
import re
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.ids import is_id, is_id_among_flags

_COUNT_NAME = re.compile(
    r"(?i)freq(uency)?|counts?|cnt|n|n_?rows|cases|count\(\*\)|anzahl|häufigkeit|jumlah|frekuensi"
)
_NO, _YES = {"0", "0.0", "false", "no"}, {"1", "1.0", "true", "yes"}
_VERY_SPARSE = 0.9
_MOST_CLASSES, _MOST_SLOTS, _SAMPLED_BASKETS = 20, 200, 5_000


def one_hot(facts: TableFacts, free: list[ColumnFacts], settings: Settings) -> Note | None:
    """Notice a matrix with a column for each product, which holds truth values or quantities."""
    rows = facts.table.rows

    def absences(column: ColumnFacts) -> int:
        return column.counts["missing"] + sum(_commonest(column).get(no, 0) for no in _NO)

    def is_flag(column: ColumnFacts) -> bool:
        values = _commonest(column).keys()
        is_answer = values <= {"yes", "no"} and 4 * absences(column) <= 3 * rows
        return column.values <= 2 and values <= _NO | _YES and not is_answer

    columns = [column for column in free if not _is_row_id(column)]
    flags = set(filter(is_flag, columns))
    numeric = [column for column in columns if column not in flags and not column.counts["text"]]
    absent = sum(map(absences, columns)) / max(1, rows * len(columns))
    is_pivot = (
        len(flags) + len(numeric) == len(columns) >= 4
        and 0 < sum(absences(column) > 0 for column in numeric) == len(numeric)
        and absent > (0.5 if len(numeric) >= len(flags) else _VERY_SPARSE)  # or these are dummies
    )
    products = set(columns) if is_pivot else flags
    if len(products) < max(3, 0.75 * len(columns)) or settings.missing_as_item:
        return None
    if all(column.values == 1 for column in products):  # absences are missing already
        return None
    # --one-hot would make any other number, such as an age or an id, true in every row.
    others = (column for column in free if column not in products and not column.counts["text"])
    excluded = [column.name for column in others if not is_id_among_flags(column)]
    fix = {"one_hot": True} | ({"exclude": [*settings.exclude, *excluded]} if excluded else {})
    if not is_pivot:
        is_sure = absent > 0.5 and not numeric and len(flags) >= 0.9 * len(columns)
        return note("looks_one_hot", fix, columns=len(flags), in_doubt=not is_sure)
    is_sure = all(c.is_whole for c in numeric) and (
        absent > _VERY_SPARSE or not _is_scale(facts, columns)
    )
    return note("looks_like_quantities", fix, columns=len(products), in_doubt=not is_sure)


def _is_scale(facts: TableFacts, columns: list[ColumnFacts]) -> bool:
    """Whether the columns tend to be positive together, as repeated measures of one thing are."""
    held = (np.concatenate([r.numbers(c.name, ".") > 0 for r in facts.readers()]) for c in columns)
    sizes, if_independent = np.zeros(facts.table.rows), 0.0
    for rows in held:
        sizes, if_independent = sizes + rows, if_independent + rows.var()
    return bool(sizes.var() > 2 * if_independent)


def item_slots(facts: TableFacts, free: list[ColumnFacts], above: int) -> Note | None:
    """Notice baskets that are padded to a table: a value may stand in any column, but only once."""
    has_id = bool(free) and free[0].name == facts.columns[0] and _is_row_id(free[0])
    slots = free[has_id:]
    missing = [column.counts["missing"] for column in slots]
    if not 2 <= len(slots) <= _MOST_SLOTS or missing != sorted(missing):  # filled from the left
        return None
    are_words = all(column.counts["numbers"] < column.values / 2 for column in slots)
    if not (are_words or (missing[-1] and all(column.is_whole for column in slots))):
        return None
    # Two columns are compared first, as nearly every table ends there.
    if slots[0].values < 4 or not slots[0].sample.is_in(slots[1].sample.implode()).any():
        return None
    if not _sampled_products(facts, slots[:2])[1]:
        return None
    products, are_slots = _sampled_products(facts, slots)
    if not are_slots:
        return None
    fix = {"baskets": True} | ({"basket_id": True} if has_id else {})
    fix |= header_fix(facts, [column.name for column in slots], products, above)
    is_sure = are_words and (len(slots) > 2 or missing[-1])
    return note("looks_like_slots", fix, columns=len(slots), in_doubt=not is_sure)


def _sampled_products(facts: TableFacts, slots: list[ColumnFacts]) -> tuple[pl.Series, bool]:
    """Return these columns' values in a sample, and whether each row picks a few of them."""
    names = [column.name for column in slots]
    readers = facts.sample(names[:8], _SAMPLED_BASKETS / facts.distinct(*names[:8]))
    lines = pl.concat(
        pl.DataFrame({str(n): reader.values(name) for n, name in enumerate(names)}).unique()
        for reader in readers
    ).unique()
    cells = lines.with_row_index("row").unpivot(index="row").drop_nulls()
    products = cells["value"].unique()
    cells = cells.with_columns(is_shared=pl.col("variable").n_unique().over("value") > 1)
    by_slot = cells.group_by("variable").agg(pl.mean("is_shared"), pl.len())
    are_shared = by_slot.select(
        ((pl.col("is_shared") > 0.5) | (pl.col("len") < pl.max("len") / 10)).all()
    ).item()
    repeats = cells.height - cells.n_unique(["row", "value"])
    is_ranking = cells.height > 0.75 * lines.height * len(products)
    # A till lists a product again for each unit sold, but answers to a survey repeat far more.
    is_till = len(products) >= 20 and 4 * slots[-1].counts["missing"] > facts.table.rows
    has_few_repeats = 20 * repeats <= (3 * cells.height if is_till else lines.height)
    return products, are_shared and has_few_repeats and not is_ranking


def header_fix(
    facts: TableFacts, names: list[str], products: pl.Series, above: int
) -> dict[str, Any]:
    """Skip the first line of baskets if it holds names. Otherwise it is a basket too."""
    is_header = facts.session.settings.header and not products.is_in(names).any()
    return {"skip_rows": above + is_header} if above or is_header else {}


def counted_rows(facts: TableFacts, free: list[ColumnFacts]) -> Note | None:
    """Notice a table of counts. A designed experiment may look the same, so the name decides."""
    rows = facts.table.rows
    columns = [column for column in facts if not (column.values == rows and is_id(column))]
    whole = [c for c in free if c.counts["whole_numbers"] == c.values > 1 and c in columns]
    named = [column for column in whole if _COUNT_NAME.fullmatch(column.name)]
    if len(named or whole) != 1 or (count := (named or whole)[0]).counts["missing"]:
        return None
    classes = [column for column in columns if column is not count]
    is_crossed = 2 <= len(classes) <= _MOST_CLASSES and all(2 * c.values <= rows for c in classes)
    if not (is_crossed or (named and len(classes) == 1)):
        return None
    # Counts fill most of their cross table. Where that is large and sparse, most counts are 1.
    cells = math.prod(column.values + bool(column.counts["missing"]) for column in classes)
    fits = cells <= 2 * rows or (named and [*_commonest(count)][:1] == ["1"])
    if cells < rows or not (fits or named):
        return None
    if facts.distinct(*(column.name for column in classes)) < rows:
        return None
    if not named and (numbers := count.counted_numbers()[0])[-1] < 5 * numbers[0]:
        return None  # measurements vary less than counts do
    fix = {"row_weight": count.name}
    return note("looks_counted", fix, column=count.name, in_doubt=not (named and fits))


def _commonest(column: ColumnFacts) -> dict[str, int]:
    return {common["value"].lower(): common["count"] for common in column.counts["commonest"]}


def _is_row_id(column: ColumnFacts) -> bool:
    """Whether it holds a different text or whole number in each row."""
    is_unique = column.values == column.table.rows > 2
    return is_unique and bool(column.counts["text"] or column.is_whole)
