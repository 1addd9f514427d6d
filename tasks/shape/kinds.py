"""Telling from a column's name and values what it is: an id, an amount with a unit, or one-hot."""

import re
from collections.abc import Sequence

import polars as pl

from fuzzyrules.schemas.names import listing
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.cleaning import truth_of
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|key|zip|no|nr|index|number|sku|phone)|code)$|[a-z](I[dD]|No)$"
    r"|(?i:^(row ?names?|row|order|transaction|invoice|receipt|tid|unnamed: 0)$)"
)
_FEWEST_NUMBERED_ROWS = 10
_NO_NAME = re.compile(r"(?i)column_1|_?c0|v1|\.+1|#|n|i|idx|seq|num|line|row_?num")
_AMOUNT = (
    r"^\(?[-+−]?(?P<before>[A-Z]{0,2}\p{Sc}|[A-Z]{3}\s|)\s*[-+−]?[.,]?\d(?:[\d.,\s'’]*\d)?"
    r"\s*(?P<after>[\p{L}\p{Sc}%‰°][\p{L}\p{Sc}%°²³/.]{0,11}|)\)?$"
)


def is_named_like_an_id(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def units_of(texts: pl.Series) -> pl.DataFrame:
    """Return the signs `before` and `after` each text's number. Both are null if it has none."""
    return texts.str.extract_groups(_AMOUNT).struct.unnest().select(pl.all().str.strip_chars())


def unit_of(store: Store, table: Table, column: str) -> list[str] | None:
    """Return the signs that most of a column's first cells have round their numbers."""
    for shard in table.shards:
        rows = StoredRows.of(store, shard.key)
        if rows.holds_numbers(column):
            return None
        text = pl.lit(rows.head(column))
        cells = pl.select(table.cleaning.unmarked(text, column)).to_series().drop_nulls()
        if len(cells) and not cells.cast(pl.Float64, strict=False).has_nulls():
            return None  # which is far quicker to tell than the pattern below
        if len(cells):
            units = units_of(cells.filter(cells != "0")).drop_nulls()
            commonest = units.group_by(pl.all()).len().sort("len", "before", "after").tail(1)
            found = [[before, after] for before, after, _ in commonest.rows() if before or after]
            return found[0] if found else None
    return None


def one_hot_columns(session: Session, table: Table, candidates: Sequence[str]) -> list[str]:
    """Return the columns that hold only truth values and numbers, and are no ids."""
    store, rows = session.store, StoredRows.of(session.store, table.shards[0].key)

    def is_an_id(name: str) -> bool:
        if not is_named_like_an_id(name):
            return name == table.columns[0] and numbers_its_rows(name, rows.head(name))
        cells = rows.head(name)  # it may also be a product, such as a phone
        absent = pl.select((~truth_of(pl.lit(cells))).fill_null(True).sum()).item()
        return bool(10 * absent < len(cells) or cells.n_unique() == len(cells) > 2)

    columns = [name for name in candidates if not is_an_id(name)]
    strays: dict[str, str] = {}
    for shard in table.shards:
        values = shard.values(store, table.cleaning, columns).drop_nulls("value")
        is_other, count = truth_of(pl.col("value")).is_null(), pl.col("count")
        others = values.group_by("dimension", maintain_order=True).agg(
            pl.col("value").filter(is_other).min(),
            is_rare=5 * count.filter(is_other).sum() < count.sum(),
        )
        strays |= others.drop_nulls().filter("is_rare").select("dimension", "value").iter_rows()
        dropped = set(others.drop_nulls()["dimension"])
        columns = [name for name in columns if name not in dropped]
    if strays:
        session.note(
            f"--one-hot skipped {listing(strays, 4)} for text such as "
            f"{next(iter(strays.values()))[:60]!r}; fix that text, or name it with --missing."
        )
    elif not columns:
        session.note("No column holds only truth values or quantities for --one-hot.")
    return sorted(columns)


def numbers_its_rows(name: str, cells: pl.Series) -> bool:
    """Whether a column counts up from 0 or 1, under a name that says nothing else of it."""
    if not _NO_NAME.fullmatch(name) or len(cells) < _FEWEST_NUMBERED_ROWS:
        return False
    offsets = cells.cast(pl.Int64, strict=False) - pl.int_range(len(cells), eager=True)
    return offsets.unique().to_list() in ([0], [1])
