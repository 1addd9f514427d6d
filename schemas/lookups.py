"""The setting `lookups`: related tables, each with its source, its key and how it is read."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.locations import absolute_source, shown_source

READING = (
    "encoding", "separator", "skip_rows", "header", "header_rows", "sheet", "query", "snapshot",
    "drop",
)  # fmt: skip
_EXAMPLE = 'products = { source = "products.csv", on = "product_id" }'


@dataclass(frozen=True)
class LookupSettings:
    source: str | None
    """A path, or a URL without its password. None for a table in memory."""
    on: dict[str, str]
    """For each of the table's key columns, the lookup's."""
    reading: dict[str, Any]
    """Its reading settings, under their TOML keys."""
    private_source: Any = field(default=None, repr=False, compare=False)
    """The table in memory, or the URL with its password, until a Job takes it over."""

    def to_json(self) -> dict[str, Any]:
        on: Any = list(self.on) if all(ours == self.on[ours] for ours in self.on) else dict(self.on)
        on = on[0] if isinstance(on, list) and len(on) == 1 else on
        return {"source": self.source, "on": on, **self.reading}


def parse_lookups(
    value: Any, parse_reading: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> dict[str, LookupSettings]:
    """Parse a table of lookups, or the texts of flags. No error repeats a source."""
    lookups = {}
    for table in parsing.listed(value):
        with suppress(ValueError):  # text that is no TOML is refused below
            table = parsing.inline_table(table, "")
        entries = table.values() if isinstance(table, Mapping) else [None]
        if not all(isinstance(entry, Mapping) for entry in entries):
            raise SettingsError(
                f"lookups (--lookups) must give each lookup a name and a table, as in {_EXAMPLE}."
            )
        for name, given in table.items():
            if not (isinstance(name, str) and parsing.cell(name)):
                raise SettingsError(f"Each lookup needs a name, as in {_EXAMPLE}.")
            try:
                lookups[parsing.cell(name)] = _lookup(dict(given), parse_reading)
            except SettingsError as error:
                raise SettingsError(f"Lookup {name!r}: {error}") from None
    return lookups


def _lookup(
    given: dict[str, Any], parse_reading: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> LookupSettings:
    known = ("source", "on", *READING)
    for key in (key for key in given if key not in known):
        hint = parsing.near(str(key), known)
        raise SettingsError(f"It has the unknown key {key!r}{hint}; use {', '.join(known)}.")
    if not given.keys() >= {"source", "on"}:
        raise SettingsError(f"It needs both source and on, as in {_EXAMPLE}.")
    source, on = given.pop("source"), given.pop("on")
    try:
        pairs = on.items() if isinstance(on, Mapping) else ((c, c) for c in parsing.listed(on))
        keys = {parsing.name(ours): parsing.name(theirs) for ours, theirs in pairs}
    except ValueError:
        keys = {}
    if not keys:
        raise SettingsError('on must be a column, a list of columns, or { ours = "theirs" }.')
    if isinstance(source, str | os.PathLike):
        source = absolute_source(os.fspath(source), Path())
    shown = shown_source(source)
    is_public = isinstance(source, str) and source == shown
    return LookupSettings(shown, keys, parse_reading(given), None if is_public else source)
