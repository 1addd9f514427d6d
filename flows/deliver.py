"""Which files a finished run hands over."""

from pathlib import Path

from fuzzyrules.store import atomic
from fuzzyrules.tasks.publish.destination import Destination
from fuzzyrules.tasks.publish.folder import MANIFEST, REPORT
from fuzzyrules.tasks.stored import StoredRun


def deliver(run: StoredRun, out: Destination, keep: int | None = None) -> None:
    files: dict[str, Path | bytes] = dict(run.result_files())
    if run.settings.report:
        from fuzzyrules.tasks.report.document import render  # most runs have no report

        files[REPORT] = render(run)
    run.manifest["published"] = [*files, MANIFEST]
    run.manifest["published_to"] = out.location
    files[MANIFEST] = atomic.to_json(run.manifest)
    out.replace(run.manifest, run.root, files, keep)
