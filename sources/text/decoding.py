"""Text in any encoding, as UTF-8."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.text.records import count_lines

Chunks = Iterator[tuple[bytes, bool]]

_SAMPLE_BYTES = 1 << 16
_MARKS = {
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
    """A file's text as UTF-8 chunks. `detected` and `notes` are whole once they are spent."""

    def __init__(self, name: str, raw: Callable[[], Chunks], settings: Settings) -> None:
        self.name = name
        self.detected: dict[str, Any] = {}
        self.notes: list[str] = []
        self._raw = raw
        self._given = _known_encoding(settings.encoding) if settings.encoding else None
        self._separator = (settings.separator or "").encode(errors="replace")
        chunks = self._decoded()
        first = next(chunks)
        self.head = first[0]
        self._unread: Chunks | None = chain([first], chunks)

    def chunks(self) -> Chunks:
        """From the start, each with whether it is the last."""
        chunks, self._unread = self._unread or self._decoded(), None
        return chunks

    def _decoded(self) -> Chunks:
        decoder = None
        for index, (chunk, last) in enumerate(self._raw()):
            if index == 0:
                encoding = self._declared(chunk)
                self.detected["encoding"] = encoding or "utf-8"
            if encoding is None and not chunk.isascii():
                # All before was ASCII, which reads the same in whatever is chosen here.
                encoding = self.detected["encoding"] = self._guessed(chunk, last)
            if encoding is not None:
                decoder = decoder or codecs.getincrementaldecoder(encoding)()
                chunk = self._as_utf8(decoder, encoding, chunk, last, index)
            if index == 0:
                while chunk.startswith(codecs.BOM_UTF8):
                    chunk = chunk[3:]
                self._refuse_binary(chunk)
            if encoding is not None and b"\xbf" in chunk:  # joined files keep their marks
                chunk = chunk.replace(b"\n" + codecs.BOM_UTF8, b"\n")
            yield chunk.removesuffix(b"\x1a") if last else chunk, last  # DOS ends a file so

    def _declared(self, head: bytes) -> str | None:
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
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
        try:
            codecs.utf_8_decode(chunk, "strict", last)
        except UnicodeDecodeError as error:
            start = max(0, error.start - 256)
        else:
            return "utf-8"
        high = len(chunk) - len(chunk.translate(None, _HIGH))
        kept = chunk.decode(errors="ignore").encode()
        sound = high - (len(chunk) - len(kept))
        lines = chunk[start : start + 16 * _SAMPLE_BYTES].splitlines()
        sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
        sample = sample[:_SAMPLE_BYTES]
        foreign = sum(len(found[0]) for found in re.finditer(_FOREIGN, sample))
        is_western = 2 * foreign <= len(sample) - len(sample.translate(None, _HIGH))
        if 3 * sound > 2 * high or (sound and is_western):
            return "utf-8"  # mixed with something else: decoding will name the line
        if not is_western and (likely := _likeliest(sample)) != "cp1252":
            raise InputError(
                f"{self.name} is not UTF-8 and does not say which code page it is in; give "
                f"--encoding{f' (it may be {likely})' if likely else ''}."
            )
        encoding = "latin-1" if any(byte in chunk for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
        word = re.search(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}", chunk[start:])
        shown = word[0].decode(encoding) if word else ""
        note = f"The text is not UTF-8 and was read as {encoding}; if {shown!r} looks wrong, give "
        if not self.notes:
            self.notes.append(note + "--encoding.")
        return encoding

    def _as_utf8(
        self,
        decoder: codecs.IncrementalDecoder,
        encoding: str,
        chunk: bytes,
        last: bool,
        index: int,
    ) -> bytes:
        try:
            if encoding != "utf-8":
                return decoder.decode(chunk, last).encode()
            if decoder.getstate()[0] or not chunk.isascii():
                decoder.decode(chunk, last)
            return chunk
        except UnicodeError as error:
            line = self._line_of(encoding, index, error)
            raise InputError(
                f"{self.name}, line {line}: this is not {encoding} text; fix that line, or give "
                "the file's --encoding, such as cp1252."
            ) from None

    def _line_of(self, encoding: str, index: int, error: UnicodeError) -> int:
        """Counted by reading again, so that sound files do not pay for it."""
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        line, end = 1, b""
        for at, (chunk, _) in enumerate(self._raw()):
            if at == index:
                after = (
                    len(error.object) - error.start if isinstance(error, UnicodeDecodeError) else 0
                )
                chunk = chunk[: max(0, len(chunk) - after)]
            text = decoder.decode(chunk).encode(errors="replace")
            line += count_lines(end + text) - count_lines(end)  # CR and LF may be chunks apart
            end = text[-1:]
            if at == index:
                break
        return line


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


def _likeliest(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        return None
    return "cp1252" if "cp1252" in best.could_be_from_charset else best.encoding
