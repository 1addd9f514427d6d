"""Writing a first TOML file for a source."""

import glob
import os
import re
import shlex
import tempfile
from pathlib import Path
from typing import Any

import tomlkit

from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.job import Job, is_config, make_job
from fuzzyrules.schemas.keywords import showing_settings
from fuzzyrules.schemas.manifest import mined_columns
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.schemas.settings import Settings, key_of
from fuzzyrules.starting.preparing import Look, Proposal, prepare
from fuzzyrules.starting.thresholds import choose_thresholds
from fuzzyrules.store import runs
from fuzzyrules.tasks.session import log

MOST_ALLOWED = 8
LONGEST_ALLOWED = 120
LONGEST_QUESTION = 30
ROWS_FOR_A_CONTRACT = 10
"""For each value, so that a value not yet seen is unlikely."""
_COLUMN_COMMENTS = {
    ("allowed", "nullable"): "allowed and nullable are contracts: what every row has met so far.",
    ("labels",): "A label [a, b, c, d] rises from a to b, and falls from c to d.",
    ("parts",): "Other parts are hour, daypart, weekday, weekend, month, quarter and year.",
}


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
    path = Path(out or f"{_stem(job)}.toml").expanduser()
    if not is_config(path):
        raise SettingsError(f"{path} must end in .toml, by which `fuzzyrules run` knows it.")
    _refuse_existing(path)
    named = [name for name in vars(job.settings) if {name, key_of(name)} & settings.keys()]
    given = (
        {key: own for key, own in job.settings.to_json(*named).items() if own is not None}
        if named
        else {}
    )
    with tempfile.TemporaryDirectory() as root, runs.running(Path(root), "init") as store:
        proposal = Proposal(job, store, given)
        look = prepare(proposal)
        _pin_labels(proposal, look)
        rules = choose_thresholds(proposal, look.sample.table.rows)
        _add_contracts(proposal, look)
        _shorten_questions(proposal, look)
    if not rules:
        log.warning("These settings give no rule; `fuzzyrules inspect` shows what is mined.")
    _add_output(proposal, path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as written:
            written.write(_as_toml(proposal, path))
    except OSError as error:
        _refuse_existing(path)
        raise StoreError(f"Cannot write {path} ({error.strerror}); give another --out.") from None
    return path


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise SettingsError(f"{path} exists, and init overwrites nothing; give --out a new name.")


def _stem(job: Job) -> str:
    names = (name.partition(".")[0] for name in reversed(Path(job.location or "").parts))
    return next((name for name in names if re.fullmatch(r"\w[\w -]*", name)), "rules")


def _pin_labels(proposal: Proposal, look: Look) -> None:
    """Write out the labels that were found, so that new rows do not change their meaning."""
    for name in look.qualified["labels_from_data"]:
        labels = look.qualified["labellings"][name]["labels"]
        if name in proposal.columns:
            proposal.columns[name] = {
                "labels": {label: list(map(_number, points)) for label, points in labels.items()}
            }


def _number(point: float | str) -> float:
    return int(number) if (number := float(point)).is_integer() and abs(number) < 1e15 else number


def _add_contracts(proposal: Proposal, look: Look) -> None:
    """Demand of each mined column what the rows so far make likely."""
    table = look.sample.table
    mined = set(mined_columns(look.qualified["dimensions"]))
    source = set(look.validated.alignment.columns).difference(table.cleaning.one_hot)
    if proposal.settings.get("baskets") or look.validated.skipped:
        return
    for profile in look.wanted:
        name, own = profile["dimension"], dict[str, Any]()
        if name not in mined or name not in source or name in table.multi_valued:
            continue
        if profile["values"] <= MOST_ALLOWED and name not in proposal.columns:
            values = {
                value for shard in table.values(proposal.store, [name]) for value in shard["value"]
            }
            allowed = sorted(values - {None})
            has_rows = table.rows - profile["missing"] >= ROWS_FOR_A_CONTRACT * len(allowed)
            if has_rows and len("".join(allowed)) <= LONGEST_ALLOWED:
                own["allowed"] = allowed
        if not profile["missing"] and table.stored is None and table.rows >= ROWS_FOR_A_CONTRACT:
            own["nullable"] = False
        if own:
            proposal.columns[name] = proposal.columns.get(name, {}) | own
    for name in look.validated.alignment.lacking(proposal.columns.keys() & source):
        proposal.columns[name]["required"] = False


def _shorten_questions(proposal: Proposal, look: Look) -> None:
    """Shorten a survey's "question - option" to "Q3: option", and a ticked option to yes."""
    columns, numbers = look.validated.alignment.columns, dict[str, int]()
    mined = set(mined_columns(look.qualified["dimensions"]))
    for profile in (own for own in look.sample.profiles if own["dimension"] in columns):
        question, _, option = (name := profile["dimension"]).partition(" - ")
        short = f"Q{numbers.setdefault(question, len(numbers) + 1)}: {option}"
        if option and len(question) > LONGEST_QUESTION and name in mined and short not in columns:
            own = proposal.columns[name] = {"rename": short} | proposal.columns.get(name, {})
            if [common["value"].lower() for common in profile["commonest"]] == [option.lower()]:
                own["merge"] = {"yes": [option]}
                own.pop("allowed", None)


def _add_output(proposal: Proposal, path: Path) -> None:
    comment = "Where the rules are published, with report.html to read them."
    proposal.choose(comment, out=f"{path.stem}-rules", report=True)
    location = proposal.job.location or ""
    is_glob = glob.has_magic(location) and not os.path.exists(location)
    if (
        os.path.isdir(location)
        or is_glob
        or is_database_url(location)
        or proposal.job.settings.query
    ):
        proposal.choose(
            "The source grows, so a night that fails a check is not published.", checks="hold"
        )
        proposal.choose("Rows that break a contract below are set aside.", on_invalid="quarantine")


def _as_toml(proposal: Proposal, path: Path) -> str:
    document, settings, defaults = tomlkit.document(), proposal.settings, Settings().to_json()
    document.add(tomlkit.comment(f"Mine with: fuzzyrules run {printable(shlex.quote(path.name))}"))
    location = proposal.job.location or ""
    if location != proposal.job.source:
        document.add(tomlkit.comment("The password is left out; give it in PGPASSWORD."))
    document.add("source", _from_folder_of(path, location))
    columns = settings.pop("columns", {})
    for key, value in settings.items():
        if key in proposal.comments:
            document.add(tomlkit.nl()).add(tomlkit.comment(printable(proposal.comments[key])))
        elif key in proposal.given and value == defaults[key] and key not in proposal.chosen:
            continue
        is_path = key in ("store", "schema") and key in proposal.given
        document.add(
            key, _inline(_from_folder_of(path, os.path.abspath(value)) if is_path else value)
        )
    if columns:
        table = tomlkit.table()
        for keys, comment in _COLUMN_COMMENTS.items():
            if any(own.keys() & keys for own in columns.values()):
                table.add(tomlkit.comment(comment))
        for name, own in columns.items():
            table.add(name, _inline(own))
        document.add("columns", table)
    return tomlkit.dumps(document)


def _from_folder_of(path: Path, location: str) -> str:
    """Make a path below the TOML file's folder relative, so that the two can move together."""
    folder = Path(os.path.abspath(path)).parent
    return (
        str(Path(location).relative_to(folder))
        if Path(location).is_relative_to(folder)
        else location
    )


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(own) for key, own in value.items()})
    return table
