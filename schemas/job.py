"""A job is a source with its settings, from a TOML file, flags or keywords."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.locations import (
    absolute_source,
    is_object_url,
    local_path,
    object_url,
    shown_source,
)
from fuzzyrules.schemas.manifest import HeldOut, InputRecord
from fuzzyrules.schemas.settings import Settings

IN_MEMORY = "in-memory table"


@dataclass(frozen=True)
class Loaded:
    inputs: list[InputRecord]
    rows_read: int
    """The rows that this run parsed, as opposed to those it found in the store."""
    lookups: dict[str, list[InputRecord]] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    source: Any = field(repr=False)
    """A path, a glob, a URL or a table. None if the rows come from the store."""
    settings: Settings
    configuration: str
    """What the runs of one nightly job share: its TOML file's path, or else its source's."""
    schema: Any = None
    """A user's Pandera schema or model."""
    schema_text: str | None = None
    """The content of a user's schema file, which unlike an object can be kept with the run."""
    base_run: str | None = None
    """The stored run whose rows stand in for the source."""
    from_level: int | None = None
    loaded: Loaded | None = field(default=None, repr=False)
    """The source's rows, if they were read just now. A query or a stream is read only once."""
    chosen: tuple[str, ...] = ()
    """What `discover` chose, in words."""
    held_out: HeldOut | None = None
    private_sources: Mapping[tuple[str, str | None], Any] = field(default_factory=dict, repr=False)
    """The lookups' tables in memory and URLs with passwords, by name and shown source.

    They are kept out of the settings, which go to manifests and to Dask workers.
    """

    def __post_init__(self) -> None:
        self._take_private_sources()
        level = self.from_level
        if level is not None and not (type(level) is int and level > 0):
            raise SettingsError("from_level (--from-level) must be a whole number from 1 up.")
        local_path(self.settings.store, "The store (--store)")
        if is_object_url(out := self.settings.out or ""):
            object_url(out)  # refuses keys before a manifest or Prefect can get them

    def _take_private_sources(self) -> None:
        sources, lookups = dict(self.private_sources), dict(self.settings.lookups)
        for name, lookup in self.settings.lookups.items():
            if lookup.private_source is not None:
                sources[name, lookup.source] = lookup.private_source
                lookups[name] = replace(lookup, private_source=None)
        object.__setattr__(self, "private_sources", sources)
        object.__setattr__(self, "settings", replace(self.settings, lookups=lookups))

    @property
    def has_schema(self) -> bool:
        return self.schema is not None or self.schema_text is not None

    @property
    def location(self) -> str | None:
        """The source's path or URL without its password, or None for a table in memory."""
        return shown_source(self.source)

    def of_lookup(self, name: str) -> "Job":
        """Return the job that reads a lookup's source."""
        lookup, settings = self.settings.lookups[name], self.settings
        source = self.private_sources.get((name, lookup.source), lookup.source)
        reading = Settings(store=settings.store, out=settings.out).updated(lookup.reading)
        return Job(source, reading, self.configuration)


def store_root(job: Job) -> Path:
    return Path(job.settings.store).expanduser().absolute()


def is_config(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(".toml")


def make_job(
    source: Any, given: Mapping[str, Any], *, schema: Any = None, from_level: int | None = None
) -> Job:
    """Make a job of a source or a TOML file. `given` overrides the file's settings."""
    settings, configuration = Settings(), None
    if is_config(source):
        path = Path(os.path.abspath(local_path(source, "A TOML file")))
        configuration = str(path)
        source, settings = _read_config(path)
    elif isinstance(source, str | os.PathLike):
        source = absolute_source(os.fspath(source), Path())
    configuration = configuration or Job(source, settings, "").location or IN_MEMORY
    job = Job(source, settings.updated(given), configuration, from_level=from_level)
    return with_schema(job, schema)


def with_schema(job: Job, schema: Any) -> Job:
    """Give a job its schema: an object, a file, or else the file that its settings name."""
    if schema is not None and not isinstance(schema, str | os.PathLike):
        settings = replace(job.settings, schema=None)
        return replace(job, settings=settings, schema=schema, schema_text=None)
    settings = job.settings if schema is None else job.settings.updated({"schema": schema})
    if settings.schema is None:
        return job
    path = Path(os.path.abspath(local_path(settings.schema, "A schema (--schema)")))
    return replace(job, settings=replace(settings, schema=str(path)), schema_text=_read_text(path))


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:  # text pasted from a web page has no-break spaces
        return tomllib.loads(text.replace("\u00a0", " "), parse_float=Decimal)


def _read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise SettingsError(f"Cannot read {path} ({error.strerror}); check its path.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: this is not UTF-8; save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_config(path: Path) -> tuple[str, Settings]:
    text = _read_text(path)
    try:
        given = _parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        fix = "fix that line"
        if re.search(r'= *"[A-Za-z]:\\[^\\]', text):
            fix = "put a Windows path in 'single quotes'"
        raise SettingsError(f"{path} is not valid TOML: {error}; {fix}.") from None
    source = given.pop("source", None)
    for key in ("store", "out", "schema"):
        if isinstance(given.get(key), str) and given[key]:
            given[key] = absolute_source(given[key], path.parent)
    for lookup in given["lookups"].values() if isinstance(given.get("lookups"), dict) else ():
        if isinstance(lookup, dict) and isinstance(lookup.get("source"), str):
            lookup["source"] = absolute_source(lookup["source"], path.parent)
    try:
        settings = Settings().updated(given)
    except SettingsError as error:
        raise SettingsError(f"{path.name}: {error}") from None
    if not isinstance(source, str):
        raise SettingsError(f'{path} names no source; add a line such as source = "table.csv".')
    return absolute_source(source, path.parent), settings
