"""Folders named COLUMN=VALUE, in which Spark, DuckDB and Arrow keep a column out of the files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.arrays import text_array
from fuzzyrules.sources.headers import some_of
from fuzzyrules.sources.parts import Reading

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_of(file: Path, root: Path) -> dict[str, str]:
    """Only folders below the one that the user named count.

    >>> partition_of(Path("k=v/sales/city=New%20York/x/0.parquet"), Path("k=v/sales"))
    {'city': 'New York'}
    """
    pairs = [folder.partition("=") for folder in file.relative_to(root).parts[:-1]]
    return {
        name: "" if value == _NULL else unquote(value)
        for key, is_pair, value in pairs
        if is_pair and (name := tidied(unquote(key)))
    }


def with_partition(reading: Reading, partition: dict[str, str]) -> Reading:
    """A column that the file holds itself stays as it is."""
    added = {name: value for name, value in partition.items() if name not in reading.columns}
    if not added:
        return reading

    def batches() -> Iterator[pa.Table]:
        for batch in reading.batches:
            codes = np.zeros(batch.num_rows, np.int32)
            for name, value in added.items():
                cells = pa.DictionaryArray.from_arrays(codes, text_array([value]))
                batch = batch.append_column(name, cells)
            yield batch

    reading.notes.append(f"Took {some_of(list(added))} from the names of the folders.")
    columns = [*reading.columns, *added]
    return replace(reading, columns=columns, batches=batches(), parquet_file=None, row_groups=[])
