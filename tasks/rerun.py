"""A job that starts from a stored run."""

from collections.abc import Mapping
from typing import Any

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.settings import DEFAULT_STORE, names_in
from fuzzyrules.store import runs
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.stored import StoredRun


def rerun_job(
    run: str, given: Mapping[str, Any], *, schema: Any = None, from_level: int | None = None
) -> Job:
    """Output settings are not inherited: an experiment must not replace last night's output."""
    base = StoredRun.open(given.get("store") or DEFAULT_STORE, run)
    if base.manifest["user_schema"] and schema is None:
        raise SettingsError(
            f"Run {base.run_id} used a Pandera schema, which a store cannot keep; "
            "pass it again, as in fuzzyrules.rerun(schema=...)."
        )
    if run == runs.LATEST and (last := runs.history(base.root)[-1])["status"] == runs.FAILED:
        log.warning(
            "The last run failed, so this starts from run %s; `fuzzyrules rerun %s` starts from "
            "the failed one.",
            base.run_id,
            last["run_id"],
        )
    settings = base.settings.updated(dict.fromkeys(names_in("output"))).updated(given)
    manifest = base.manifest
    return Job(
        manifest["source"], settings, manifest["configuration"], schema, base.run_id, from_level
    )
