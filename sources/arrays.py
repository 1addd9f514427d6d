"""Conversions between Arrow's arrays and those of Python and NumPy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

TEXT_CODES = pa.dictionary(pa.int32(), pa.string())


def owned_buffer(data: bytes) -> pa.Buffer:
    """Copy bytes into memory that Arrow owns, for its parsers.

    Their threads release a buffer after the call has returned. Releasing a Python buffer that late
    aborts a process that is exiting.
    """
    buffer = pa.allocate_buffer(len(data))
    np.frombuffer(buffer, np.uint8)[:] = np.frombuffer(data, np.uint8)
    return buffer


def text_array(texts: Sequence[str | None]) -> pa.Array:
    """Return texts as large_string. None becomes empty text, which is missing too."""
    encoded = [text.encode(errors="backslashreplace") if text else b"" for text in texts]
    return pa.array(encoded, pa.large_binary()).view(pa.large_string())


def numbers_of(array: pa.Array, dtype: Any, extra: int = 0) -> NDArray[Any]:
    """View fixed-width values, or with `extra=1` offsets. A null may hold any number."""
    if not len(array):
        return np.zeros(extra, dtype)
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array) + extra, array.offset * size)


def unsigned(indices: pa.Array) -> NDArray[Any]:
    return numbers_of(indices, f"u{indices.type.byte_width}")
