"""Text in any encoding, as UTF-8."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from io import IncrementalNewlineDecoder
from itertools import chain, islice
from pathlib import Path

from charset_normalizer import from_bytes

from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.layout import skip_given_rows
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.statistics_files import refuse_statistics_file
from fuzzyrules.sources.streams import Chunks, chunks_of
from fuzzyrules.sources.text.records import Block, blocks_of, without_lines

_SAMPLE_BYTES = 1 << 16
_BOMS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = bytes([*range(9), *range(14, 26)])
_HIGH = bytes(range(128, 256))
# Western text has an accent here and there. Other scripts have whole words outside ASCII, or bytes
# that cp1252 leaves out or gives to signs that nobody types.
_FOREIGN = (
    rb"(?<![A-Za-z\x80-\xff])([\x80-\xff])(?!\1)[\x80-\xff]++(?![A-Za-z])|([\x80-\xff])(?!\2)"
    rb"[\x80-\xff]{3,}|[\x81-\x83\x87-\x89\x8d\x8f\x90\x98\x9d].?"
)
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "cp932",
    "gb18030", "cp949", "big5", "euc_jp", "koi8_r", "cp866", "cp850", "mac_roman",
]  # fmt: skip


class Text:
    """A file's text as UTF-8 chunks. Its reader completes `reading`, which has the encoding."""

    def __init__(self, name: str, path: Path, compression: str | None, settings: Settings) -> None:
        self.name = name
        self.reading = Reading()
        self._raw = partial(chunks_of, name, path, compression)
        self._is_compressed = compression is not None
        self._given = _known_encoding(settings.encoding) if settings.encoding else None
        self._separator = (settings.separator or "").encode(errors="replace")
        chunks = self._decoded()
        first = next(chunks)
        self.head = first[0]
        self._unread: Chunks | None = chain([first], chunks)
        self.lines_above = settings.skip_rows or 0
        skip_given_rows(self.lines_above, self.reading)

    def chunks(self) -> Chunks:
        """Return the chunks from the start. A second call reads the file again."""
        chunks, self._unread = self._unread or self._decoded(), None
        return chunks

    def blocks(self, separator: bytes | None = None) -> Iterator[Block]:
        """Return the records after `lines_above`. With no separator, a record is a line."""
        chunks = without_lines(self.chunks(), self.lines_above)
        return blocks_of(self.name, chunks, separator, self.lines_above + 1)

    def head_below_titles(self) -> bytes:
        above = self.lines_above
        return next(without_lines(self._decoded(), above))[0] if above else self.head

    def _decoded(self) -> Chunks:
        decoder, detected = None, self.reading.detected
        for index, (chunk, last) in enumerate(self._raw()):
            if index == 0:
                refuse_statistics_file(self.name, chunk, self._is_compressed)
                encoding = self._declared(chunk)
                detected["encoding"] = encoding or "utf-8"
            if encoding is None and not chunk.isascii():
                # All before was ASCII, which reads the same in whatever is chosen here.
                encoding = detected["encoding"] = self._guessed(chunk, last)
            if encoding is not None:
                decoder = decoder or codecs.getincrementaldecoder(encoding)()
                try:
                    if encoding != "utf-8":
                        chunk = decoder.decode(chunk, last).encode()
                    elif decoder.getstate()[0] or not chunk.isascii():
                        decoder.decode(chunk, last)  # only to check it
                except UnicodeError as error:
                    raise self._undecodable(encoding, index, error) from None
            if index == 0:
                while chunk.startswith(codecs.BOM_UTF8):
                    chunk = chunk[3:]
                self._refuse_binary(chunk)
            if encoding is not None and b"\xbf" in chunk:  # joined files keep their BOMs
                chunk = chunk.replace(b"\n" + codecs.BOM_UTF8, b"\n")
            yield chunk.removesuffix(b"\x1a") if last else chunk, last  # DOS's end of file

    def _declared(self, head: bytes) -> str | None:
        """Return the encoding that a byte-order mark, --encoding or UTF-16's zeros give."""
        marked = next((name for mark, name in _BOMS.items() if head.startswith(mark)), None)
        if self._given and marked and not self._given.startswith(marked):
            raise InputError(
                f"{self.name} begins with the byte-order mark of {marked}, so it is not "
                f"{self._given}; leave out --encoding."
            )
        if marked:
            return marked
        if self._given and self._given != "utf-16":
            return self._given
        even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
        if self._given or max(even, odd) > max(8 * min(even, odd), len(head[:4096]) // 12, 1):
            return "utf-16-be" if even > odd else "utf-16-le"
        self._refuse_binary(head)
        return None

    def _refuse_binary(self, head: bytes) -> None:
        sample = head[:4096].replace(self._separator, b"") if self._separator else head[:4096]
        controls = len(sample) - len(sample.translate(None, _CONTROLS))
        if controls > max(4, len(sample) // 25):
            raise InputError(
                f"{self.name} is neither text nor a format that can be read; save it as CSV or "
                "Parquet, or give its --encoding and --separator."
            )

    def _guessed(self, chunk: bytes, last: bool) -> str:
        """Choose between UTF-8 and a Western code page. Refuse text in any other."""
        try:
            codecs.utf_8_decode(chunk, "strict", last)
        except UnicodeDecodeError as error:
            start = max(0, error.start - 256)
        else:
            return "utf-8"
        high = len(chunk) - len(chunk.translate(None, _HIGH))
        kept = chunk.decode(errors="ignore").encode()
        valid = high - (len(chunk) - len(kept))
        lines = chunk[start : start + 16 * _SAMPLE_BYTES].splitlines()
        sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
        sample = sample[:_SAMPLE_BYTES]
        foreign = sum(len(match[0]) for match in re.finditer(_FOREIGN, sample))
        is_western = 2 * foreign <= len(sample) - len(sample.translate(None, _HIGH))
        if 3 * valid > 2 * high or (valid and is_western):
            return "utf-8"  # mixed with something else: decoding will name the line
        if not is_western and (likely := _likeliest_code_page(sample)) != "cp1252":
            raise InputError(
                f"{self.name} is not UTF-8 and does not say which code page it is in; give "
                f"--encoding{f' (it may be {likely})' if likely else ''}."
            )
        encoding = "latin-1" if any(byte in chunk for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
        word = re.search(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}", chunk[start:])
        shown = word[0].decode(encoding) if word else ""
        guess = note("guessed_encoding", encoding=encoding, example=shown)
        if guess not in self.reading.notes:  # on a second reading
            self.reading.notes.append(guess)
        return encoding

    def _undecodable(self, encoding: str, index: int, error: UnicodeError) -> InputError:
        """Name the line of an error in chunk `index`, by reading the file again up to there."""
        decoder = IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
        unread = len(error.object) - error.start if isinstance(error, UnicodeDecodeError) else 0
        chunks = (chunk for chunk, _ in self._raw())
        line = 1 + sum(decoder.decode(chunk).count("\n") for chunk in islice(chunks, index))
        line += decoder.decode(next(chunks)[: -unread or None], final=True).count("\n")
        return InputError(
            f"{self.name}, line {line}: this is not {encoding} text; fix that line, or give "
            "the file's --encoding, such as cp1252."
        )


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
        known = codecs.lookup(name).name
        codecs.getincrementaldecoder(known)("replace").decode(b"")
    except (LookupError, UnicodeError):
        raise SettingsError(
            f"There is no encoding {name!r}; give --encoding one such as utf-8, utf-16 or cp1252."
        ) from None
    return "utf-8" if known == "utf-8-sig" else known


def _likeliest_code_page(sample: bytes) -> str | None:
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        return None
    return "cp1252" if "cp1252" in best.could_be_from_charset else best.encoding
