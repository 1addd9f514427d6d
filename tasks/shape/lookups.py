"""Lookups: each file of the source gains the columns of related tables, as if it held them.

The join comes before anything else is done to the rows, so no later step knows of lookups.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.job import Loaded
from fuzzyrules.schemas.manifest import Detected, InputRecord, own_shards
from fuzzyrules.schemas.names import find_column, listing
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.parsing import near
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.lookup_join import (
    JoinedShard,
    JoinJob,
    LookupTable,
    join_shard,
    key_texts,
)
from fuzzyrules.tasks.shape.lookup_keys import KeyColumn
from fuzzyrules.tasks.table.building import added_entries, widened
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.model import Table


@dataclass
class Joined:
    inputs: list[InputRecord]
    """The source's parts, with the columns and the shards that they have after the joins."""
    detected: Detected = field(default_factory=Detected)
    entries: list[Entry[Any]] = field(default_factory=list)


def join_lookups(session: Session, loaded: Loaded, known: Detected | None) -> Joined:
    """Join the lookups in turn. `known` is what a run detected, if these are new rows."""
    joined = Joined(loaded.inputs)
    if any(part["rows"] for part in loaded.inputs):
        for name, inputs in loaded.lookups.items():
            _Join(session, joined, name, known).run(inputs)
    return joined


