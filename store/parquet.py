"""How Polars is asked to write the store's Parquet files."""

import base64
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

import polars as pl

GROUP_ROWS = 1 << 18
"""The rows of a row group.

Build a column of lists in chunks of just this size. For the statistics of a row group that is
only part of a chunk, Polars goes through the items of the whole chunk.
"""


class Options(TypedDict):
    compression: Literal["snappy", "zstd", "uncompressed"]
    compression_level: NotRequired[int]
    statistics: bool


PUBLISHED = Options(compression="snappy", statistics=True)
INTERMEDIATE = Options(compression="snappy", statistics=False)
VARIED_TEXT = Options(compression="zstd", compression_level=1, statistics=False)
"""Snappy is slow to read back where text repeats little."""
UNCOMPRESSED = Options(compression="uncompressed", statistics=False)


def write(
    path: Path,
    table: pl.DataFrame,
    metadata: dict[str, str],
    options: Options,
    as_text: Collection[str] = (),
) -> None:
    """Write a table, telling readers to take the Enums in the columns `as_text` for plain text.

    Parquet stores both alike, and Polars writes an Enum several times as fast.
    """
    if as_text:
        types = {
            name: _without_enums(kind) if name in as_text else kind
            for name, kind in table.schema.items()
        }
        arrow_schema = pl.Schema(types).to_arrow(compat_level=pl.CompatLevel.oldest())
        metadata = metadata | {"ARROW:schema": base64.b64encode(arrow_schema.serialize()).decode()}
    with path.open("wb") as file:
        try:
            table.write_parquet(file, row_group_size=GROUP_ROWS, metadata=metadata, **options)
        except (OSError, pl.exceptions.ComputeError):
            file.write(bytes(1 << 20))  # Polars hides a full disk; a plain write reveals it
            raise


def _without_enums(kind: Any) -> Any:
    if isinstance(kind, pl.List):
        return pl.List(_without_enums(kind.inner))
    if isinstance(kind, pl.Struct):
        return pl.Struct({field.name: _without_enums(field.dtype) for field in kind.fields})
    return pl.String if isinstance(kind, pl.Enum) else kind
