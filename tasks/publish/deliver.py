"""Which files a finished run hands over."""

from pathlib import Path

from fuzzyrules.store import atomic
from fuzzyrules.tasks.publish.folder import MANIFEST, REPORT, replace_out
from fuzzyrules.tasks.stored import StoredRun


def deliver(run: StoredRun, out: Path) -> None:
    files: dict[str, Path | bytes] = dict(run.result_files())
    if run.settings.report:
        from fuzzyrules.tasks.publish.page.document import render  # most runs have no report

        files[REPORT] = render(run)
    run.manifest["published"] = [*files, MANIFEST]
    run.manifest["published_to"] = str(out.absolute())
    files[MANIFEST] = atomic.to_json(run.manifest)
    replace_out(out, run.root, files)
