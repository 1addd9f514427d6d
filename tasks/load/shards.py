"""A reader's batches become shards: bounded runs of rows, each stored under its content's hash."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.coded import CodedTable, CodedText, Codes, code_type
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Facts
from fuzzyrules.tasks.coded import write_coded
from fuzzyrules.tasks.load.arrays import unsigned
from fuzzyrules.tasks.load.coding import Column, coded_columns, narrowed
from fuzzyrules.tasks.load.parts import Reading
from fuzzyrules.tasks.parquet import page_codes, read_back
from fuzzyrules.tasks.threads import meanwhile

STAGE = "rows"
VERSION = 1
ROWS, VALUES = "rows.parquet", "values.parquet"
MAX_SHARD_CELLS = 1 << 25
MAX_SHARD_BYTES = 1 << 29


def store_shards(store: Store, reading: Reading, part: str, shard_rows: int) -> Iterator[Entry]:
    most = max(1, min(shard_rows, MAX_SHARD_CELLS // len(reading.columns)))

    def stored(batches: list[pa.Table]) -> Entry:
        columns = coded_columns(batches, reading.columns, part)
        batches.clear()
        named = dict(zip(reading.columns, columns, strict=True))
        return _stored(store, named, reading.list_columns)

    # One shard is stored while the next is read.
    with ThreadPoolExecutor(1) as background:
        pending: Future[Entry] | None = None
        for batches in _regrouped(map(narrowed, reading.batches), most):
            if pending:
                yield pending.result()
            pending = background.submit(stored, batches)
        if pending:
            yield pending.result()


def read_values(store: Store, entry: Entry) -> pl.DataFrame:
    """With each one's `code`, which is its position among those of its dimension."""
    values: pl.DataFrame | None = store.memo.get(f"{entry.address}/{VALUES}")
    if values is None:
        code = pl.int_range(pl.len(), dtype=pl.UInt32).over("dimension")
        values = entry.read(VALUES).with_columns(code=code)
        _remember_values(store, entry, values)
    return values


def read_codes(
    store: Store, shard: Entry, columns: Sequence[str], *, last_use: bool = False
) -> dict[str, Codes]:
    """Each cell's position among its column's rows of values.parquet."""
    recall = store.memo.take if last_use else store.memo.get
    if (remembered := recall(shard.address)) is not None:
        return {name: remembered[name] for name in columns}
    places = {name: at for at, name in enumerate(shard.facts["columns"])}
    codes = _codes_from_pages(shard, {name: places[name] for name in columns})
    others = [places[name] for name in columns if name not in codes]
    if others:
        values = read_values(store, shard).partition_by("dimension", as_dict=True)
        for cells in shard.read(ROWS, others):
            kind = pl.Enum(values[cells.name,]["value"].drop_nulls())
            numbers = cells.alias("cell").cast(pl.String).cast(kind).to_physical()
            codes[cells.name] = numbers.fill_null(len(kind.categories)).to_numpy()
    return {name: codes[name] for name in columns}


def _codes_from_pages(shard: Entry, places: dict[str, int]) -> dict[str, Codes]:
    if shard.facts["rows"] * len(places) < page_codes.FROM_CELLS:
        return {}
    read = read_back.coded_columns(shard.folder / ROWS, list(places.values()))
    return {name: unsigned(read[at].indices) for name, at in places.items() if at in read}


def _regrouped(batches: Iterator[pa.Table], most: int) -> Iterator[list[pa.Table]]:
    group: list[pa.Table] = []
    rows = size = 0
    for batch in batches:
        while batch.num_rows:
            head, batch = batch.slice(0, most - rows), batch.slice(min(most - rows, batch.num_rows))
            group.append(head)
            rows, size = rows + head.num_rows, size + head.nbytes
            if rows == most or size > MAX_SHARD_BYTES:
                yield group
                group, rows, size = [], 0, 0
    if group:
        yield group


def _stored(store: Store, columns: dict[str, Column], list_columns: list[str]) -> Entry:
    names, row_count = list(columns), len(next(iter(columns.values())).codes)
    sizes = [len(column.counts) for column in columns.values()]
    positions = np.arange(len(names), dtype=code_type(len(names))).repeat(sizes)
    dimension = CodedText(pl.Series(names), positions)
    values = pl.DataFrame(
        {
            "dimension": dimension.cells(),
            "value": pl.concat([column.listed() for column in columns.values()], rechunk=True),
            "count": np.concatenate([column.counts for column in columns.values()]),
            "code": np.concatenate([np.arange(size, dtype=np.uint32) for size in sizes]),
        }
    )
    codes = {name: column.codes for name, column in columns.items()}
    spelled = values["value"].fill_null("")
    facts = {"rows": row_count, "columns": names, "list_columns": sorted(list_columns)}
    key = fingerprints.of_content(
        [STAGE, VERSION, facts, sizes],
        spelled.str.len_bytes().to_numpy(),
        spelled.str.join("").item().encode(),
        *codes.values(),
    )

    def build(draft: Draft) -> Facts:
        cells = CodedTable({name: column.cells() for name, column in columns.items()})
        # Packed codes take a byte a cell or less, and compress little and slowly.
        write = partial(write_coded, draft, ROWS, cells, tables.rows(names), compress=False)
        with meanwhile(write, row_count * len(names)):
            listed = CodedTable({"dimension": dimension}, pl.DataFrame(values.get_columns()[1:3]))
            write_coded(draft, VALUES, listed, tables.values(row_count))
        return facts | {"values": values.height}

    entry, _ = store.find_or_put(STAGE, key, build)
    _remember_values(store, entry, values)
    store.memo.keep_if_small(entry.address, codes, sum(one.nbytes for one in codes.values()))
    return entry


def _remember_values(store: Store, entry: Entry, values: pl.DataFrame) -> None:
    string_view_bytes = 32 * values.height  # which estimated_size leaves out
    store.memo.keep(
        f"{entry.address}/{VALUES}", values, values.estimated_size() + string_view_bytes
    )
