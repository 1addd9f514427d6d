"""Writing a first TOML file for a source."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

from fuzzyrules.discovery.growth import is_growing, leave_room_to_grow
from fuzzyrules.discovery.lookups import with_lookups
from fuzzyrules.discovery.preparing import prepare
from fuzzyrules.discovery.proposal import Preview, Proposal, given_as_json, toml_number
from fuzzyrules.discovery.thresholds import choose_thresholds
from fuzzyrules.discovery.toml_file import check_new_file, write_toml
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.job import Job, is_config, make_job
from fuzzyrules.schemas.keywords import showing_settings
from fuzzyrules.schemas.manifest import mined_columns
from fuzzyrules.store import runs
from fuzzyrules.tasks.session import log

MOST_ALLOWED = 8
LONGEST_ALLOWED = 120
LONGEST_QUESTION = 30
ROWS_FOR_A_CONTRACT = 10
"""With so many rows for each value, an unseen value is unlikely."""


@showing_settings
def init(
    source: Any, out: str | Path | None = None, *, schema: str | Path | None = None, **settings: Any
) -> Path:
    """Write a commented TOML file that mines a source as it seems to be meant, and return its path.

    Args:
        source: A file, folder, glob or database URL.
        out: The file to write, which must not exist. By default it is named after the source.
        schema: The YAML or JSON file of a Pandera schema that the rows must meet.
        settings: Any of the settings below. They are written as they are, and the rest fits them.

    Example:
        >>> import fuzzyrules
        >>> file = fuzzyrules.init("data/titanic.csv")
        >>> file.name, fuzzyrules.mine(file).manifest["rows"]
        ('titanic.toml', 2201)
    """
    if not isinstance(source, str | os.PathLike) or is_config(source):
        raise SettingsError("init takes a table's file, folder, glob or database URL; give that.")
    settings |= {"schema": schema} if schema else {}
    job = make_job(source, settings)
    path = check_new_file(out or f"{_stem(job)}.toml", "--out")
    given = given_as_json(job.settings, settings)
    with tempfile.TemporaryDirectory() as root, runs.running(Path(root), "init") as store:
        proposal, preview = with_lookups(Proposal(job, store, given), prepare)
        if grows := is_growing(proposal.job):
            preview = leave_room_to_grow(proposal, preview)
        _pin_labels(proposal, preview)
        rules = choose_thresholds(proposal, preview.table.rows, as_share=grows)
        if not grows:  # in a growing source new values are normal, and the checks find faults
            _add_contracts(proposal, preview)
        _allow_lacking_columns(proposal, preview)
        _shorten_questions(proposal, preview)
    if not rules:
        log.warning("These settings give no rule; `fuzzyrules inspect` shows what is mined.")
    _add_output(proposal, path, grows)
    write_toml(proposal, path, "--out")
    return path


def _stem(job: Job) -> str:
    names = (name.partition(".")[0] for name in reversed(Path(job.location or "").parts))
    return next((name for name in names if re.fullmatch(r"\w[\w -]*", name)), "rules")


def _pin_labels(proposal: Proposal, preview: Preview) -> None:
    """Write out the labels that were found, so that new rows do not change their meaning."""
    for name in preview.qualified["labels_from_data"]:
        labels = preview.qualified["labellings"][name]["labels"]
        if name in proposal.columns:
            pinned = {label: list(map(toml_number, points)) for label, points in labels.items()}
            proposal.columns[name] = {"labels": pinned}


def _add_contracts(proposal: Proposal, preview: Preview) -> None:
    """Add `allowed` and `nullable` to each mined column that has enough rows to justify them."""
    table = preview.table
    mined = set(mined_columns(preview.qualified["dimensions"]))
    source = set(preview.validated.alignment.columns).difference(table.cleaning.one_hot)
    if proposal.settings.get("baskets") or preview.validated.skipped:
        return
    for column in preview.wanted:
        name, missing, contract = column.name, column.counts["missing"], dict[str, Any]()
        if name not in mined or name not in source or name in table.multi_valued:
            continue
        if column.values <= MOST_ALLOWED and name not in proposal.columns:
            allowed = sorted(set(preview.value_counts([name])["value"].drop_nulls()))
            has_rows = table.rows - missing >= ROWS_FOR_A_CONTRACT * len(allowed)
            if has_rows and len("".join(allowed)) <= LONGEST_ALLOWED:
                contract["allowed"] = allowed
        if not missing and table.stored is None and table.rows >= ROWS_FOR_A_CONTRACT:
            contract["nullable"] = False
        if contract:
            proposal.columns[name] = proposal.columns.get(name, {}) | contract


def _allow_lacking_columns(proposal: Proposal, preview: Preview) -> None:
    alignment = preview.validated.alignment
    for name in alignment.lacking(proposal.columns.keys() & set(alignment.columns)):
        proposal.columns[name]["required"] = False


def _shorten_questions(proposal: Proposal, preview: Preview) -> None:
    """Shorten a survey's "question - option" to "Q3: option", and a ticked option to yes."""
    columns, numbers = preview.validated.alignment.columns, dict[str, int]()
    mined = set(mined_columns(preview.qualified["dimensions"]))
    for name in columns:
        question, _, option = name.partition(" - ")
        short = f"Q{numbers.setdefault(question, len(numbers) + 1)}: {option}"
        if option and len(question) > LONGEST_QUESTION and name in mined and short not in columns:
            chosen = proposal.columns[name] = {"rename": short} | proposal.columns.get(name, {})
            commonest = preview.facts[name].counts["commonest"]
            if [common["value"].lower() for common in commonest] == [option.lower()]:
                chosen["merge"] = {"yes": [option]}
                chosen.pop("allowed", None)


def _add_output(proposal: Proposal, path: Path, grows: bool) -> None:
    comment = "Where the rules are published, with report.html to read them."
    proposal.choose(comment, out=f"{path.stem}-rules", report=True)
    if grows:
        comment = "The source grows, so a night that fails a check is not published."
        proposal.choose(comment, checks="hold")
        proposal.choose("A row with a bad number or date is set aside.", on_invalid="quarantine")
