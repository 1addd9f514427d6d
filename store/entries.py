"""An entry: one immutable folder of Parquet files, with the hashes and facts that describe it."""

import json
import shutil
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeGuard, TypeVar

import polars as pl

from fuzzyrules.store import atomic, fingerprints, parquet
from fuzzyrules.store.layout import FORMAT_VERSION, STAGES

if TYPE_CHECKING:
    from fuzzyrules.schemas.checking import Schema

RECORD = "entry.json"
Facts = TypeVar("Facts")
"""One of the records of `schemas.facts`."""


class DamagedEntryError(Exception):
    """An entry is not as it was written."""


class Stage(str, Generic[Facts]):
    """A folder of the store. Its type tells which facts its entries hold."""

    def holds(self, value: object) -> TypeGuard["Entry[Facts]"]:
        return isinstance(value, Entry) and value.stage == self


@dataclass(frozen=True)
class Entry(Generic[Facts]):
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
        """The paths of its tables, relative to the store."""
        return [f"{self.address}/{name}" for name in self.hashes]

    def scan(self, name: str) -> pl.LazyFrame:
        return pl.scan_parquet(self.folder / name, glob=False, hive_partitioning=False)

    def read(self, name: str, columns: list[int] | None = None) -> pl.DataFrame:
        """Read a table. Columns are given by position, as Polars takes some names for patterns."""
        table = self.scan(name)
        chosen = table if columns is None else table.select(pl.selectors.by_index(columns))
        return chosen.collect()

    def check_files(self) -> None:
        for name, expected in self.hashes.items():
            try:
                actual = fingerprints.of_file(self.folder / name)
            except OSError as error:
                raise DamagedEntryError(f"{self.address}/{name}: {error.strerror}") from None
            if actual != expected:
                raise DamagedEntryError(f"{self.address}/{name}: its bytes have changed")


def address_of(stage: str, key: str) -> str:
    return f"{STAGES}/{stage}/{key}"


def read_entry(root: Path, stage: str, key: str) -> Entry[Any] | None:
    """Return the entry as its record describes it. Its files are not checked."""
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


def _checksum(stage: str, key: str, hashes: dict[str, str], facts: object) -> str:
    return fingerprints.of_content([stage, key, hashes, facts])


class Draft:
    """An entry being written, invisible until the store moves it into place."""

    def __init__(self, stage: Stage[Any], key: str, folder: Path) -> None:
        self.stage, self.key, self.folder = stage, key, folder
        self.hashes: dict[str, str] = {}

    def write(
        self,
        name: str,
        table: pl.DataFrame,
        schema: "Schema",
        *,
        options: parquet.Options = parquet.INTERMEDIATE,
        as_text: Collection[str] = (),
    ) -> None:
        """Check a table with Pandera and write it. Readers get the Enums of `as_text` as text."""
        from fuzzyrules.schemas.checking import check_table  # Pandera takes long to import

        metadata = {
            "fuzzyrules.stage": str(self.stage),
            "fuzzyrules.key": self.key,
            "fuzzyrules.format_version": str(FORMAT_VERSION),
        }

        def write_and_hash() -> str:
            parquet.write(self.folder / name, table, metadata, options, as_text)
            return fingerprints.of_file(self.folder / name)

        # Write during the check to use the idle cores. If the check fails, the draft is discarded.
        # This thread only waits, since Ctrl-C inside Pandera's calls can make Polars panic.
        with ThreadPoolExecutor(2) as background:
            written = background.submit(write_and_hash)
            background.submit(check_table, schema, table).result()
        self.hashes[name] = written.result()

    def copy(self, name: str, source: Path) -> None:
        shutil.copyfile(source, self.folder / name)
        self.hashes[name] = fingerprints.of_file(self.folder / name)

    def seal(self, facts: Facts) -> Facts:
        """Write entry.json, and return the facts as a later run will read them."""
        self.hashes = dict(sorted(self.hashes.items()))  # threads write in any order
        stored: Facts = json.loads(json.dumps(facts))
        record = {
            "format_version": FORMAT_VERSION,
            "stage": self.stage,
            "key": self.key,
            "files": self.hashes,
            "facts": stored,
            "checksum": _checksum(self.stage, self.key, self.hashes, stored),
        }
        (self.folder / RECORD).write_bytes(atomic.to_json(record))
        return stored
