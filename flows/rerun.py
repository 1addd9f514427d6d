"""A job that starts from a stored run."""

from collections.abc import Mapping
from typing import Any

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.job import Job, with_schema
from fuzzyrules.schemas.settings import DEFAULT_STORE, FIRST_LOOK_LEVELS, Settings, names_in
from fuzzyrules.store import runs
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.stored import StoredRun

_UNPUBLISHED = {runs.FAILED: "failed", runs.HELD: "is held"}


def _lifts_first_look(base: Settings, changed: Settings) -> bool:
    is_first_look = base.beta is None and base.max_level is None
    is_lifted = changed.beta is not None and changed.max_level is None
    return is_first_look and is_lifted and changed.last_level > FIRST_LOOK_LEVELS


def rerun_job(
    run: str, given: Mapping[str, Any], *, schema: Any = None, from_level: int | None = None
) -> Job:
    """Make a job of a stored run, with some settings changed.

    Output settings are not inherited, as an experiment must not replace last night's output.
    """
    base = StoredRun.open(given.get("store") or DEFAULT_STORE, run)
    manifest, kept_schema = base.manifest, base.manifest["schema_text"]
    schema = given.get("schema") if schema is None else schema
    if manifest["user_schema"] and kept_schema is None and schema is None:
        raise SettingsError(
            f"Run {base.run_id} used a Pandera schema object, which a store cannot keep; "
            "pass it again, as in fuzzyrules.rerun(schema=...), or give a file with --schema."
        )
    if run == runs.LATEST and (last := runs.history(base.root)[-1])["status"] in _UNPUBLISHED:
        log.warning(
            "The last run %s, so this starts from run %s; `fuzzyrules rerun %s` starts from "
            "the %s one.",
            _UNPUBLISHED[last["status"]],
            base.run_id,
            last["run_id"],
            last["status"],
        )
    settings = base.settings.updated(dict.fromkeys(names_in("output"))).updated(given)
    if _lifts_first_look(base.settings, settings):
        log.warning(
            f"Giving a β lifts the first look's limit of {FIRST_LOOK_LEVELS} levels; "
            f"--max-level {FIRST_LOOK_LEVELS} keeps it."
        )
    job = Job(
        manifest["source"],
        settings,
        manifest["configuration"],
        schema_text=kept_schema,
        base_run=base.run_id,
        from_level=from_level,
    )
    return job if schema is None else with_schema(job, schema)
