"""A reader's batches become shards: bounded runs of rows, each stored under its content's hash."""

from collections.abc import Iterator
from functools import partial

import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.threads import few_at_once, in_threads, meanwhile
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import CopiedRows, ShardFacts
from fuzzyrules.sources.column_text import is_list_of_codes, is_plain_text
from fuzzyrules.sources.parts import CATEGORY, Reading
from fuzzyrules.sources.typed import one_type
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.table.storage.coding import (
    MOST_SORTED_VALUES,
    Chunks,
    Column,
    coded_column,
    joined_if_short,
    text_of_cells,
    values_table,
)
from fuzzyrules.tasks.table.storage.stored_rows import ROWS, SHARDS, VALUES, StoredRows, as_series
from fuzzyrules.tasks.table.storage.unlisted import Unlisted, is_unlisted

VERSION = 3
MAX_SHARD_CELLS = 1 << 25
MAX_SHARD_BYTES = 1 << 29
MAX_HELD_BYTES = 160 << 20  # for a shard that is parsed whole before it is stored


def store_shards(
    store: Store, reading: Reading, part: str, shard_rows: int
) -> Iterator[Entry[ShardFacts]]:
    """Store each shard while the next one is read."""
    shards = _cut(reading.batches, most_rows(reading.columns, shard_rows))
    return few_at_once(partial(store_batches, store, reading, part), shards, most=1)


