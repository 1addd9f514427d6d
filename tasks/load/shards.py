"""A reader's batches become shards: bounded runs of rows, each stored under its content's hash."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.threads import meanwhile
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import CopiedRows, ShardFacts
from fuzzyrules.sources.column_text import is_plain_text
from fuzzyrules.sources.parts import CATEGORY, Reading
from fuzzyrules.sources.typed import one_type
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.tasks.load.coding import MOST_SORTED_VALUES, Chunks, Column, coded_columns
from fuzzyrules.tasks.load.stored_rows import ROWS, SHARDS, VALUES, as_series, remember_values

VERSION = 2
MAX_SHARD_CELLS = 1 << 25
MAX_SHARD_BYTES = 1 << 29


def store_shards(
    store: Store, reading: Reading, part: str, shard_rows: int
) -> Iterator[Entry[ShardFacts]]:
    shards = _cut(reading.batches, most_rows(reading, shard_rows))
    # One shard is stored while the next is read.
    with ThreadPoolExecutor(1) as background:
        pending: Future[Entry[ShardFacts]] | None = None
        for batches in shards:
            if pending:
                yield pending.result()
            pending = background.submit(_store_batches, store, reading, part, batches)
        if pending:
            yield pending.result()


def most_rows(reading: Reading, shard_rows: int) -> int:
    return max(1, min(shard_rows, MAX_SHARD_CELLS // len(reading.columns)))


def _cut(batches: Iterator[pa.Table], rows: int) -> Iterator[list[pa.Table]]:
    """Regroup batches into shards of so many rows, or fewer where they are too large."""
    shard: list[pa.Table] = []
    room = held_bytes = 0
    for batch in batches:
        while batch.num_rows:
            room = room if shard else rows
            head, batch = batch.slice(0, room), batch.slice(min(room, batch.num_rows))
            shard.append(head)
            room, held_bytes = room - head.num_rows, held_bytes + head.nbytes
            if not room or held_bytes > MAX_SHARD_BYTES:
                yield shard
                shard, held_bytes = [], 0
    if shard:
        yield shard


def _store_batches(
    store: Store, reading: Reading, part: str, batches: list[pa.Table]
) -> Entry[ShardFacts]:
    schema = batches[0].schema
    cells, spelled = typed_cells(reading.columns, batches)
    batches.clear()
    columns = coded_columns(cells, part)
    typed = set(reading.typed) - spelled
    uncoded = {
        name: as_series(chunks, schema.field(name), reading.dtypes)
        for name, chunks in cells.items()
        if not is_plain_text(chunks[0].type)
        or (name in typed and (columns[name].was_tidied or reading.dtypes.get(name) == CATEGORY))
    }
    return store_shard(store, reading, columns, spelled, uncoded)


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
    columns: dict[str, Column],
    spelled: set[str],
    uncoded: dict[str, pl.Series],
    copy: CopiedRows | None = None,
) -> Entry[ShardFacts]:
    """Store a shard's values, and its rows unless a `copy` has them.

    `uncoded` has the cells of the columns that are not stored as their values' text.
    """
    values, row_count = _values_table(columns), len(columns[reading.columns[0]].codes)
    facts: ShardFacts = {
        "rows": row_count,
        "columns": reading.columns,
        "list_columns": sorted(reading.list_columns),
        "values": values.height,
        "content": _content_hash(columns, values, reading.list_columns),
        "typed": [name for name in reading.typed if name not in spelled],
        "dtypes": reading.dtypes,
    }
    if copy:
        facts["copy"] = copy
    key = fingerprints.of_content(
        [SHARDS, VERSION, facts, {name: str(cells.dtype) for name, cells in uncoded.items()}],
        *(cells.alias("cells").hash().to_numpy() for cells in uncoded.values()),
    )

    def write_rows(draft: Draft) -> None:
        if not copy:
            text = {name: _text_of(columns[name]) for name in columns if name not in uncoded}
            rows = pl.DataFrame(
                {name: (text if name in text else uncoded)[name] for name in columns}
            )
            checks = tables.rows(reading.columns, row_count)
            draft.write(ROWS, rows, checks, as_text=text)

    def build(draft: Draft) -> ShardFacts:
        with meanwhile(lambda: write_rows(draft), row_count * len(columns)):
            draft.write(VALUES, values.drop("code"), tables.values(row_count))
        return facts

    entry, _ = store.find_or_put(SHARDS, key, build)
    remember_values(store, entry, values)
    codes = {name: column.codes for name, column in columns.items()}
    store.memo.keep(entry.address, codes, sum(column.nbytes for column in codes.values()))
    return entry


def _values_table(columns: dict[str, Column]) -> pl.DataFrame:
    """Return dimension, value, count, number and code. A null value counts the missing cells."""
    sizes = [len(column.counts) for column in columns.values()]
    values, numbers = [], []
    for column, size in zip(columns.values(), sizes, strict=True):
        values.append(_padded(column.values, size))
        numbers.append(np.full(size, np.nan))
        if column.numbers is not None:
            numbers[-1][: len(column.numbers)] = column.numbers.to_numpy()
    return pl.DataFrame(
        {
            "dimension": pl.Series(list(columns)).gather(np.arange(len(sizes)).repeat(sizes)),
            "value": pl.concat(values, rechunk=True),
            "count": np.concatenate([column.counts for column in columns.values()]),
            "number": pl.Series(np.concatenate(numbers), nan_to_null=True),
            "code": np.concatenate([np.arange(size, dtype=np.uint32) for size in sizes]),
        }
    )


def _padded(values: pl.Series, size: int) -> pl.Series:
    return values if len(values) == size else values.extend_constant(None, size - len(values))


def _content_hash(columns: dict[str, Column], values: pl.DataFrame, lists: list[str]) -> str:
    """Hash all that decides a shard's items, and nothing about where or how it is stored."""
    shapes = [(name, len(c.counts), c.numbers is not None) for name, c in columns.items()]
    texts = values["value"].fill_null("")
    return fingerprints.of_content(
        [shapes, sorted(lists)],
        texts.str.len_bytes().to_numpy(),
        texts.str.join("").item().encode(),
        *(column.codes for column in columns.values()),
    )


def _text_of(column: Column) -> pl.Series:
    """Return a column's cells. Few values make an Enum, which takes a byte a cell."""
    values = column.values
    if len(values) <= MOST_SORTED_VALUES:
        values = values.cast(pl.Enum(values))
    return _padded(values, len(column.counts)).gather(column.codes)
