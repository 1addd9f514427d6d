"""One file as a part: detect its format and hand it to that format's reader."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.arrays import text_array
from fuzzyrules.sources.columnar import read_arrow, read_parquet
from fuzzyrules.sources.headers import excerpt
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.streams import compression_of, damaged, file_errors, first_bytes
from fuzzyrules.sources.text.arff import read_arff
from fuzzyrules.sources.text.baskets import read_baskets
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.delimited import read_delimited
from fuzzyrules.sources.text.json_lines import read_json
from fuzzyrules.sources.workbooks import is_workbook, read_workbook
from fuzzyrules.store import fingerprints

SQLITE = b"SQLite format 3\0"
_COMPRESSED = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz", ".zip")
# The extension decides only what the first bytes leave open. The hint is part of the fingerprint.
_HINTS = {
    ".tsv": "tsv", ".tab": "tsv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl",
    ".arff": "arff", ".parquet": "parquet", ".pq": "parquet",
}  # fmt: skip
_PARQUET = re.compile(rb"PAR1[\x00-\x08\x15-\x1f]|PARE[\x00-\x08\x15-\x1f]")
_ARROW = re.compile(rb"ARROW1\0\0|\xff\xff\xff\xff...\0|FEA1\0", re.DOTALL)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"(?:[^"\\\n]|\\.)*+"\s*:')
_ARFF = re.compile(rb"(?:\s++|%[^\r\n]*+)*+@relation\s", re.IGNORECASE)
_MARKUP = re.compile(rb"\s*<(\?xml|!doctype|html[\s>]|table[\s>])|%PDF-|\{\\rtf", re.IGNORECASE)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class FilePart:
    name: str
    path: Path
    settings: Settings = field(repr=False)
    partition: dict[str, str] = field(default_factory=dict)

    def fingerprint(self) -> str:
        with file_errors(self.name):
            content = fingerprints.of_file(self.path)
        return fingerprints.of_content([content, self._hint, *self.partition.items()])

    @property
    def size(self) -> int:
        with file_errors(self.name):
            return self.path.stat().st_size

    def open(self) -> Reading:
        return _with_partition(self._open(), self.partition)

    def _open(self) -> Reading:
        name, path, settings = self.name, self.path, self.settings
        head = first_bytes(path)
        compression = compression_of(head)
        if _PARQUET.match(head) or (self._hint == "parquet" and head.startswith(b"PAR1")):
            return read_parquet(name, path, settings)
        if _ARROW.match(head):
            return read_arrow(name, path, head, settings)
        if head.startswith(_OLD_EXCEL) or (compression == "zip" and is_workbook(name, path)):
            return read_workbook(name, path, settings)
        if self._hint == "parquet" and compression is None:
            raise damaged(name, "Parquet", "it does not begin as one")
        reading = self._open_text(Text(name, path, compression, settings))
        if compression:
            reading.detected["compression"] = compression
        return reading

    @property
    def _hint(self) -> str | None:
        return hint_of(self.path)

    def _open_text(self, text: Text) -> Reading:
        if not text.head or text.head.isspace():
            raise InputError(f"{self.name} is empty; export it again or leave it out.")
        if _MARKUP.match(text.head):
            raise InputError(f"{self.name} is a web page or a document; save its table as CSV.")
        if self._hint == "jsonl" or (self.settings.separator is None and _JSON.match(text.head)):
            return read_json(text, self.settings)
        if self._hint == "arff" or _ARFF.match(text.head):
            return read_arff(text, self.settings)
        if self.settings.baskets:
            return read_baskets(text, self.settings)
        return read_delimited(text, self.settings, prefer_tabs=self._hint == "tsv")


def hint_of(file: Path) -> str | None:
    name = Path(file.name.lower())
    return _HINTS.get(Path(name.stem).suffix if name.suffix in _COMPRESSED else name.suffix)


def partition_of(file: Path, root: Path) -> dict[str, str]:
    """Return the COLUMN=VALUE folders between root and file, as Spark and DuckDB write them.

    >>> partition_of(Path("k=v/sales/city=New%20York/x/0.parquet"), Path("k=v/sales"))
    {'city': 'New York'}
    """
    pairs = [folder.partition("=") for folder in file.relative_to(root).parts[:-1]]
    return {
        name: "" if value == _NULL_PARTITION else unquote(value)
        for key, is_pair, value in pairs
        if is_pair and (name := tidied(unquote(key)))
    }


def _with_partition(reading: Reading, partition: dict[str, str]) -> Reading:
    """Add the partition's columns, apart from those that the file holds itself."""
    added = {name: value for name, value in partition.items() if name not in reading.columns}
    if not added:
        return reading

    def extended(batch: pa.Table) -> pa.Table:
        codes = np.zeros(batch.num_rows, np.int32)
        for name, value in added.items():
            cells = pa.DictionaryArray.from_arrays(codes, text_array([value]))
            batch = batch.append_column(name, cells)
        return batch

    reading.notes.append(note("partition_columns", names=excerpt(list(added), 5)))
    columns, batches = [*reading.columns, *added], map(extended, reading.batches)
    return replace(reading, columns=columns, batches=batches, parquet=None)
