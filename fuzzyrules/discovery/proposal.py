"""Settings as far as they are chosen, and the table as they give it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.schemas.columns import WAYS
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
from fuzzyrules.tasks.rules.overlaps import Overlaps
from fuzzyrules.tasks.session import Session, log
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.text.notes import as_flags
from fuzzyrules.tasks.validate.stage import Validated, validate

MOST_VALUES = 50
"""Of a column that `init` mines, and of a target."""


@dataclass(frozen=True)
class Preview:
    """The table as some settings give it."""

    session: Session
    validated: Validated

    @property
    def table(self) -> Table:
        return self.validated.table

    @cached_property
    def facts(self) -> TableFacts:
        return mined_facts(self.session, self.validated)

    @cached_property
    def wanted(self) -> list[ColumnFacts]:
        unwanted = naming.unwanted_columns(self.session.settings, self.table.columns)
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
        return read_vocabulary(self.session.store, self.qualify_entry, self.session.settings)

    @property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.session, self.encoded.shards, self.vocabulary.names)

    @cached_property
    def item_counts(self) -> Integers:
        """The rows that hold each item. A graded one counts as held by none."""
        store, names = self.session.store, self.vocabulary.names
        sizes = (
            ShardItems(store, shard.key).sizes(names) * shard.weight
            for shard in self.encoded.shards
        )
        return sum(sizes, np.zeros(len(names), np.int64))


@dataclass
class Proposal:
    """Settings under their TOML keys, as far as they are chosen. The user's own always stay."""

    job: Job
    store: Store
    given: dict[str, Any]
    chosen: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    markers: dict[str, list[str]] = field(default_factory=dict)
    """The texts that mean a missing cell in just one column, however that is then treated."""
    comments: dict[str, str] = field(default_factory=dict)
    told: list[str] = field(default_factory=list)
    """The choices that a user may want to know of, in words."""
    prints_choices: bool = False
    """Whether `told` reaches the user, as that of `discover` does."""
    for_estimator: bool = False
    held_out: HeldOut | None = None
    _loaded: dict[str, Loaded] = field(default_factory=dict)
    """By the settings that the source was read with."""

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
        """Tell of a choice that the user should check."""
        self.told.append(text)
        if not self.prints_choices:
            log.warning("%s", printable(text))

    def exclude(self, comment: str, columns: list[str]) -> None:
        """Leave out more columns."""
        if columns:
            self.choose(
                comment, exclude=list(dict.fromkeys([*self.chosen.get("exclude", ()), *columns]))
            )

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
            self.told.append(f"Took {as_flags(fix)}. {evidence}.")
        return preview


def whole_if_it_is(number: float | str) -> float:
    """Return a number as a TOML file should spell it."""
    return int(value) if (value := float(number)).is_integer() and abs(value) < 1e15 else value


def given_as_json(settings: Settings, given: Collection[str]) -> dict[str, Any]:
    """Return the settings that a user has given, under their TOML keys."""
    named = [name for name in vars(settings) if {name, key_of(name)} & set(given)]
    chosen = settings.to_json(*named) if named else {}
    return {key: value for key, value in chosen.items() if value is not None}
