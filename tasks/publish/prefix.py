"""Publishing to an object store, which cannot swap a folder but replaces one object at once.

Each run's files go under its id. Then a small manifest.json is replaced, which points to them.
"""

import json
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict, cast

from fuzzyrules.schemas.errors import (
    FuzzyRulesError,
    InputError,
    OutUnavailableError,
    SettingsError,
    SourceUnavailableError,
    StoreError,
)
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.sources.objects import client as objects
from fuzzyrules.store import atomic
from fuzzyrules.tasks.publish.folder import ALWAYS, MANIFEST, REPORT
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.table.shard import FAILURES

_NAMES = (*ALWAYS, FAILURES, REPORT)
_RUN_ID = re.compile(r"[\w-]+")
_MOST_POINTER_BYTES = 16 << 20
_LEAST_KEPT = 2  # a reader may just have followed the pointer to the run before


class Pointer(TypedDict):
    """The manifest.json at the prefix itself."""

    format_version: int
    run_id: str
    finished: str | None
    files: dict[str, str]
    """Each file's key below the prefix, by its name."""
    earlier_runs: list[str]
    """The other runs whose files are there, the newest first."""
    published_from: str | None


@dataclass(frozen=True)
class Prefix:
    """An output prefix, which keeps the files of several runs."""

    location: str

    def __str__(self) -> str:
        return self.location

    def check(self, store: Path, names: tuple[str, ...]) -> None:
        bucket = objects.bucket_of(self.location)
        with _as_output_errors():
            if self._checked_pointer() is None and _is_missing(bucket):
                raise SettingsError(f"There is no bucket {bucket}; make it, or give another --out.")
            with suppress(InputError):  # some servers would turn that object into a folder
                if self.location != bucket and objects.find_object(self.location):
                    raise SettingsError(f"{self.location} is an object; give --out a prefix.")

    def replace(
        self, run: Manifest, store: Path, files: Mapping[str, Path | bytes], keep: int | None
    ) -> None:
        run_id = run["run_id"]
        keys = {name: f"{run_id}/{name}" for name in files}
        with _as_output_errors():
            self._checked_pointer()  # so that nothing is written where the run cannot be published
            for name, content in files.items():
                objects.upload(f"{self.location}/{keys[name]}", content)
            earlier = [other for other in _runs_of(self._checked_pointer()) if other != run_id]
            kept = earlier[: max(keep, _LEAST_KEPT) - 1] if keep else earlier
            pointer = Pointer(
                format_version=run["format_version"],
                run_id=run_id,
                finished=run["finished"],
                files=keys,
                earlier_runs=kept,
                published_from=run.get("published_from"),
            )
            objects.upload(f"{self.location}/{MANIFEST}", atomic.to_json(pointer))
        self.discard(earlier[len(kept) :])

    def discard(self, run_ids: Collection[str]) -> None:
        """Delete our own files of these runs, unless the pointer still names them."""
        try:
            for run_id in set(run_ids).difference(_runs_of(self._pointer())) if run_ids else ():
                for stored in objects.list_objects(folder := f"{self.location}/{run_id}"):
                    if stored.url.removeprefix(f"{folder}/") in _NAMES:
                        objects.delete(stored.url)
        except FuzzyRulesError as error:  # the result is published by now
            log.warning("The files of older runs stay in %s. %s", self.location, error)

    def repair(self) -> None:
        """There is nothing to do: the pointer is replaced in one step."""

    def exists(self) -> bool:
        with _as_output_errors():
            return objects.is_prefix(self.location)

    def current(self) -> Manifest | None:
        with _as_output_errors():
            return cast(Manifest | None, self._pointer())

    @contextmanager
    def as_folder(self) -> Iterator[tuple[Path, str]]:
        with tempfile.TemporaryDirectory(prefix="fuzzyrules-") as folder, _as_output_errors():
            pointer = self._pointer()
            files = pointer["files"] if pointer else {}
            for name in filter(files.__contains__, _NAMES):
                if objects.find_object(url := f"{self.location}/{files[name]}"):
                    objects.download(url, Path(folder, name))
            yield Path(folder), f"{self.location}/{pointer['run_id']}" if pointer else self.location

    def _pointer(self) -> Pointer | None:
        """Return the pointer, or None if there is no manifest.json or we did not write it."""
        stored = objects.find_object(f"{self.location}/{MANIFEST}")
        if stored and stored.size <= _MOST_POINTER_BYTES:
            with suppress(ValueError, KeyError, TypeError):
                pointer: Pointer = json.loads(objects.read_object(stored.url) or b"")
                if pointer["files"][MANIFEST] and all(map(_RUN_ID.fullmatch, _runs_of(pointer))):
                    return pointer
        return None

    def _checked_pointer(self) -> Pointer | None:
        url = f"{self.location}/{MANIFEST}"
        if not objects.find_object(url):
            return None
        if pointer := self._pointer():
            return pointer
        raise SettingsError(
            f"{url} was not written there by fuzzyrules; move it away, or give --out a prefix of "
            f"its own, such as {self.location}/rules."
        )


def _runs_of(pointer: Pointer | None) -> list[str]:
    return [pointer["run_id"], *pointer["earlier_runs"]] if pointer else []


def _is_missing(bucket: str) -> bool:
    with suppress(InputError):  # a login may have the rights to its own prefix only
        return not objects.is_prefix(bucket)
    return False


@contextmanager
def _as_output_errors() -> Iterator[None]:
    """Report the object store's failures as those of the output, not of the source."""
    try:
        yield
    except SourceUnavailableError as error:
        raise OutUnavailableError(str(error)) from None
    except InputError as error:
        raise StoreError(str(error)) from None
