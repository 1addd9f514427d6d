"""Which files of a folder or a prefix hold no data."""

import re
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from fuzzyrules.sources.streams import HEAD_BYTES, chunks_of, compression_of, first_bytes

# Files that are not data: hidden ones, Spark's markers, notes, settings and unfinished copies.
_NOT_DATA = re.compile(
    r"(\.|~\$).*|_[^.]*|readme(\.txt)?|thumbs\.db|desktop\.ini"
    r"|.*\.(toml|md|crc|tmp|part|crdownload|_copying_)",
    re.IGNORECASE | re.DOTALL,
)
_PARTITION = re.compile(r"[^.=][^=]*=.*", re.DOTALL)
# As Spark, Hadoop and Hive name the output of one task, which may have had no rows.
_TASK_OUTPUT = re.compile(r"part-(?:[mr]-)?\d{5}|\d{6}_\d")


def is_data_file(name: str) -> bool:
    return not _NOT_DATA.fullmatch(name)


def is_data_folder(name: str, pattern: Sequence[str] = ()) -> bool:
    """Judge a folder by its name. A partition's value may look like anything.

    A folder that a glob's `pattern` spells out, or begins to, is wanted whatever its name.
    """
    spelled = (part for part in pattern[:-1] if part[0] not in "*?")
    is_spelled = any(name == part or fnmatch(name, part) for part in spelled)
    return is_spelled or is_data_file(name) or bool(_PARTITION.fullmatch(name))


def is_task_output(name: str) -> bool:
    return _TASK_OUTPUT.match(name) is not None


def is_blank(name: str, path: Path) -> bool:
    """Whether a file is tiny and, unpacked, holds only white space."""
    if len(head := first_bytes(path)) == HEAD_BYTES:
        return False
    return not any(chunk.strip() for chunk, _ in chunks_of(name, path, compression_of(head)))
