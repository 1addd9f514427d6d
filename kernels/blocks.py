"""Bitmaps cut into blocks that fit the processor's cache, as [block, item, element]."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Bytes

BLOCK_WORDS = 512
VECTOR_WORDS = 32
"""The words that the kernels' inner loops process in one iteration."""
_CACHE_LINE = 64


def block_width(words: int) -> int:
    """Return the words in a block. Blocks are equally wide, with little padding in the last."""
    blocks = -(-words // BLOCK_WORDS)
    return 1 if words <= 1 else -(-words // (blocks * VECTOR_WORDS)) * VECTOR_WORDS


def aligned(shape: tuple[int, ...], kind: Any) -> NDArray[Any]:
    """Return an empty array whose vectors do not straddle cache lines."""
    size = prod(shape) * np.dtype(kind).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return np.ndarray(shape, kind, room.data, start)


def blocked(buffers: list[Bytes], length: int, width: int, kind: str) -> NDArray[Any]:
    """Cut each buffer into blocks, padded with zeros."""
    blocks = aligned((-(-length // width), len(buffers), width), kind)
    as_bytes = blocks.view(np.uint8)
    size = as_bytes.shape[2]
    for slot, buffer in enumerate(buffers):
        whole, rest = divmod(len(buffer), size)
        as_bytes[:whole, slot] = buffer[: whole * size].reshape(whole, size)
        as_bytes[whole:, slot] = 0
        as_bytes[whole : whole + 1, slot, :rest] = buffer[whole * size :]
    return blocks
