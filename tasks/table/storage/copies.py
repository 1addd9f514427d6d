"""Shards whose rows stay in a copy of their Parquet file, which is far quicker than rewriting."""

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.facts import CopiedRows, ShardFacts
from fuzzyrules.sources.parts import ParquetRows, Reading
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.table.storage import shards
from fuzzyrules.tasks.table.storage.coding import Column
from fuzzyrules.tasks.table.storage.unlisted import Unlisted

_ROW_GROUP_EXCESS = 4
"""A row group may have this many times MAX_SHARD_CELLS, as writers size groups by rows alone."""
_CELLS_AT_ONCE = 1 << 20
"""Few enough that the cells are still in the processor's cache when they are coded."""


def row_groups_of_shards(reading: Reading, shard_rows: int) -> list[list[int]]:
    """Group a Parquet file's row groups into shards. Return none if one is too large for that."""
    most = shards.most_rows(reading.columns, shard_rows)
    longest = min(shard_rows, _ROW_GROUP_EXCESS * shards.MAX_SHARD_CELLS // len(reading.columns))
    grouped: list[list[int]] = []
    rows = size = 0
    for number, group in enumerate(reading.parquet.row_groups if reading.parquet else ()):
        if group.rows > longest or group.size > shards.MAX_SHARD_BYTES:
            return []
        if group.rows:
            rows, size = rows + group.rows, size + group.size
            if not grouped or rows > most or size > shards.MAX_SHARD_BYTES:
                grouped.append([])
                rows, size = group
            grouped[-1].append(number)
    return grouped


def store_copied_shard(
    store: Store, reading: Reading, file: ParquetRows, part: str, copy: CopiedRows
) -> Entry[ShardFacts]:
    groups, names, spelled = copy["row_groups"], reading.columns, set[str]()
    rows = sum(file.row_groups[number].rows for number in groups)
    width = max(1, _CELLS_AT_ONCE // rows)

    def coded(start: int) -> dict[str, Column | Unlisted]:
        some = names[start : start + width]
        cells, as_text = shards.typed_cells(some, list(file.read(groups, some)))
        spelled.update(as_text)
        return shards.summarised(cells, part, steps=rows * len(names))

    pieces = in_threads(coded, range(0, len(names), width), rows * len(names))
    columns = {name: column for piece in pieces for name, column in piece.items()}
    return shards.store_shard(store, reading, rows, columns, spelled, {}, copy)
