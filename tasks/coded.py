"""Text held as small integers, and its passage to and from Polars."""

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from fuzzyrules.tasks.itemsets import Numbers, Vocabulary

Codes = NDArray[np.integer]


def code_type(size: int) -> type[np.integer]:
    """The type in which Polars holds an Enum of that many values, with one code to spare."""
    return np.uint8 if size < 1 << 8 else np.uint16 if size < 1 << 16 else np.uint32


def to_enum(name: str, codes: Codes, kind: pl.Enum) -> pl.Series:
    """A code past the last category gives null."""
    narrow = codes.astype(code_type(len(kind.categories)), copy=False)
    return pl.Series(narrow).cat.to(kind, strict=False).alias(name)


def to_arrow(numbers: NDArray[np.generic]) -> pa.Array:
    """With no copy, and without the import of pandas that pa.array sets off."""
    kind = pa.from_numpy_dtype(numbers.dtype)
    return pa.Array.from_buffers(kind, len(numbers), [None, pa.py_buffer(numbers)])


def item_lists(
    name: str, items: Numbers, offsets: NDArray[np.int64], vocabulary: Vocabulary
) -> pl.Series:
    """list<struct<dimension, value>> whose row i holds items[offsets[i]:offsets[i + 1]].

    The texts are Enums: write the table with `as_text`.
    """
    kinds, codes = {}, []
    for part in ("dimension", "value"):
        texts = vocabulary.frame[part]
        kinds[part] = pl.Enum(texts.unique(maintain_order=True))
        codes.append(to_arrow(texts.cast(kinds[part]).to_physical().to_numpy().take(items)))
    pairs = pa.StructArray.from_arrays(codes, list(kinds))
    lists = pa.Array.from_buffers(
        pa.large_list(pairs.type), len(offsets) - 1, [None, pa.py_buffer(offsets)], children=[pairs]
    )
    named = (pl.element().struct.field(part).cat.to(kind) for part, kind in kinds.items())
    return pl.Series(name, lists).list.eval(pl.struct(*named))
