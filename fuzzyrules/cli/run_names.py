"""Finding the run that a command names, and saying so when that may not be the one meant."""

import os
import re
from argparse import Namespace
from pathlib import Path

from fuzzyrules.cli.terminal import short_path, tell_notes
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.store import runs
from fuzzyrules.tasks.publish.folder import MANIFEST
from fuzzyrules.tasks.stored import find_run, open_store, output_of

_RUN = re.compile(r"latest|published|[0-9a-f]{1,12}")


def located(store: str, run: str) -> tuple[str, str]:
    """Return the run's store, as further commands must name it, and the run's name there."""
    if run == runs.LATEST:
        tell_of_experiment(open_store(store))
    if run == runs.PUBLISHED:
        _tell_of_published_rerun(open_store(store))
    holder, name = find_run(store, run)
    return store if holder == store else short_path(holder), name


def tell_of_experiment(root: Path) -> None:
    """Say so if the latest run is an unpublished rerun, or hides a published run."""
    complete = runs.complete(runs.history(root, brief=True))
    if not complete or (latest := complete[-1])["published"]:
        return
    jobs, base = {run["configuration"] for run in complete if run["published"]}, latest["base_run"]
    if jobs or base:
        what = f"is a rerun of {base} and was" if base else "was"
        name = "`published` or the output folder" if len(jobs) == 1 else "its output folder"
        advice = f" For a published result, give {name} as the run."
        warning = f"The latest run, {latest['run_id']}, {what} not published."
        tell_notes([warning + advice * bool(jobs)])


def tell_of_held_run(root: Path) -> None:
    """Say so if the last run is held, since `latest` passes over it."""
    history = runs.history(root, brief=True)
    if history and (last := history[-1])["status"] == runs.HELD and runs.complete(history):
        tell_notes(
            [f"The last run is held, so this is an earlier one; name {last['run_id']} for it."]
        )


def _tell_of_published_rerun(root: Path) -> None:
    """Say so if the run that was published last is a rerun, and its job has another output too."""
    last = runs.last_published(root)
    delivered = runs.published(runs.history(root, brief=True), last["configuration"])
    elsewhere = [run for run in delivered if run["published_to"] != last["published_to"]]
    if last["base_run"] and elsewhere:
        here, other = (short_path(output_of(root, run) or "") for run in (last, elsewhere[-1]))
        tell_notes([f"`published` is a rerun that went to {here}. Name {other} for the run there."])


def run_and_question(parsed: Namespace) -> tuple[str, str]:
    """Return the run and the question, which may come in either order."""
    run, question = [runs.LATEST, *(parsed.words or parsed.complain())][-2:]
    if _names_a_run(run):
        return run, question
    if _names_a_run(question):
        return question, run
    if "=" in run:
        raise SettingsError("The question is in several pieces; put quotes round all of it.")
    return run, question


def _names_a_run(word: str) -> bool:
    return bool(_RUN.fullmatch(word)) or is_object_url(word) or os.path.exists(Path(word, MANIFEST))