@dataclass
class _Join:
    session: Session
    joined: Joined
    """Updated by `run`, which joins the lookup of this `name`."""
    name: str
    known: Detected | None

    def run(self, inputs: list[InputRecord]) -> None:
        store, settings, joined = self.session.store, self.session.settings, self.joined
        if not any(part["rows"] for part in inputs):
            raise InputError(f"The lookup {self.name!r} has no rows; export it again.")
        ours, theirs, on = self._table(joined.inputs), self._table(inputs), {}
        old_names = {column.rename: name for name, column in settings.columns.items()}
        for our_key, their_key in settings.lookups[self.name].on.items():
            our_key = find_column(our_key, ours.columns) or old_names.get(our_key, our_key)
            if self.known is not None and not find_column(our_key, ours.columns):
                self.session.note(note("lookup_skipped", lookup=self.name, column=our_key))
                return
            our_key = self._key_column(our_key, ours, "the table")
            on[our_key] = self._key_column(their_key, theirs, "the lookup")
        names = self._names([name for name in theirs.columns if name not in on.values()], ours)
        if not names:
            return
        pairs = (self._comparable_keys(ours, theirs, *pair) for pair in on.items())
        our_keys, their_keys = zip(*pairs, strict=True)
        lookup = LookupTable(theirs, list(their_keys), names)
        self._refuse_repeats(lookup, inputs)
        jobs = [JoinJob(shard, ours.cleaning, list(our_keys), lookup) for shard in ours.shards]
        results = list(self.session.map(f"lookup {self.name}", join_shard, jobs))
        self._note_unmatched(results, ours.rows, lookup)
        shards = {}
        keys = (key for part in joined.inputs for key in own_shards(part))
        for key, result in zip(keys, results, strict=True):
            shards[key] = widened(store, key, result.entries[-1].key)
            joined.entries += [*result.entries, shards[key]]
        joined.inputs = [
            {
                **part,
                "columns": [*part["columns"], *names.values()],
                "shards": [shards[key].key for key in part["shards"]],
            }
            for part in joined.inputs
        ]

    def _declared(self, column: str) -> ColumnSettings:
        declared = self.session.settings.columns
        return declared.get(find_column(column, list(declared)) or "", ColumnSettings())

    def _table(self, inputs: list[InputRecord]) -> Table:
        """Return some files as one table, in which only the markers are cleaned."""
        store, settings, files = self.session.store, self.session.settings, Alignment(inputs)
        files.refuse_unlike_files()
        cleaning = Cleaning(sorted(settings.missing), settings.fold_case, False, {})
        for column in files.columns:
            if markers := self._declared(column).missing:
                cleaning = cleaning.with_column(column, {"missing": sorted(markers)})
        table = files.table(store, cleaning)
        self.joined.entries += added_entries(store, table)
        return table

    def _key_column(self, name: str, table: Table, side: str) -> str:
        if not (column := find_column(name, table.columns)):
            raise SettingsError(
                f"Lookup {self.name!r}: on names the column {name!r}, which {side} lacks"
                f"{near(name, table.columns)}; use one of {listing(table.columns)}. Two names "
                'are paired as in on = { product_id = "id" }.'
            )
        if column in table.multi_valued or self._declared(column).split:
            raise SettingsError(
                f"Lookup {self.name!r}: the key {column!r} holds lists, but a row can match only "
                "one row; give each of its values a row, and join these with --group-by."
            )
        return column

    def _names(self, columns: list[str], ours: Table) -> dict[str, str]:
        """Name the columns to join. New rows get the run's names, and keep their own columns."""
        dropped = (name for part in self.joined.inputs for name in part.get("dropped", ()))
        taken = {name.casefold() for name in (*ours.columns, *dropped)}
        names_in_run = (self.known or {}).get("lookups", {}).get(self.name, {})
        names = {}
        for column in columns:
            long_name = f"{self.name}.{column}"
            name = names_in_run.get(column) or (long_name if column.casefold() in taken else column)
            if name.casefold() not in taken:
                names[column] = name
            elif column not in names_in_run:
                raise SettingsError(
                    f"Lookup {self.name!r}: the table has both {column!r} and {long_name!r} "
                    "already; give the lookup another name."
                )
        self.joined.detected.setdefault("lookups", {})[self.name] = names
        return names

    def _comparable_keys(
        self, ours: Table, theirs: Table, our_name: str, their_name: str
    ) -> tuple[KeyColumn, KeyColumn]:
        """Compare two key columns by value, unless that would merge two of the lookup's keys."""
        session, settings, entries = self.session, self.session.settings, self.joined.entries
        their_key = KeyColumn(their_name, fold_case=settings.fold_case)
        column = TableFacts(session, theirs, entries)[their_name]
        if column.kind in ("day", "moment"):
            with suppress(InputError):  # dates of doubtful order can still be equal as text
                their_key = replace(their_key, time_format=column.time_format())
        texts = key_texts(session.store, theirs, [their_name]).to_series().unique()
        if their_key.normalised(texts).n_unique() < len(texts):
            their_key = KeyColumn(their_name, by_value=False)
        if not (order := their_key.time_format):
            return replace(their_key, name=our_name), their_key
        formats = {our_name: given} if (given := self._declared(our_name).format) else {}
        likely = {our_name: order} if column.times(order)["only_this_order"] else {}
        likely |= (self.known or {}).get("formats", {})
        order = TableFacts(session, ours, entries, None, formats, likely)[our_name].time_format()
        self.joined.detected.setdefault("formats", {})[our_name] = order
        return replace(their_key, name=our_name, time_format=order), their_key

    def _refuse_repeats(self, lookup: LookupTable, inputs: list[InputRecord]) -> None:
        store, names = self.session.store, [key.name for key in lookup.keys]
        index = lookup.index(store)
        key = pl.struct(pl.exclude("row", "hash"))
        if (repeats := index.filter(key.is_duplicated())).is_empty():
            return
        rows = repeats.filter(key == key.sort().first())["row"].head(2).to_numpy()
        first, second = (
            f"row {row:,} of {file}"
            for file, row in lookup.table.shards[0].places(inputs, rows).iter_rows()
        )
        example = key_texts(store, lookup.table, names).row(int(rows[0]))
        raise InputError(
            f"The lookup {self.name!r} must have one row for each key, but {listing(names)} = "
            f"{listing(cell[:60] for cell in example)} is in both {first} and {second}, and "
            f"{repeats.height:,} rows in all share a key; remove the repeats, name a marker with "
            "--missing, or add a column to its on."
        )

    def _note_unmatched(self, results: list[JoinedShard], rows: int, lookup: LookupTable) -> None:
        if not (unmatched := sum(result.unmatched for result in results)):
            return
        example = min((result.example for result in results if result.example), default=())
        keys = lookup.index(self.session.store).drop("row", "hash")
        alike = (keys[:, n].str.to_lowercase() == cell.lower() for n, cell in enumerate(example))
        is_case = bool(example) and keys.filter(*alike).height == 1
        keyless = sum(result.keyless for result in results)
        its_key = keys.sort(pl.all()).row(0) if unmatched == rows and example and len(keys) else ()
        self.session.note(
            note(
                "lookup_unmatched",
                {"fold_case": True} if is_case and not self.session.settings.fold_case else {},
                lookup=self.name,
                unmatched=unmatched,
                rows=rows,
                keyless=keyless,
                example=[cell[:60] for cell in example],
                its_key=[cell[:60] for cell in its_key],
            )
        )
