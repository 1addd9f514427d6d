"""Where a run is published: a folder, or a prefix of an object store."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Protocol

from fuzzyrules.schemas.errors import OutUnavailableError, SettingsError
from fuzzyrules.schemas.job import Job, store_root
from fuzzyrules.schemas.locations import is_object_url, local_path, object_url
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.store import layout
from fuzzyrules.tasks.publish.folder import ALWAYS, REPORT, Folder
from fuzzyrules.tasks.publish.prefix import Prefix


class Destination(Protocol):
    """A place to publish to. `str` gives its path or URL as the user wrote it."""

    @property
    def location(self) -> str:
        """Its absolute path or its URL, as manifests have it."""

    def check(self, store: Path, names: tuple[str, ...]) -> None:
        """Refuse a place where these files cannot be published, or not without harm."""

    def replace(
        self, run: Manifest, store: Path, files: Mapping[str, Path | bytes], keep: int | None
    ) -> None:
        """Publish a run's files, all or none. `keep` limits how many runs it retains."""

    def discard(self, run_ids: Collection[str]) -> None:
        """Delete what these runs left behind when they failed."""

    def repair(self) -> None:
        """Undo or finish a `replace` that a kill cut short."""

    def exists(self) -> bool: ...

    def current(self) -> Manifest | None:
        """Return the manifest of the run that it holds: at least `run_id` and `finished`."""

    def as_folder(self) -> AbstractContextManager[tuple[Path, str]]:
        """Yield a folder with that run's files, and what messages call their place."""


def destination(out: str | Path) -> Destination:
    if is_object_url(str(out)):
        return Prefix(object_url(str(out)))
    return Folder(local_path(out, "--out", "a folder, or an s3://, gs:// or abfs:// URL"))


def check_destinations(job: Job) -> None:
    """Refuse a store or an output folder that cannot be used, before any work is done."""
    settings = job.settings
    layout.check_usable(store_root(job))
    if settings.out:
        names = (*ALWAYS, REPORT) if settings.report else ALWAYS
        with suppress(OutUnavailableError):  # it may be back by then, and is checked again
            destination(settings.out).check(store_root(job), names)
    elif settings.report:
        raise SettingsError("--report adds a page to the output folder; give --out too.")


def published_place(run: Manifest) -> str:
    """Say where a run's files are. In an object store that is under its id."""
    out = run["published_to"] or ""
    return f"{out}/{run['run_id']}" if is_object_url(out) else out
