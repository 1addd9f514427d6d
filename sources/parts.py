"""What every reader gives the load stage."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import Note

MAX_COLUMNS = 16_384  # as many as a spreadsheet has
MAX_CELL_BYTES = 1 << 20
MAX_LINE_BYTES = 16 << 20
CATEGORY = "category"


class RaggedLinesError(InputError):
    """The lines do not form a table, but each may be a basket."""


class RowGroup(NamedTuple):
    rows: int
    size: int
    """Its bytes, uncompressed."""


def oversized_cell(name: str, column: str) -> InputError:
    return InputError(
        f"A cell of column {column!r} in {name} is over {MAX_CELL_BYTES >> 20} MiB; "
        "save the table without that column."
    )


@dataclass(frozen=True)
class ParquetRows:
    path: Path
    row_groups: list[RowGroup]
    read: Callable[[list[int] | None, list[str]], Iterator[pa.Table]]
    """Read some columns of some row groups or of all, on the caller's thread."""


@dataclass
class Reading:
    """An opened part. `detected`, `notes` and `skipped` are complete after the last batch.

    Each batch has `columns` in order, of any Arrow type, which may differ from batch to batch. A
    cell of one of `list_columns` is a list, or a JSON array of texts.
    """

    columns: list[str] = field(default_factory=list)
    batches: Iterator[pa.Table] = field(default_factory=lambda: iter(()))
    list_columns: list[str] = field(default_factory=list)
    detected: dict[str, str | int] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    """Lines that are no rows of the table, by kind: title, header, blank or footer."""
    typed: list[str] = field(default_factory=list)
    """The columns whose types the source declares. A user's schema decides those of the others."""
    dtypes: dict[str, str] = field(default_factory=dict)
    """The source's name for a column's type where Arrow has none: pandas' dtypes, CATEGORY
    for any dictionary, and Polars' 128-bit integers."""
    dropped: list[str] = field(default_factory=list)
    parquet: ParquetRows | None = None
    """A Parquet file that holds just these columns and rows, if there is one."""

    def skip(self, kind: str, lines: int, note: Note | None = None) -> None:
        """Count some skipped lines, and add the note if there are any."""
        if lines:
            self.skipped[kind] = self.skipped.get(kind, 0) + lines
            self.notes += [note] if note else []


class Part(Protocol):
    """One file, query or in-memory table of a source. A file can go to a Dask worker."""

    @property
    def name(self) -> str:
        """What messages and manifests call it. It holds no password."""

    def fingerprint(self) -> str | None:
        """Hash its bytes and whatever else decides how they are read, apart from settings."""

    def open(self) -> Reading: ...


@dataclass(frozen=True)
class LivePart:
    """A query or an in-memory table. It has no fingerprint, so every run reads it."""

    name: str
    read: Callable[[], Reading] = field(repr=False)

    def fingerprint(self) -> None:
        return None

    def open(self) -> Reading:
        return self.read()
