"""One file as a part: tell its format, and only then import that format's reader."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.partitions import with_partition
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.streams import (
    chunks_of,
    compression_of,
    damaged,
    file_errors,
    first_bytes,
)
from fuzzyrules.store import fingerprints

_PACKED = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz", ".zip")
# Only what the first bytes leave open. Renaming a file within one of these keeps its fingerprint.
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

    def open(self) -> Reading:
        return with_partition(self._open(), self.partition)

    def _open(self) -> Reading:
        head = first_bytes(self.path)
        compression = compression_of(head)
        if _PARQUET.match(head) or (self._hint == "parquet" and head.startswith(b"PAR1")):
            from fuzzyrules.sources.columnar import read_parquet

            return read_parquet(self.name, self.path, self.settings)
        if _ARROW.match(head):
            from fuzzyrules.sources.columnar import read_arrow

            return read_arrow(self.name, self.path, head, self.settings)
        if compression == "zip" or head.startswith(_OLD_EXCEL):
            from fuzzyrules.sources.workbooks import is_workbook, read_workbook

            if compression is None or is_workbook(self.name, self.path):
                return read_workbook(self.name, self.path, self.settings)
        if self._hint == "parquet" and compression is None:
            raise damaged(self.name, "Parquet", "it does not begin as one")
        reading = self._open_text(compression)
        if compression:
            reading.detected["compression"] = compression
        return reading

    @property
    def _hint(self) -> str | None:
        name = Path(self.path.name.lower())
        return _HINTS.get(Path(name.stem).suffix if name.suffix in _PACKED else name.suffix)

    def _open_text(self, compression: str | None) -> Reading:
        from fuzzyrules.sources.text.decoding import Text

        text = Text(self.name, lambda: chunks_of(self.name, self.path, compression), self.settings)
        if not text.head or text.head.isspace():
            raise InputError(f"{self.name} is empty; export it again or leave it out.")
        if _MARKUP.match(text.head):
            raise InputError(f"{self.name} is a web page or a document; save its table as CSV.")
        if self._hint == "jsonl" or (self.settings.separator is None and _JSON.match(text.head)):
            from fuzzyrules.sources.text.json_lines import read_json

            return read_json(text, self.settings)
        if self._hint == "arff" or _ARFF.match(text.head):
            from fuzzyrules.sources.text.arff import read_arff

            return read_arff(text, self.settings)
        if self.settings.baskets:
            from fuzzyrules.sources.text.baskets import read_baskets

            return read_baskets(text, self.settings)
        from fuzzyrules.sources.text.delimited import read_delimited

        return read_delimited(text, self.settings, prefer_tabs=self._hint == "tsv")