def most_rows(columns: list[str], shard_rows: int) -> int:
    return max(1, min(shard_rows, MAX_SHARD_CELLS // len(columns)))


def _cut(batches: Iterator[pa.Table], rows: int) -> Iterator[list[pa.Table]]:
    """Regroup batches into shards of `rows` rows, or fewer where they are too large."""
    shard: list[pa.Table] = []
    room = held_bytes = 0
    for batch in batches:
        while batch.num_rows:
            room = room if shard else rows
            head, batch = batch.slice(0, room), batch.slice(min(room, batch.num_rows))
            shard.append(head)
            room, held_bytes = room - head.num_rows, held_bytes + head.nbytes
            if not room or held_bytes > MAX_HELD_BYTES:
                yield shard
                shard, held_bytes = [], 0
    if shard:
        yield shard


def store_batches(
    store: Store, reading: Reading, part: str, batches: list[pa.Table]
) -> Entry[ShardFacts]:
    schema, row_count = batches[0].schema, sum(map(len, batches))
    cells, spelled = typed_cells(reading.columns, batches)
    batches.clear()
    columns = summarised(cells, part)
    typed, uncoded = set(reading.typed) - spelled, {}
    for name, column in columns.items():
        chunks = cells.pop(name)
        is_untyped_text = name not in typed and is_plain_text(chunks[0].type)
        if isinstance(column, Column):
            is_altered = column.was_tidied or reading.dtypes.get(name) == CATEGORY
            is_as_coded = is_plain_text(chunks[0].type) and (is_untyped_text or not is_altered)
        else:
            is_as_coded = name not in typed and is_list_of_codes(chunks[0].type)
        if not is_as_coded and is_untyped_text:
            uncoded[name] = text_of_cells(chunks)
        elif not is_as_coded:
            uncoded[name] = as_series(chunks, schema.field(name), reading.dtypes)
    return store_shard(store, reading, row_count, columns, spelled, uncoded)


def summarised(cells: dict[str, Chunks], part: str, steps: int = 0) -> dict[str, Column | Unlisted]:
    """Code each column, or only hash it if its values are not to be listed."""
    size = sum(len(chunk) for chunks in cells.values() for chunk in chunks)

    def summary(name: str) -> Column | Unlisted:
        if is_unlisted(chunks := joined_if_short(cells[name])):
            return Unlisted.of(chunks, part, name)
        return coded_column(chunks, steps or size, part, name)

    return dict(zip(cells, in_threads(summary, cells, size // 16), strict=True))


def typed_cells(names: list[str], batches: list[pa.Table]) -> tuple[dict[str, Chunks], set[str]]:
    """Give each column one type. Also return the columns for which that had to be text."""
    cells, spelled = {}, set()
    for name in names:
        chunks = [chunk for batch in batches for chunk in batch[name].chunks if len(chunk)]
        cells[name], is_spelled = one_type(chunks)
        if is_spelled:
            spelled.add(name)
    return cells, spelled


def store_shard(
    store: Store,
    reading: Reading,
    row_count: int,
    columns: dict[str, Column | Unlisted],
    spelled: set[str],
    uncoded: dict[str, pl.Series],
    copy: CopiedRows | None = None,
) -> Entry[ShardFacts]:
    """Store a shard's values, and its rows unless a `copy` has them.

    `uncoded` has the cells of the columns that are not stored as their values' text.
    """
    listed = {name: column for name, column in columns.items() if isinstance(column, Column)}
    unlisted = {name: column for name, column in columns.items() if isinstance(column, Unlisted)}
    values = values_table(listed)
    facts: ShardFacts = {
        "rows": row_count,
        "columns": reading.columns,
        "list_columns": sorted(reading.list_columns),
        "values": values.height,
        "unlisted": list(unlisted),
        "content": _content_hash(listed, unlisted, values, reading.list_columns),
        "typed": [name for name in reading.typed if name not in spelled],
        "dtypes": reading.dtypes,
        "spelling": 2,
    }
    if copy:
        facts["copy"] = copy
    # The content hash is exact for whole numbers and timestamps. Other cells are hashed here.
    inexact = (c for c in uncoded.values() if not (c.dtype.is_integer() or c.dtype == pl.Datetime))
    key = fingerprints.of_content(
        [SHARDS, VERSION, facts, {name: str(cells.dtype) for name, cells in uncoded.items()}],
        *(cells.alias("cells").hash().to_numpy() for cells in inexact),
    )

    def write_rows(draft: Draft) -> None:
        if copy:
            return
        text = _texts_of({name: column for name, column in columns.items() if name not in uncoded})
        rows = pl.DataFrame({name: (text if name in text else uncoded)[name] for name in columns})
        is_varied = any(uncoded[name].dtype == pl.String for name in unlisted if name in uncoded)
        options = parquet.VARIED_TEXT if is_varied else parquet.INTERMEDIATE
        checks = tables.rows(reading.columns, row_count)
        draft.write(ROWS, rows, checks, options=options, as_text=text)

    def build(draft: Draft) -> ShardFacts:
        with meanwhile(lambda: write_rows(draft), 8 * row_count * len(columns)):
            draft.write(VALUES, values.drop("code"), tables.values(row_count))
        return facts

    entry, _ = store.find_or_put(SHARDS, key, build)
    codes = {name: column.codes for name, column in listed.items()}
    lists = {name: column.lists for name, column in unlisted.items() if column.lists}
    StoredRows(store, entry).remember(values, codes, lists)
    return entry


def _content_hash(
    columns: dict[str, Column],
    unlisted: dict[str, Unlisted],
    values: pl.DataFrame,
    lists: list[str],
) -> str:
    """Hash all that decides a shard's items, and nothing about where or how it is stored."""
    shapes = [(name, len(c.counts), c.numbers is not None) for name, c in columns.items()]
    texts = values["value"].fill_null("")
    return fingerprints.of_content(
        [shapes, sorted(lists), {name: column.content for name, column in unlisted.items()}],
        texts.str.len_bytes().to_numpy(),
        texts.str.join("").item().encode(),
        *(column.codes for column in columns.values()),
    )


def _texts_of(columns: dict[str, Column | Unlisted]) -> dict[str, pl.Series]:
    """Return the columns' cells. Few values make an Enum, which takes a byte a cell."""

    def cells(column: Column | Unlisted) -> pl.Expr:
        if isinstance(column, Unlisted):
            assert column.lists
            return pl.lit(column.lists.as_enums())
        codes, size = pl.lit(pl.Series(column.codes)), len(column.values)
        if not 0 < size <= MOST_SORTED_VALUES:
            return pl.lit(column.padded_values).gather(codes)
        present = pl.when(codes != size).then(codes) if column.has_missing else codes
        return present.cat.to(pl.Enum(column.values))

    table = pl.select(
        cells(column).alias(str(number)) for number, column in enumerate(columns.values())
    )
    return dict(zip(columns, table, strict=True))
