"""Writing a proposal as a commented TOML file."""

import os
import shlex
import textwrap
from pathlib import Path
from typing import Any

import tomlkit

from fuzzyrules.discovery.proposal import Proposal
from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.job import is_config
from fuzzyrules.schemas.locations import is_object_url, local_path
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.secrets import password_advice
from fuzzyrules.schemas.settings import Settings

_COLUMN_COMMENTS = {
    ("allowed", "nullable"): "allowed and nullable are contracts: what every row has met so far.",
    ("labels",): "A label [a, b, c, d] rises from a to b, and falls from c to d.",
    ("cuts",): "Each interval between two cuts includes its upper end.",
    ("intervals",): "An interval [a, b] has the numbers above a, up to b.",
    ("parts",): "Other parts are hour, daypart, weekday, weekend, month, quarter and year.",
}


def check_new_file(name: str | Path, flag: str) -> Path:
    path = local_path(name, "A TOML file")
    if not is_config(path):
        raise SettingsError(f"{path} must end in .toml, by which `fuzzyrules run` knows it.")
    if os.path.lexists(path):
        raise SettingsError(
            f"{path} exists, and fuzzyrules overwrites nothing; give {flag} a new name."
        )
    return path


def write_toml(proposal: Proposal, path: Path, flag: str) -> None:
    if any(lookup.source is None for lookup in proposal.job.settings.lookups.values()):
        raise SettingsError("A TOML file can name only files and databases; save each lookup.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as written:
            written.write(_as_toml(proposal, path))
    except OSError as error:
        check_new_file(path, flag)
        raise StoreError(f"Cannot write {path} ({error.strerror}); give another {flag}.") from None


def _as_toml(proposal: Proposal, path: Path) -> str:
    document, settings, defaults = tomlkit.document(), proposal.settings, Settings().to_json()
    document.add(tomlkit.comment(f"Mine with: fuzzyrules run {printable(shlex.quote(path.name))}"))
    location = proposal.job.location or ""
    if location != proposal.job.source:
        document.add(tomlkit.comment(password_advice(proposal.job.source)))
    document.add("source", _from_folder_of(path, location))
    columns, lookups = settings.pop("columns", {}), settings.pop("lookups", {})
    for key, value in settings.items():
        if key in proposal.comments:
            document.add(tomlkit.nl()).add(tomlkit.comment(printable(proposal.comments[key])))
        elif key in proposal.given and value == defaults[key] and key not in proposal.chosen:
            continue
        is_location = key in ("store", "schema", "out") and key in proposal.given
        if is_location and not is_object_url(str(value)):
            value = _from_folder_of(path, os.path.abspath(value))
        document.add(key, _inline(value))
    if lookups:
        document.add("lookups", _lookups(proposal, lookups, path))
    if columns:
        table = tomlkit.table()
        for keys, comment in _COLUMN_COMMENTS.items():
            if any(settings.keys() & keys for settings in columns.values()):
                table.add(tomlkit.comment(comment))
        for name, settings in columns.items():
            table.add(name, _inline(settings))
        document.add("columns", table)
    return tomlkit.dumps(document)


def _lookups(proposal: Proposal, lookups: dict[str, Any], path: Path) -> Any:
    tables = tomlkit.table()
    if "lookups" in proposal.comments:
        for line in textwrap.wrap(printable(proposal.comments["lookups"]), 98):
            tables.add(tomlkit.comment(line))
    for name, lookup in lookups.items():
        table, source = tomlkit.table(), proposal.job.of_lookup(name).source
        if source != lookup["source"]:
            table.add(tomlkit.comment(password_advice(source)))
        for key, value in (lookup | {"source": _from_folder_of(path, lookup["source"])}).items():
            table.add(key, _inline(value))
        tables.add(name, table)
    return tables


def _from_folder_of(path: Path, location: str) -> str:
    """Make a path below the TOML file's folder relative, so that the two can move together."""
    folder, file = Path(os.path.abspath(path)).parent, Path(location)
    return str(file.relative_to(folder)) if file.is_relative_to(folder) else location


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(entry) for key, entry in value.items()})
    return table
