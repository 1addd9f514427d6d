"""BLAKE3 fingerprints of files, buffers and JSON values."""

import hashlib
import json
from pathlib import Path
from typing import Any

from blake3 import blake3

KEY_BYTES = 16


def of_file(path: Path) -> str:
    """Hash a file, to the same digits as `b3sum` prints."""
    with path.open("rb", buffering=0) as file:
        return hashlib.file_digest(file, blake3).hexdigest()  # type: ignore[type-var]


def of_content(description: Any, *buffers: Any) -> str:
    """Hash a JSON value and any contiguous buffers into a key."""
    hasher = blake3(json.dumps(description, sort_keys=True).encode())
    for buffer in buffers:
        view = memoryview(buffer)
        hasher.update(view.nbytes.to_bytes(8, "little"))
        if view.nbytes:
            hasher.update(view.cast("B"))
    return hasher.hexdigest(KEY_BYTES)
