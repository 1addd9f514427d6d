"""Short cuts into files that the writer made, and whose hashes have been checked."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.coded import Bytes
from fuzzyrules.tasks.parquet import page_codes, writer

_LENGTH_BYTES = 4


def _only_group(file: pa.OSFile) -> Any:
    from pyarrow._parquet import ParquetReader

    (reader := ParquetReader()).open(file)
    metadata = reader.metadata
    is_ours = metadata.created_by == writer.CREATED_BY  # another writer lays pages out otherwise
    return metadata.row_group(0) if is_ours and metadata.num_row_groups == 1 else None


def coded_columns(path: Path, places: list[int]) -> dict[int, pa.Array]:
    """Those of these columns whose pages can be read. Each keeps the codes it was written with."""
    with pa.OSFile(os.fsencode(path)) as file:
        if (group := _only_group(file)) is None:
            return {}
        read = {at: page_codes.read_codes(file.fileno(), [group.column(at)], True) for at in places}
    return {at: codes for at, codes in read.items() if codes is not None}


def mapped_blobs(path: Path, place: int, size: int) -> list[Bytes] | None:
    """A column whose every cell has this size, uncopied. None unless it is uncompressed."""
    with pa.OSFile(os.fsencode(path)) as file:
        group = _only_group(file)
    if group is None or (chunk := group.column(place)).compression != "UNCOMPRESSED":
        return None
    end, stride = chunk.data_page_offset + chunk.total_compressed_size, _LENGTH_BYTES + size
    cells = np.asarray(np.memmap(path, mode="r"))[end - chunk.num_values * stride : end]
    return list(cells.reshape(-1, stride)[:, _LENGTH_BYTES:])
