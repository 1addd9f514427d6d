"""Views of Arrow arrays as NumPy arrays, and tests of dictionary-encoded text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fuzzyrules.schemas.tidying import PADDING, trimmed

TEXT_CODES = pa.dictionary(pa.int32(), pa.string())

_STARTS_PADDING = np.isin(np.arange(256), [one.encode()[0] for one in PADDING])
_ENDS_PADDING = np.isin(np.arange(256), [one.encode()[-1] for one in PADDING])


def owned_buffer(data: bytes) -> pa.Buffer:
    """A copy for Arrow's parsers.

    Their threads let go of a buffer after the call has returned. One of Python's own would then
    abort a process that is exiting.
    """
    buffer = pa.allocate_buffer(len(data))
    np.frombuffer(buffer, np.uint8)[:] = np.frombuffer(data, np.uint8)
    return buffer


def text_array(texts: Sequence[str | None]) -> pa.Array:
    """Return texts as large_string. None becomes empty text, which is missing too."""
    encoded = [text.encode(errors="backslashreplace") if text else b"" for text in texts]
    return pa.array(encoded, pa.large_binary()).view(pa.large_string())


def numbers_of(array: pa.Array, dtype: Any, extra: int = 0) -> NDArray[Any]:
    """A view of fixed-width values, or with `extra=1` of offsets. Nulls hold anything."""
    if not len(array):
        return np.zeros(extra, dtype)
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array) + extra, array.offset * size)


def unsigned(indices: pa.Array) -> NDArray[Any]:
    return numbers_of(indices, f"u{indices.type.byte_width}")


def blank_cells(column: pa.ChunkedArray) -> NDArray[np.bool_] | None:
    """Which cells of a TEXT_CODES column without nulls hold only white space; None if none."""
    entries = [_blank_entries(chunk.dictionary) for chunk in column.chunks]
    if not any(blank.any() for blank in entries):
        return None
    codes = [numbers_of(chunk.indices, np.int32) for chunk in column.chunks]
    return np.concatenate([blank[of] for blank, of in zip(entries, codes, strict=True)])


def cells_equal_to(column: pa.ChunkedArray, text: str) -> NDArray[np.bool_]:
    """Which cells of a TEXT_CODES column without nulls are this text, once trimmed."""
    found = [np.zeros(0, bool)]
    for chunk in column.chunks:
        equal = np.array([trimmed(one) == text for one in chunk.dictionary.to_pylist()], bool)
        found.append(equal[numbers_of(chunk.indices, np.int32)])
    return np.concatenate(found)


def _blank_entries(texts: pa.Array) -> NDArray[np.bool_]:
    offsets = numbers_of(texts, np.int32, extra=1)
    blank: NDArray[np.bool_] = offsets[1:] == offsets[:-1]
    if blank.all():
        return blank
    data = np.frombuffer(texts.buffers()[2], np.uint8)
    first, last = data.take(offsets[:-1], mode="clip"), data.take(offsets[1:] - 1, mode="clip")
    for at in np.flatnonzero(_STARTS_PADDING[first] & _ENDS_PADDING[last] & ~blank).tolist():
        blank[at] = not trimmed(texts[at].as_py())
    return blank
