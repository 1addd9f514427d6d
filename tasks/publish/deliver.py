"""Which files a finished run hands over."""

from pathlib import Path

from fuzzyrules.store import atomic
from fuzzyrules.tasks.publish.folder import MANIFEST, REPORT, replace_out
from fuzzyrules.tasks.stored import StoredRun


def deliver(run: StoredRun, out: Path) -> None:
    files: dict[str, Path | bytes] = dict(run.result_files())
    run.manifest["published"] = [*files, *([REPORT] if run.settings.report else []), MANIFEST]
    files[MANIFEST] = atomic.to_json(run.manifest)
    replace_out(out, run.root, files)
