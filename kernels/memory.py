"""A hint to the C library's allocator."""

import numpy as np

_LARGEST_LEARNED_BYTES = 31 << 20


def reuse_freed_memory() -> None:
    """Make glibc reuse the memory of large arrays, which halves a run's page faults.

    It maps every large array afresh until it has seen a larger one freed (see mallopt).
    """
    np.empty(_LARGEST_LEARNED_BYTES, np.uint8)
