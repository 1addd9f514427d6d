"""An entry: one immutable folder of Parquet files, with the hashes and facts that describe it."""

import io
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import polars as pl

from fuzzyrules.schemas.checked import TableSchema
from fuzzyrules.store import atomic, fingerprints
from fuzzyrules.store.layout import FORMAT_VERSION, STAGES

RECORD = "entry.json"
Facts = dict[str, Any]


class DamagedEntryError(Exception):
    """An entry is not as it was written."""


@dataclass(frozen=True)
class Entry:
    stage: str
    key: str
    folder: Path
    hashes: dict[str, str]
    facts: Facts

    @property
    def address(self) -> str:
        return address_of(self.stage, self.key)

    @property
    def files(self) -> list[str]:
        """Relative to the store."""
        return [f"{self.address}/{name}" for name in self.hashes]

    def read(self, name: str, columns: list[int] | None = None) -> pl.DataFrame:
        """Columns go by position, as Polars takes some names for patterns."""
        table = pl.scan_parquet(self.folder / name, glob=False, hive_partitioning=False)
        return (
            table if columns is None else table.select(pl.selectors.by_index(columns))
        ).collect()

    def check_files(self) -> None:
        for name, expected in self.hashes.items():
            try:
                found = fingerprints.of_file(self.folder / name)
            except OSError as error:
                raise DamagedEntryError(f"{self.address}/{name}: {error.strerror}") from None
            if found != expected:
                raise DamagedEntryError(f"{self.address}/{name}: its bytes have changed")


def address_of(stage: str, key: str) -> str:
    return f"{STAGES}/{stage}/{key}"


def read_entry(root: Path, stage: str, key: str) -> Entry | None:
    """The entry as its record describes it, with its files not yet checked."""
    folder = root / address_of(stage, key)
    if not folder.is_dir():
        return None
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["checksum"] == _checksum(stage, key, record["files"], record["facts"]):
            return Entry(stage, key, folder, record["files"], record["facts"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise DamagedEntryError(f"{address_of(stage, key)}/{RECORD}: it is missing or has changed")


def _checksum(stage: str, key: str, hashes: dict[str, str], facts: Facts) -> str:
    return fingerprints.of_content([stage, key, hashes, facts])


class Draft:
    """An entry being written, out of sight until the store moves it into place."""

    def __init__(self, stage: str, key: str, folder: Path) -> None:
        self.stage, self.key, self.folder = stage, key, folder
        self.hashes: dict[str, str] = {}

    @property
    def metadata(self) -> dict[str, str]:
        return {
            "fuzzyrules.stage": self.stage,
            "fuzzyrules.key": self.key,
            "fuzzyrules.format_version": str(FORMAT_VERSION),
        }

    def write(
        self, name: str, table: pl.DataFrame, schema: TableSchema, compress: bool = True
    ) -> None:
        schema.validate(table)
        file = io.BytesIO()
        codec: Final = "lz4" if compress else "uncompressed"
        table.write_parquet(file, compression=codec, statistics=False, metadata=self.metadata)
        self.write_pieces(name, [file.getbuffer()])

    def write_pieces(self, name: str, pieces: Iterable[Any]) -> None:
        """For a caller that checks the table, and lays it out with `metadata`."""
        self.hashes[name] = fingerprints.write(self.folder / name, pieces)

    def seal(self, facts: Facts) -> Facts:
        """Returns the facts as a later run will read them."""
        self.hashes = dict(sorted(self.hashes.items()))  # threads write in any order
        facts = dict(json.loads(json.dumps(facts)))
        record = {
            "format_version": FORMAT_VERSION,
            "stage": self.stage,
            "key": self.key,
            "files": self.hashes,
            "facts": facts,
            "checksum": _checksum(self.stage, self.key, self.hashes, facts),
        }
        (self.folder / RECORD).write_bytes(atomic.to_json(record))
        return facts
