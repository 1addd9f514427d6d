"""Pointing out a marker or a merged value that no cell has, as it may be misspelt."""

from collections.abc import Iterator

import polars as pl

from fuzzyrules.schemas.names import listing, typed_flag
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.storage.coding import tidy
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows


def idle_markers(store: Store, table: Table) -> Iterator[str]:
    """Yield a note for each such marker, with the cell that it may mean."""
    cleaning, cell = table.cleaning, pl.col("cell")
    idle: dict[str, str | None] = dict.fromkeys(cleaning.missing)
    for cells in _cells(store, table) if idle else ():
        for marker in list(idle):
            spelled = cleaning.spelled_list([marker])[0]
            if cells.select((cleaning.spelled(cell) == spelled).any()).item():
                del idle[marker]
            elif idle[marker] is None:
                number = pl.lit(marker).cast(pl.Float64, strict=False)
                is_alike = cell.str.to_lowercase() == marker.lower()
                is_alike |= cell.cast(pl.Float64, strict=False) == number
                idle[marker] = cells.select(cell.filter(is_alike).min()).item()
        if not idle:
            return
    for marker, meant in idle.items():
        if marker:
            fix = "check its spelling"
            if meant is not None:
                fix = f"{typed_flag('missing', meant)} would match some"
            yield f"--missing {marker!r} matches no cell; {fix}."


def idle_values(store: Store, table: Table) -> Iterator[str]:
    """Yield a note for each column whose own markers or merged values include one that it lacks."""
    cleaning = table.cleaning
    for name, own in cleaning.by_column.items():
        if name in table.multi_valued:
            continue
        idle = [*own.get("missing", ()), *own.get("merge", ())]
        for shard in table.stored_shards:
            if idle:
                cells = StoredRows.of(store, shard.key).values([name])["value"].drop_nulls()
                found = set(cleaning.spelled_list(cells.to_list()))
                spelled = zip(idle, cleaning.spelled_list(idle), strict=True)
                idle = [typed for typed, text in spelled if text not in found]
        if idle:
            yield (
                f"No cell of {name!r} is {listing(idle)}; "
                "check the spelling in its merge or missing setting."
            )


def _cells(store: Store, table: Table) -> Iterator[pl.DataFrame]:
    """Yield the cells as they were typed: first those that are listed, which takes no time."""
    stored = [StoredRows.of(store, shard.key) for shard in table.stored_shards]
    for rows in stored:
        listed = [name for name in rows.present if name not in rows.unlisted]
        yield rows.values(listed).select(cell="value")
    for rows in stored:
        split = table.cleaning.multi_valued(rows.facts["list_columns"])
        for name in dict.fromkeys([*rows.unlisted, *split]):
            cells = rows.texts([name])[name].to_frame("cell")
            yield cells
            if name in split:
                pieces = table.cleaning.pieces_of(
                    pl.col("cell"), name, name in rows.facts["list_columns"]
                )
                yield cells.select(tidy(pieces.explode(empty_as_null=False)).alias("cell"))
