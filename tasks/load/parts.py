"""What every reader gives the load stage."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError

MAX_COLUMNS = 16_384  # as many as a spreadsheet has
MAX_CELL_BYTES = 1 << 20
MAX_LINE_BYTES = 16 << 20


def oversized_cell(name: str, column: str) -> InputError:
    return InputError(
        f"A cell of column {column!r} in {name} is over {MAX_CELL_BYTES >> 20} MiB; "
        "save the table without that column."
    )


@dataclass
class Reading:
    """A part, opened. `detected`, `notes` and `skipped` are whole once `batches` is spent.

    Each batch has `columns` in order, each of Arrow type string, large_string or string_view, or a
    dictionary of one. The load stage trims and normalises the cells, and takes null and empty text
    as missing. A cell of one of `list_columns` is a JSON array of texts.
    """

    columns: list[str]
    batches: Iterator[pa.Table]
    list_columns: list[str] = field(default_factory=list)
    detected: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    """Lines that are no rows of the table, by kind: title, header, blank or footer."""


class Part(Protocol):
    """One file, query or in-memory table of a source. It pickles, to reach a Dask worker."""

    @property
    def name(self) -> str:
        """What messages and manifests call it. It holds no password."""

    def fingerprint(self) -> str | None:
        """A hash of its bytes and of whatever else decides how they are read, settings apart.

        None where the content is known only by reading it: a query or an in-memory table.
        """

    def open(self) -> Reading: ...
