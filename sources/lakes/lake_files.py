"""One data file of a Delta Lake or Iceberg table as a part, and the errors of both formats."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import Note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.columnar import checked
from fuzzyrules.sources.objects.client import StoredObject
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.streams import file_errors
from fuzzyrules.sources.typed import arrow_reading
from fuzzyrules.store import fingerprints


@dataclass(frozen=True)
class Snapshot:
    """One state of a table."""

    format: str
    id: int
    schema: pa.Schema = field(repr=False)
    definition: str = field(repr=False)
    """A hash of what decides the rows of every file: the table's id, and its schema."""
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class LakeFile:
    snapshot: Snapshot
    file: StoredObject
    identity: Any = field(repr=False)
    """As JSON, what else decides this file's rows: its path, partition values and deletes."""
    read: Callable[[], Iterator[pa.RecordBatch]] = field(repr=False)
    settings: Settings = field(repr=False)

    @property
    def name(self) -> str:
        return self.file.url

    @property
    def size(self) -> int:
        return self.file.size

    def fingerprint(self) -> str:
        """A table never writes to a file again, so its bytes need not be hashed every night."""
        file = [self.identity, self.file.size, self.file.version]
        return fingerprints.of_content([self.snapshot.definition, file])

    def open(self) -> Reading:
        kind, schema = self.snapshot.format, self.snapshot.schema
        reading = arrow_reading(self.name, kind, schema, self.read(), self.settings)
        reading.batches = checked(self.name, "Parquet", reading.batches)
        return reading


def local_file(path: str) -> StoredObject | None:
    """Describe a file as an object store would. Its version is the time of its last change."""
    with file_errors(path):
        try:
            status = os.stat(path)
        except FileNotFoundError:
            return None
    return StoredObject(path, status.st_size, str(status.st_mtime_ns))


def without_file_scheme(location: str) -> str:
    return re.sub(r"^file:/+", "/", location)


def missing_file(table: str, path: str) -> InputError:
    return InputError(
        f"This snapshot of {table} needs {path}, which is gone, as after a vacuum or an "
        "incomplete copy; mine a later snapshot, or restore the file."
    )


def no_rows(table: str) -> InputError:
    return InputError(f"{table} has no rows; write some to it, or give another --snapshot.")


def unreadable(table: str, feature: str) -> InputError:
    return InputError(
        f"{table} uses {feature}, which cannot be read; rewrite the table without that, or "
        "export it as Parquet with the engine that wrote it."
    )
