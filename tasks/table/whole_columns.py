"""One column of a shard, row by row: its cleaned cells, or their numbers."""

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.reader import read_stored
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows


def numbers_by_row(rows: StoredRows, cleaning: Cleaning, column: str, mark: str) -> Floats:
    return read_stored(rows.store, rows.entry.key).with_cleaning(cleaning).numbers(column, mark)
