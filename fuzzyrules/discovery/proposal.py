"""The settings chosen so far, and a preview of the table under them."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.schemas.columns import WAYS, ColumnSettings
from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.facts import QualifyFacts
from fuzzyrules.schemas.job import Job, Loaded
from fuzzyrules.schemas.manifest import HeldOut
from fuzzyrules.schemas.names import find_column, printable
from fuzzyrules.schemas.settings import Settings, key_of
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.apriori.shard_items import ShardItems
from fuzzyrules.tasks.encode.stage import Encoded, encode
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.load.parsing import reading_settings
from fuzzyrules.tasks.load.stage import load
from fuzzyrules.tasks.qualify.stage import mined_facts, qualify, read_vocabulary
from fuzzyrules.tasks.session import Session, log
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.text.notes import as_flags
from fuzzyrules.tasks.validate.stage import Validated, validate

MOST_VALUES = 50
"""The most values of a column that `init` mines, and of a target."""


@dataclass(frozen=True)
class Preview:
    """The table under some settings. Each later stage runs when its result is first needed."""

    session: Session
    validated: Validated

    @property
    def settings(self) -> Settings:
        return self.session.settings

    @property
    def table(self) -> Table:
        return self.validated.table

    @cached_property
    def facts(self) -> TableFacts:
        return mined_facts(self.session, self.validated)

    @cached_property
    def declared(self) -> dict[str, ColumnSettings]:
        return naming.column_settings(self.settings, self.table.columns)

    @cached_property
    def with_defined_items(self) -> set[str]:
        """The columns whose settings already say how their cells become items."""
        declared = self.declared.items()
        return {name for name, given in declared if given.to_json().keys() & {*WAYS, "merge"}}

    @cached_property
    def wanted(self) -> list[ColumnFacts]:
        """The columns that the settings do not leave out."""
        unwanted = naming.unwanted_columns(self.settings, self.table.columns)
        return [column for column in self.facts if column.name not in unwanted]

    @cached_property
    def qualify_entry(self) -> Entry[QualifyFacts]:
        return qualify(self.session, self.validated).output

    @property
    def qualified(self) -> QualifyFacts:
        return self.qualify_entry.facts

    @cached_property
    def encoded(self) -> Encoded:
        return encode(self.session, self.table, self.qualified).output

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return read_vocabulary(self.session.store, self.qualify_entry, self.settings)

    @cached_property
    def item_counts(self) -> Integers:
        """The rows that hold each item. A graded one counts as held by none."""
        store, names = self.session.store, self.vocabulary.names
        sizes = (
            ShardItems(store, shard.key).sizes(names) * shard.weight
            for shard in self.encoded.shards
        )
        return sum(sizes, np.zeros(len(names), np.int64))

    def value_counts(self, columns: list[str]) -> pl.DataFrame:
        """Return the `dimension`, `value` and `count` of these columns, shard after shard."""
        shards = (reader.value_counts(columns) for reader in self.table.readers(self.session.store))
        return pl.concat(counts["dimension", "value", "count"] for counts in shards)


@dataclass
class Proposal:
    """The settings so far, under their TOML keys. What the user has `given` overrides `chosen`."""

    job: Job
    store: Store
    given: dict[str, Any]
    chosen: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    markers: dict[str, list[str]] = field(default_factory=dict)
    """By column, the texts that mean a missing cell. They outlast a change to `columns`."""
    comments: dict[str, str] = field(default_factory=dict)
    """By setting, its comment in the TOML file."""
    messages: list[str] = field(default_factory=list)
    """The choices that a user may want to know of, in words."""
    prints_messages: bool = False
    """Whether the caller prints the `messages`, as `discover` does."""
    for_estimator: bool = False
    held_out: HeldOut | None = None
    _loaded: dict[str, Loaded] = field(default_factory=dict)
    """The loaded source, by its reading settings."""

    @property
    def settings(self) -> dict[str, Any]:
        columns = dict(self.columns)
        for name, markers in self.markers.items():
            columns[name] = {"missing": markers} | columns.get(name, {})
        for name, given in self.given.get("columns", {}).items():
            chosen = columns.pop(find_column(name, list(columns)) or name, {})
            columns[name] = given if given.keys() & WAYS else chosen | given
        return self.chosen | self.given | ({"columns": columns} if columns else {})

    def session(self) -> Session:
        settings = Settings().updated(self.settings)
        loaded = self._loaded.get(repr(reading_settings(settings)))
        return Session(
            replace(self.job, settings=settings, loaded=loaded), self.store, lasting=False
        )

    def preview(self) -> Preview:
        session = self.session()
        loaded = self._loaded[repr(reading_settings(session.settings))] = load(session).output
        return Preview(session, validate(session, loaded).output)

    def choose(self, comment: str, **settings: Any) -> None:
        self.chosen |= settings
        if first := next((key for key in settings if key not in self.given), None):
            self.comments[first] = comment

    def warn(self, text: str) -> None:
        """Report a choice that the user should check."""
        self.messages.append(text)
        if not self.prints_messages:
            log.warning("%s", printable(text))

    def exclude(self, comment: str, columns: list[str]) -> None:
        """Leave out more columns."""
        if columns:
            excluded = dict.fromkeys([*self.chosen.get("exclude", ()), *columns])
            self.choose(comment, exclude=list(excluded))

    def attempt(self, preview: Preview, fix: dict[str, Any], evidence: str) -> Preview:
        """Take the settings of a fix, unless the table then fails."""
        before = dict(self.chosen), dict(self.columns)
        by_column = fix.get("columns", {})
        for name, settings in by_column.items():
            self.columns[name] = self.columns.get(name, {}) | settings
        if not by_column:
            self.choose(f"{evidence}.", **fix)
        try:
            preview = self.preview()
        except FuzzyRulesError:
            self.chosen, self.columns = before
            return preview
        keys = set().union(*by_column.values()) or fix.keys()
        if "fuzzy" not in keys and keys.isdisjoint(self.given):
            self.messages.append(f"Took {as_flags(fix)}. {evidence}.")
        return preview


def toml_number(number: float | str) -> float:
    """Return a whole number as an int, so that a TOML file shows no ".0"."""
    return int(value) if (value := float(number)).is_integer() and abs(value) < 1e15 else value


def given_as_json(settings: Settings, given: Collection[str]) -> dict[str, Any]:
    """Return the settings that a user has given, under their TOML keys."""
    named = [name for name in vars(settings) if {name, key_of(name)} & set(given)]
    chosen = settings.to_json(*named) if named else {}
    return {key: value for key, value in chosen.items() if value is not None}
