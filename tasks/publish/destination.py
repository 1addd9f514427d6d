"""Where a run is published: a folder, or a prefix of an object store."""

from contextlib import suppress
from pathlib import Path

from fuzzyrules.schemas.errors import OutUnavailableError, SettingsError
from fuzzyrules.schemas.job import Job, store_root
from fuzzyrules.schemas.locations import is_object_url, local_path, object_url
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.store import layout
from fuzzyrules.tasks.publish.folder import ALWAYS, REPORT, Folder
from fuzzyrules.tasks.publish.prefix import Prefix

Destination = Folder | Prefix
"""Both have the same methods, which `Folder` documents."""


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
