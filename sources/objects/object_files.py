"""One object as a part. It is known by its listing, and downloaded only when it must be parsed."""

import os
import tempfile
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import pyarrow as pa

from fuzzyrules.schemas.errors import InputError, SourceUnavailableError, StoreError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.files import SQLITE, FilePart, hint_of
from fuzzyrules.sources.objects.client import StoredObject, download, find_object
from fuzzyrules.sources.parts import Part, Reading
from fuzzyrules.sources.streams import first_bytes
from fuzzyrules.store import fingerprints

DOWNLOADS_AT_ONCE = 8
_NAME_END = 40  # enough for the extensions, and short enough for any file system


class Download:
    """A temporary copy of the listed version. Its file is deleted when this is collected."""

    def __init__(self, stored: StoredObject) -> None:
        with ExitStack() as on_failure:  # or an error's traceback would keep the file alive
            try:
                suffix = Path(stored.url).name[-_NAME_END:]
                descriptor, name = tempfile.mkstemp(suffix, "fuzzyrules-")
                os.close(descriptor)
                self.path = Path(name)
                on_failure.callback(weakref.finalize(self, self.path.unlink, missing_ok=True))
                download(stored.url, self.path)
            except OSError as error:
                raise StoreError(
                    f"Cannot download {stored.url} to {tempfile.gettempdir()} ({error.strerror}); "
                    "free some space, or set TMPDIR to another folder."
                ) from None
            if find_object(stored.url) != stored or self.path.stat().st_size != stored.size:
                raise SourceUnavailableError(f"{stored.url} changed while it was read; run again.")
            on_failure.pop_all()


@dataclass(frozen=True)
class ObjectPart:
    stored: StoredObject
    settings: Settings = field(repr=False)
    partition: dict[str, str] = field(default_factory=dict)
    copy: Download | None = None

    @property
    def name(self) -> str:
        return self.stored.url

    @property
    def size(self) -> int:
        return self.stored.size

    def fingerprint(self) -> str:
        hint = hint_of(Path(self.name))
        return fingerprints.of_content([self.stored.identity, hint, *self.partition.items()])

    def open(self) -> Reading:
        copy = self.copy or Download(self.stored)
        if first_bytes(copy.path).startswith(SQLITE):
            raise InputError(f"{self.name} is a SQLite database; download it, and give its path.")
        reading = FilePart(self.name, copy.path, self.settings, self.partition).open()
        file = reading.parquet
        # Both iterators refer to the copy, so its file lasts exactly as long as the reading.
        held = file and replace(file, read=lambda *which: _keeping_alive(copy, file.read(*which)))
        return replace(reading, batches=_keeping_alive(copy, reading.batches), parquet=held)


def _keeping_alive(copy: Download, batches: Iterator[pa.Table]) -> Iterator[pa.Table]:
    yield from batches


def downloaded_ahead(parts: Iterable[Part]) -> Iterator[Part]:
    """Yield small parts while the next few download, as latency is most of their cost."""

    def downloaded(part: Part) -> Part:
        return replace(part, copy=Download(part.stored)) if isinstance(part, ObjectPart) else part

    with ThreadPoolExecutor(DOWNLOADS_AT_ONCE, "fuzzyrules-download") as threads:
        unsent = (threads.submit(downloaded, part) for part in parts)
        coming: deque[Future[Part]] = deque(islice(unsent, DOWNLOADS_AT_ONCE))
        while coming:
            yield coming.popleft().result()
            coming.extend(islice(unsent, 1))
